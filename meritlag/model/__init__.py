"""The problem as the methods see it: inputs, presolve, units, the barrier subproblem."""
