"""What a solve leaves behind, and its form as CasADi's `stats()` and timing table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from casadi_bridge.graph.signatures import SIGNATURES
from casadi_bridge.settings import Settings
from meritlag import Iterate, Result
from meritlag.result import Record

_ITERATION_COLUMNS = (
    *("obj", "inf_pr", "inf_du", "mu", "d_norm"),
    *("regularization_size", "alpha_pr", "alpha_du"),
)
# One evaluation serves several functions; its time is booked once, under the last.
_SERVED = {"nlp_g": ("nlp_f", "nlp_g"), "nlp_jac_g": ("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g")}


def progress(point: Iterate) -> dict[str, Any]:
    """Return the keys of `stats` that exist while a solve runs."""
    every = dict(zip(Record._fields, zip(*point.history, strict=True), strict=False))
    columns = {name: list(map(float, every.get(name, ()))) for name in _ITERATION_COLUMNS}
    return {"iter_count": len(point.history) - 1, "iterations": columns}


@dataclass
class SolveRecord:
    """One solve. It is cheap to make; the dict of `stats` is built only on request."""

    result: Result
    inputs: dict[str, Any]
    """The eight inputs as flat arrays, which are also the arguments of `meritlag.Solver.solve`."""
    usage: list[tuple[str, int, float]]
    """Each function's name, calls and seconds."""
    cpu_seconds: float
    wall_seconds: float

    def stats(self, settings: Settings) -> dict[str, Any]:
        result, status = self.result, self.result.status
        unified = "SUCCESS" if status.success else "LIMITED" if status.at_limit else "UNKNOWN"
        stats: dict[str, Any] = {
            "success": status.success,
            "return_status": status.value,
            "unified_return_status": f"SOLVER_RET_{unified}",
            **progress(result),
            "diagnosis": result.diagnosis,
            "second_order": result.second_order.value,
        }
        for name, (calls, cpu, wall) in self._timings().items():
            if settings.print_time or settings.record_time or name != "total":
                stats |= {f"n_call_{name}": calls, f"t_proc_{name}": cpu, f"t_wall_{name}": wall}
        return stats

    def timing_table(self, solver_name: str) -> str:
        width = max(12, len(solver_name))
        lines = [f"{solver_name:>{width}}  :   t_proc      (avg)   t_wall      (avg)    n_eval"]
        for name, (calls, *times) in self._timings().items():
            if calls:
                cells = " ".join(f"{_duration(t)} ({_duration(t / calls)})" for t in times)
                lines.append(f"{name:>{width}}  | {cells} {calls:9d}")
        return "\n".join(lines)

    def _timings(self) -> dict[str, tuple[int, float, float]]:
        """Return calls, CPU seconds and wall seconds by name."""
        calls = dict.fromkeys(("callback_fun", *SIGNATURES), 0)
        wall = dict.fromkeys(calls, 0.0)
        for name, count, seconds in self.usage:
            wall[name] += seconds
            for counted in _SERVED.get(name, (name,)):
                calls[counted] += count
        # Reading the CPU clock costs more than many an evaluation, so it is read once per solve.
        busy = self.cpu_seconds / self.wall_seconds if self.wall_seconds else 1.0
        timings = {name: (calls[name], busy * wall[name], wall[name]) for name in calls}
        return timings | {"total": (1, self.cpu_seconds, self.wall_seconds)}


def _duration(seconds: float) -> str:
    for unit, size in ((" s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)):
        if seconds >= size:
            return f"{seconds / size:6.2f}{unit}"
    return f"{0:8d}"
