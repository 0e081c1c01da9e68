"""One solve: its record, limits, log, and the test for success."""
