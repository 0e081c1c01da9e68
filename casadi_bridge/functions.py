"""The derivatives of a problem as CasADi Functions, each built when it is first asked for."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca

from casadi_bridge.errors import InputError
from casadi_bridge.jacobian import sparse_jacobian
from casadi_bridge.oracle import INPUTS, expressions, is_symbolic
from casadi_bridge.settings import Settings

_WEIGHTED = [*INPUTS, "lam:f", "lam:g"]
_LAGRANGIAN = {"gamma": ["f", "g"]}

SIGNATURES = {
    "nlp_f": (INPUTS, ["f"]),
    "nlp_g": (INPUTS, ["g"]),
    "nlp_grad": (_WEIGHTED, ["f", "g", "grad:gamma:x", "grad:gamma:p"]),
    "nlp_grad_f": (INPUTS, ["f", "grad:f:x"]),
    "nlp_hess_l": (_WEIGHTED, ["triu:hess:gamma:x:x"]),
    "nlp_jac_g": (INPUTS, ["g", "jac:g:x"]),
}
"""The functions that CasADi's Ipopt interface makes, in the notation of `Function.factory`."""


class NlpFunctions:
    """The functions in `SIGNATURES`, and the leaner ones that the solver evaluates.

    A lean one is differentiated from the graph, unless the user has a say in the function that it
    stands for, or there is no graph. Then it calls that function.
    """

    def __init__(self, oracle: ca.Function, settings: Settings):
        expand = settings.expand and oracle.class_name() != "SXFunction"
        self._expand_each = expand and settings.postpone_expand
        self.oracle = oracle.expand() if expand and not self._expand_each else oracle
        self.n, self.m = oracle.nnz_in(0), oracle.nnz_out(1)
        self._settings = settings
        self._named: dict[str, ca.Function] = {}
        for name in settings.specific_options:
            if name not in SIGNATURES:
                raise InputError(f"specific_options: {name!r} is none of {', '.join(SIGNATURES)}.")
        for name in SIGNATURES.keys() & settings.cache.keys():
            self._named[name] = self._checked(name, settings.cache[name])

    def named(self, name: str) -> ca.Function:
        """Return one of the functions in `SIGNATURES`."""
        if name not in self._named:
            options = self._options(name)
            first = {} if self._expand_each else options
            function = self.oracle.factory(name, *SIGNATURES[name], _LAGRANGIAN, first)
            self._named[name] = function.expand(name, options) if self._expand_each else function
        return self._named[name]

    @cached_property
    def first_order(self) -> ca.Function:
        """(x, p) -> (f, g, dense gradient, Jacobian), with shared subexpressions."""
        if self._from_graph("nlp_grad_f", "nlp_jac_g"):
            x, p, f, g = self._graph
            outputs = [f, g, ca.densify(ca.gradient(f, x)), sparse_jacobian(g, x)]
            return self._lean("nlp_first_order", [x, p], outputs)
        x, p = self._symbols()[:2]
        f, gradient = self.named("nlp_grad_f")(x, p)
        g, jacobian = self.named("nlp_jac_g")(x, p)
        outputs = [*map(ca.densify, (f, g, gradient)), jacobian]
        return ca.Function("nlp_first_order", [x, p], outputs)

    @cached_property
    def hessian_product(self) -> ca.Function:
        """(x, p, lam_f, lam_g, v) -> Hessian times v, forward over reverse."""
        if self._from_graph("nlp_hess_l"):
            inputs, lagrangian = self._lagrangian()
            x = inputs[0]
            v = type(x).sym("v", x.sparsity())
            product = ca.forward([ca.gradient(lagrangian, x)], [x], [[v]])[0][0]
            return self._lean("nlp_hess_product", [*inputs, v], [ca.densify(product)])
        inputs, v = self._symbols(), ca.MX.sym("v", self.n)
        product = ca.mtimes(ca.triu2symm(self.named("nlp_hess_l")(*inputs)), v)
        return ca.Function("nlp_hess_product", [*inputs, v], [ca.densify(product)])

    @cached_property
    def parameter_gradient(self) -> ca.Function:
        """(x, p, lam_f, lam_g) -> the Lagrangian's gradient in p, with the pattern of p."""
        from_graph = self._from_graph("nlp_grad")
        if from_graph:
            inputs, lagrangian = self._lagrangian()
            gradient = ca.gradient(lagrangian, inputs[1])
        else:
            inputs = self._symbols()
            gradient = self.named("nlp_grad")(*inputs)[3]
        make = self._lean if from_graph else ca.Function
        return make("nlp_grad_p", inputs, [ca.project(gradient, inputs[1].sparsity())])

    @cached_property
    def _graph(self) -> tuple[Any, Any, Any, Any]:
        return expressions(self.oracle)

    def _from_graph(self, *names: str) -> bool:
        settings = self._settings
        customised = any(n in settings.cache or n in settings.specific_options for n in names)
        return is_symbolic(self.oracle) and not (customised or settings.oracle_options)

    def _lagrangian(self) -> tuple[list[Any], Any]:
        x, p, f, g = self._graph
        lam_f, lam_g = type(x).sym("lam_f"), type(x).sym("lam_g", g.sparsity())
        return [x, p, lam_f, lam_g], lam_f * f + ca.dot(lam_g, g)

    def _symbols(self) -> list[Any]:
        lam_g = ca.MX.sym("lam_g", self.oracle.sparsity_out(1))
        return [*self.oracle.mx_in(), ca.MX.sym("lam_f"), lam_g]

    def _lean(self, name: str, inputs: list[Any], outputs: list[Any]) -> ca.Function:
        if self._expand_each:
            return ca.Function(name, inputs, outputs).expand(name, self._options(name))
        return ca.Function(name, inputs, outputs, self._options(name))

    def _options(self, name: str) -> dict[str, Any]:
        options = self._settings.common_options | self._settings.specific_options.get(name, {})
        if "jit_name" in options:  # each function is compiled to a file of its own
            options["jit_name"] += f"_{name}"
        return options

    def _checked(self, name: str, function: ca.Function) -> ca.Function:
        """Return a user's function, if its sizes are those of the problem."""
        n, m, np = self.n, self.m, self.oracle.numel_in(1)
        size = {"x": n, "p": np, "lam:f": 1, "lam:g": m, "f": 1, "g": m, "grad:f:x": n}
        size |= {"grad:gamma:x": n, "grad:gamma:p": np}
        size |= {"jac:g:x": m * n, "triu:hess:gamma:x:x": n * n}
        inputs, outputs = ([size[key] for key in keys] for keys in SIGNATURES[name])
        if (
            [function.numel_in(i) for i in range(function.n_in())] != inputs
            or [function.numel_out(i) for i in range(function.n_out())] != outputs
            or (name == "nlp_jac_g" and m * n and function.size_out(1) != (m, n))
        ):
            expected = " -> ".join(
                "(" + ", ".join(f"{key}[{size[key]}]" for key in keys) + ")"
                for keys in SIGNATURES[name]
            )
            raise InputError(f"Shape mismatch: {name} must be {expected}, but is {function}.")
        if name == "nlp_hess_l" and not function.sparsity_out(0).is_triu():
            raise InputError("Hessian must be upper triangular.")
        return function
