"""What the methods share: Newton steps, searches, the start, restoration, verdicts."""
