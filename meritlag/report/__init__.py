"""What users read about a run."""
