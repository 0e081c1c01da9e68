"""The quadratic penalty method and the method of multipliers, soft rows included."""
