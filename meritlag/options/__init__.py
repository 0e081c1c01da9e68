"""The options, their conflicts, and Ipopt's names for them."""

from meritlag.options.fields import Options  # released pickles look for it here

__all__ = ["Options"]
