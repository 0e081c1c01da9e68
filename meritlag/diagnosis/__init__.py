"""What a finished run amounts to, and why it failed."""
