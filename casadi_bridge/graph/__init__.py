"""From a CasADi graph to a `meritlag.Problem`."""
