"""The KKT matrix and the ways to solve with it."""
