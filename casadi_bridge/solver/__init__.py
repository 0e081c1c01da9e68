"""What CasADi calls: the Function, its callback, statistics and sensitivities."""
