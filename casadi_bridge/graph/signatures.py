"""The functions that CasADi's Ipopt interface makes, and the check of a user's own."""

from __future__ import annotations

import casadi as ca

from casadi_bridge.errors import InputError
from casadi_bridge.graph.oracle import INPUTS

WEIGHTED = [*INPUTS, "lam:f", "lam:g"]
LAGRANGIAN = {"gamma": ["f", "g"]}

SIGNATURES = {
    "nlp_f": (INPUTS, ["f"]),
    "nlp_g": (INPUTS, ["g"]),
    "nlp_grad": (WEIGHTED, ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
    "nlp_grad_f": (INPUTS, ["f", "grad:f:x"]),
    "nlp_hess_l": (WEIGHTED, ["triu:hess:gamma:x:x"]),
    "nlp_jac_g": (INPUTS, ["g", "jac:g:x"]),
}
"""Inputs and outputs, in the notation of `Function.factory`."""


def check_signature(name: str, function: ca.Function, oracle: ca.Function) -> None:
    """Refuse a user's function unless its sizes are those of the problem.

    As with Ipopt, it may leave empty the inputs that it has no use for, and the f or g beside a
    derivative is never read.
    """
    n, m, np = oracle.nnz_in(0), oracle.nnz_out(1), oracle.numel_in(1)
    size = {"x": n, "p": np, "lam:f": 1, "lam:g": m, "f": 1, "g": m, "grad:f:x": n}
    size |= {"grad:gamma:x": n, "grad:gamma:p": np}
    size |= {"jac:g:x": m * n, "triu:hess:gamma:x:x": n * n}
    inputs, outputs = SIGNATURES[name]
    last = len(outputs) - 1
    if not (
        (function.n_in(), function.n_out()) == (len(inputs), len(outputs))
        and all(function.numel_in(i) in (size[key], 0) for i, key in enumerate(inputs))
        and function.numel_out(last) == size[outputs[last]]
        and (name != "nlp_jac_g" or not m * n or function.size_out(last) == (m, n))
    ):
        expected = " -> ".join(
            "(" + ", ".join(f"{key}[{size[key]}]" for key in keys) + ")"
            for keys in (inputs, outputs)
        )
        raise InputError(f"Shape mismatch: {name} must be {expected}, but is {function}.")
    if name == "nlp_hess_l" and not function.sparsity_out(0).is_triu():
        raise InputError("Hessian must be upper triangular.")
