"""The errors of this package, and how CasADi passes a Ctrl-C on."""

from __future__ import annotations


class InputError(RuntimeError, ValueError):
    """A bad problem, option or input. CasADi scripts catch the first base, others the second."""


def raise_if_interrupt(error: Exception) -> None:
    """Turn the RuntimeError that CasADi makes of a Ctrl-C back into one."""
    if str(error).rstrip().endswith("KeyboardInterrupt"):
        raise KeyboardInterrupt from None
