"""How a solution moves with the problem's data: its active set, and the KKT system on that."""
