"""The vector work of a Newton step on an active set.

Each of the variables and rows c = (x, g) has a *side*: −1 if it is held at its lower limit, 1 at
its upper one or if it is an equality, and 0 if it is free. `limits` has `lower`, `upper` and `n`.
"""

from typing import Any

import cython
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    length,
    new_doubles,
    readable,
    writable,
)


@cython.cclass
class PairResiduals:
    """An iterate (x, y) without slacks."""

    point = cython.declare(object, visibility="readonly")  # type: Any
    y = cython.declare(object, visibility="readonly")  # type: Any
    c = cython.declare(object, visibility="readonly")  # type: Any
    violation = cython.declare(object, visibility="readonly")  # type: Any
    pull = cython.declare(object, visibility="readonly")  # type: Any
    """∇f + J'λ."""
    dual = cython.declare(object, visibility="readonly")  # type: Any
    """∇L."""
    inf_pr = cython.declare(cython.double, visibility="readonly")  # type: float
    inf_du = cython.declare(cython.double, visibility="readonly")  # type: float
    error = cython.declare(cython.double, visibility="readonly")  # type: float
    """The worse of ∇L and c − clip(c + y), which is 0 exactly at a KKT pair."""

    def __init__(self, model: Any, point: Any, y: Any):
        n, m = length(point.x), length(point.g)
        self.point, self.y = point, as_doubles(y)
        self.c, self.violation = new_doubles(n + m), new_doubles(n + m)
        self.pull, self.dual, rows = new_doubles(n), new_doubles(n), new_doubles(m)
        x, g, force = readable(point.x, n), readable(point.g, m), readable(self.y, n + m)
        c, violation = writable(self.c, n + m), writable(self.violation, n + m)
        lower, upper = readable(model.lower, n + m), readable(model.upper, n + m)
        pull, dual, lam = writable(self.pull, n), writable(self.dual, n), writable(rows, m)
        gradient = readable(point.gradient, n)
        for j in range(n):
            c[j], pull[j] = x[j], gradient[j]
        for i in range(m):
            c[n + i], lam[i] = g[i], force[n + i]
        model.jacobian.add_transpose_times(point.jacobian, rows, self.pull)
        inf_pr, inf_du, slack, total = 0.0, 0.0, 0.0, 0.0
        for k in range(n + m):
            violation[k] = c[k] - min(max(c[k], lower[k]), upper[k])
            inf_pr = max(inf_pr, fabs(violation[k]))
            slack = max(slack, fabs(c[k] - min(max(c[k] + force[k], lower[k]), upper[k])))
        for j in range(n):
            dual[j] = pull[j] + force[j]
            inf_du, total = max(inf_du, fabs(dual[j])), total + dual[j]
        self.inf_pr, self.inf_du = inf_pr, inf_du if total == total else INFINITY
        self.error = max(self.inf_du, slack)


def estimated_sides(limits: Any, state: Any, kappa: cython.double, reach: cython.double) -> Any:
    """Hold each entry whose c + κy is beyond a limit, or within reach·max(1, |c|) of it."""
    size = length(state.c)
    out, c, y = new_doubles(size), readable(state.c, size), readable(state.y, size)
    lower, upper = readable(limits.lower, size), readable(limits.upper, size)
    side = writable(out, size)
    for k in range(size):
        shifted, near = c[k] + kappa * y[k], reach * max(1.0, fabs(c[k]))
        if lower[k] == upper[k] or shifted + near > upper[k]:
            side[k] = 1.0
        else:
            side[k] = -1.0 if shifted - near < lower[k] else 0.0
    return out


def pinned_diagonal(
    sides: Any, n: cython.Py_ssize_t, shift: cython.double, kappa: cython.double, pin: cython.double
) -> Any:
    """Return δ and −κ, with `pin` for each held variable and each free row."""
    size = length(sides)
    out, side = new_doubles(size), readable(sides, size)
    diagonal = writable(out, size)
    for k in range(size):
        if k < n:
            diagonal[k] = pin if side[k] else shift
        else:
            diagonal[k] = -kappa if side[k] else -pin
    return out


