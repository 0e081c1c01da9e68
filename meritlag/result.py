"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from _meritlag_stored import Stored, stored_value
from meritlag.linalg.arrays import Vector


class _StoredEnum(Enum):
    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return stored_value(self, value=self.value)


class Status(_StoredEnum):
    """Why the run stopped. The values are Ipopt's names for the same ends."""

    SOLVED = "Solve_Succeeded"
    ACCEPTABLE = "Solved_To_Acceptable_Level"
    INFEASIBLE = "Infeasible_Problem_Detected"
    UNBOUNDED = "Diverging_Iterates"
    ITERATION_LIMIT = "Maximum_Iterations_Exceeded"
    CPU_TIME_LIMIT = "Maximum_CpuTime_Exceeded"
    WALL_TIME_LIMIT = "Maximum_WallTime_Exceeded"
    EVALUATION_ERROR = "Invalid_Number_Detected"
    USER_STOP = "User_Requested_Stop"
    STALLED = "Search_Direction_Becomes_Too_Small"
    RECOVERY_FAILED = "Restoration_Failed"
    NO_STEP = "Error_In_Step_Computation"

    @property
    def success(self) -> bool:
        return self in _SUCCESSES

    @property
    def at_limit(self) -> bool:
        return self in (Status.ITERATION_LIMIT, Status.CPU_TIME_LIMIT, Status.WALL_TIME_LIMIT)


_SUCCESSES = Status.SOLVED, Status.ACCEPTABLE


class PointKind(_StoredEnum):
    """What the returned point is, whatever ended the run."""

    STATIONARY = "stationary"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNDEFINED = "undefined"


class SecondOrder(_StoredEnum):
    """Which second-order conditions hold at the returned point."""

    SUFFICIENT = "sufficient"
    NECESSARY = "necessary"
    VIOLATED = "violated"
    UNCHECKED = "unchecked"


class Record(NamedTuple):
    """One line of the iteration log. The step columns describe the step that led here."""

    phase: str
    obj: float
    inf_pr: float
    inf_du: float
    mu: float
    d_norm: float
    regularization_size: float
    alpha_pr: float
    alpha_du: float
    trials: int

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return stored_value(self, **self._asdict())


@dataclass(frozen=True)
class Iterate(Stored):
    """A point in the user's units, with grad f + J'lam_g + lam_x = 0 at a solution."""

    x: Vector
    f: float
    g: Vector
    lam_x: Vector
    lam_g: Vector
    history: list[Record]
    """The start and every iterate so far."""


@dataclass(frozen=True)
class Result(Iterate):
    """The last point of a solve, and how the solve went."""

    status: Status
    point: PointKind
    second_order: SecondOrder
    diagnosis: str
    """After a failure, what went wrong and what to try, in the model's names. Else empty."""

    @property
    def success(self) -> bool:
        return self.status.success

    @property
    def iterations(self) -> int:
        return len(self.history) - 1
