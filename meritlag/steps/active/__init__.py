"""A warm start on the active set."""
