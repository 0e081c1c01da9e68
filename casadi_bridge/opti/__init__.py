"""`Opti` with meritlag as a choice of solver."""
