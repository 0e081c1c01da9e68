"""meritlag as a Pyomo solver."""