def pinned_right_side(limits: Any, state: Any, sides: Any) -> tuple[Any, Any]:
    """Return the right side, and the moves of the pinned unknowns or None if all are 0."""
    size, n = length(sides), length(state.pull)
    out, moves = new_doubles(size), new_doubles(size)
    rhs, known, side = writable(out, size), writable(moves, size), readable(sides, size)
    c, y, pull = readable(state.c, size), readable(state.y, size), readable(state.pull, n)
    lower, upper = readable(limits.lower, size), readable(limits.upper, size)
    moving: cython.bint = False
    for k in range(size):
        miss = (upper[k] if side[k] > 0 else lower[k]) - c[k] if side[k] else 0.0
        if k < n:
            rhs[k], known[k] = -pull[k], miss
        else:
            rhs[k], known[k] = miss, 0.0 if side[k] else -y[k]
        moving |= known[k] != 0
    return out, moves if moving else None


def stepped(
    limits: Any,
    state: Any,
    sides: Any,
    solution: Any,
    pin: cython.double,
    reach: cython.double,
    weak: cython.double,
) -> tuple[Any, Any, Any, int]:
    """Return x within its bounds and y after the step, the next sides, and how many change.

    What crosses a limit by more than `reach` is held next, and what has a multiplier of the wrong
    sign beyond `weak` is released. A smaller one of the wrong sign becomes 0.
    """
    size, n = length(sides), length(state.pull)
    point, forces, revised = new_doubles(n), new_doubles(size), new_doubles(size)
    x, after, next_side = writable(point, n), writable(forces, size), writable(revised, size)
    side, found = readable(sides, max(size, n)), readable(solution, size)
    c, y = readable(state.c, size), readable(state.y, size)
    lower, upper = readable(limits.lower, size), readable(limits.upper, size)
    changes: cython.Py_ssize_t = 0
    for k in range(size):
        next_side[k] = side[k]
        if side[k]:
            value = upper[k] if side[k] > 0 else lower[k]
            after[k] = pin * found[k] if k < n else y[k] + found[k]
            wrong = -side[k] * after[k] if lower[k] < upper[k] else 0.0
            if wrong > weak:
                next_side[k] = 0.0
            elif wrong > 0:
                after[k] = 0.0
        else:
            value, after[k] = c[k] + (found[k] if k < n else pin * found[k]), 0.0
            next_side[k] = (value > upper[k] + reach) - (value < lower[k] - reach)
        changes += next_side[k] != side[k]
        if k < n:
            x[k] = min(max(value, lower[k]), upper[k])
    return point, forces, revised, changes


def largest_change(before: Any, after: Any, start: cython.Py_ssize_t) -> float:
    """Return the largest |after − before| / (1 + |after|), from the entry `start` on."""
    size, worst = length(after), 0.0
    old, new = readable(before, size), readable(after, size)
    for k in range(max(start, 0), size):
        worst = max(worst, fabs(new[k] - old[k]) / (1 + fabs(new[k])))
    return worst


def largest_ratio(v: Any, sizes: Any) -> float:
    """Return the largest |v| / size, over the entries of v."""
    count, worst = length(v), 0.0
    entries, size = readable(v, count), readable(sizes, count)
    for j in range(count):
        if fabs(entries[j]) > worst * size[j]:  # few need the division
            worst = fabs(entries[j]) / size[j]
    return worst


def strong_sides(limits: Any, state: Any, sides: Any, bar: cython.double) -> tuple[Any, Any]:
    """Return the equalities and the sides with |y|·max(|c|, size) above the bar, and their y."""
    size = length(sides)
    held = state.c, state.y, limits.lower, limits.upper, limits.sizes
    c, y, typical = readable(held[0], size), readable(held[1], size), readable(held[4], size)
    lower, upper, side = readable(held[2], size), readable(held[3], size), readable(sides, size)
    out = new_doubles(size), new_doubles(size)
    strong, kept = writable(out[0], size), writable(out[1], size)
    for k in range(size):
        counts = lower[k] == upper[k] or fabs(y[k]) * max(fabs(c[k]), typical[k]) > bar
        strong[k] = side[k] if counts else 0.0
        kept[k] = y[k] if strong[k] else 0.0
    return out


def inverse_squares(sizes: Any, factor: cython.double, total: cython.Py_ssize_t) -> Any:
    """Return factor/size², followed by zeros up to this length."""
    n, out = length(sizes), new_doubles(total)
    size, inverse = readable(sizes, n), writable(out, n)
    for k in range(total):
        inverse[k] = factor / (size[k] * size[k]) if k < n else 0.0
    return out
