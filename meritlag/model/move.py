"""What every method tells the log about a step."""

from typing import NamedTuple


class Move(NamedTuple):
    """The log's columns about the step that led to an iterate."""

    d_norm: float = 0.0
    shift: float = 0.0
    alpha_pr: float = 0.0
    alpha_du: float = 0.0
    trials: int = 0
