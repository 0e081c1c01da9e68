"""An attempt from inside the limits: its barrier phase, its recovery and its finish."""
