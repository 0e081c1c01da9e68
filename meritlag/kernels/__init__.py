"""Compiled loops, in Cython's pure-Python mode. They take no decisions: see docs/kernels.md."""
