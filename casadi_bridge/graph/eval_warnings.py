"""The warnings of `show_eval_warnings`: which function failed, and in which row."""

from __future__ import annotations

import sys
from collections.abc import Iterable

import numpy as np

from meritlag.tapes import Output

# A line search can meet the same fault hundreds of times; the first few say it all.
MOST_PER_SOLVE = 5

_OUTPUTS = {
    "nlp_first_order": [
        ("nlp_f", "f"),
        ("nlp_g", "g"),
        ("nlp_grad_f", "grad_f_x"),
        ("nlp_jac_g", "jac_g_x"),
    ],
    "nlp_values": [("nlp_f", "f"), ("nlp_g", "g")],
    "nlp_hess_product": [("nlp_hess_l", "hess_gamma_x_x times a vector")],
    "nlp_grad_p": [("nlp_grad", "grad_gamma_p")],
}
_HESSIAN = [("nlp_hess_l", "triu_hess_gamma_x_x")]


class EvalWarnings:
    """Prints faults of the model to `sys.stderr`, in the words of CasADi's own warnings."""

    def __init__(self, solver_name: str):
        self._solver_name = solver_name
        self.count = 0

    def __call__(self, function: str, fault: Exception | Iterable[Output]) -> None:
        if self.count >= MOST_PER_SOLVE:
            return
        outputs = _OUTPUTS.get(function, _HESSIAN)
        if isinstance(fault, Exception):
            text = f"{'/'.join(name for name, _ in outputs)} failed: {fault}"
        else:
            text = _first_bad_number(fault, outputs)
        if text:
            self.count += 1
            last = " Further warnings of this solve are left out." * (self.count == MOST_PER_SOLVE)
            print(f"WARNING: {self._solver_name}:{text}{last}", file=sys.stderr)


def _first_bad_number(outputs: Iterable[Output], names: list[tuple[str, str]]) -> str:
    for (values, rows, columns), (function, output) in zip(outputs, names, strict=True):
        bad = np.flatnonzero(~np.isfinite(values))
        for k in bad[np.lexsort((rows[bad], columns[bad]))[:1]]:
            return (
                f"{function} failed: {'NaN' if np.isnan(values[k]) else 'Inf'} detected for "
                f"output {output}, at (row {rows[k]}, col {columns[k]})."
            )
    return ""
