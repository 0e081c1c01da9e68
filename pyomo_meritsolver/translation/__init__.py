"""From a Pyomo model to a `meritlag.Problem`."""
