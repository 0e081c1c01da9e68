"""Derivatives of a solved model's solution, in its own components, units and sense."""
