"""Many solves with one CasADi solver."""
