"""The options, their conflicts, and Ipopt's names for them."""
