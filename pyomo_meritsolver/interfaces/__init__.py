"""What Pyomo calls: both solver interfaces, and the session behind them."""
