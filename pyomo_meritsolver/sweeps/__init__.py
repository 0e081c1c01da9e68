"""Many solves of one Pyomo model."""
