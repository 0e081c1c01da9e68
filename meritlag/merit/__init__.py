"""Merit functions: their values and slopes, nothing else."""
