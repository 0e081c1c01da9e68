"""The derivatives of a problem as CasADi Functions, each built when it is first asked for."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import casadi as ca

from casadi_bridge.graph.jacobian import sparse_jacobian, upper_hessian
from casadi_bridge.graph.oracle import INPUTS, OUTPUTS, expressions, is_symbolic
from casadi_bridge.graph.signatures import LAGRANGIAN, SIGNATURES, WEIGHTED, check_signature
from casadi_bridge.settings import JIT_OPTIONS, Settings, nested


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
        for name in settings.specific_options.keys() - SIGNATURES.keys():
            known = f"Available functions: {', '.join(SIGNATURES)}."
            warnings.warn(f"Ignoring specific_options entry {name!r}. {known}", stacklevel=2)
        for name in SIGNATURES.keys() & settings.cache.keys():
            check_signature(name, settings.cache[name], oracle)
            self._named[name] = settings.cache[name]

    def named(self, name: str) -> ca.Function:
        """Return one of the functions in `SIGNATURES`."""
        if name not in self._named:
            final, helper = self._options(name)
            stages = {"helper_options": helper, "final_options": {} if self._expand_each else final}
            given = {stage: options for stage, options in stages.items() if options}
            function = self.oracle.factory(name, *SIGNATURES[name], LAGRANGIAN, given)
            self._named[name] = function.expand(name, final) if self._expand_each else function
        return self._named[name]

    def are_plain(self, kind: str) -> bool:
        """Say whether the model is of this class, and no option steers its evaluation."""
        plain = self._from_graph(*SIGNATURES) and not self._settings.common_options.get("jit")
        return plain and not self._expand_each and self.oracle.class_name() == kind

    @cached_property
    def first_order(self) -> ca.Function:
        """(x, p) -> (f, g, dense gradient, Jacobian), with shared subexpressions."""
        if self._from_graph("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g"):
            x, p, f, g = self._graph
            outputs = [f, g, ca.densify(ca.gradient(f, x)), sparse_jacobian(g, x)]
            return self._lean("nlp_first_order", [x, p], outputs)
        inputs = self._symbols()[:2]
        f, gradient = self._call("nlp_grad_f", inputs)
        g, jacobian = self._call("nlp_jac_g", inputs)
        if self._customised("nlp_f") or "nlp_grad_f" in self._settings.cache:
            [f] = self._call("nlp_f", inputs)
        if self._customised("nlp_g") or "nlp_jac_g" in self._settings.cache:
            [g] = self._call("nlp_g", inputs)
        outputs = [*map(ca.densify, (f, g, gradient)), jacobian]
        return ca.Function("nlp_first_order", inputs, outputs)

    @cached_property
    def values(self) -> ca.Function:
        """(x, p) -> (f, g), the very numbers that `first_order` gives."""
        if self._from_graph("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g"):
            x, p, f, g = self._graph
            return self._lean("nlp_values", [x, p], [f, g])
        inputs = self._symbols()[:2]
        outputs = [ca.densify(self._call(name, inputs)[0]) for name in ("nlp_f", "nlp_g")]
        return ca.Function("nlp_values", inputs, outputs)

    @cached_property
    def hessian(self) -> ca.Function:
        """(x, p, lam_f, lam_g) -> the upper triangle of the Lagrangian's Hessian."""
        if self._from_graph("nlp_hess_l"):
            inputs, gradient = self._lagrangian_gradient(0)
            return self._lean("nlp_hessian", inputs, [upper_hessian(gradient, inputs[0])])
        # A buffer skips options such as `print_in` and `dump_in` of the outermost Function.
        inputs = self._symbols()
        return ca.Function("nlp_hessian", inputs, self._call("nlp_hess_l", inputs))

    @cached_property
    def hessian_product(self) -> ca.Function:
        """(x, p, lam_f, lam_g, v) -> Hessian times v, forward over reverse."""
        if self._from_graph("nlp_hess_l"):
            inputs, gradient = self._lagrangian_gradient(0)
            x = inputs[0]
            v = type(x).sym("v", x.sparsity())
            product = ca.forward([gradient], [x], [[v]])[0][0]
            return self._lean("nlp_hess_product", [*inputs, v], [ca.densify(product)])
        inputs, v = self._symbols(), ca.MX.sym("v", self.n)
        product = ca.mtimes(ca.triu2symm(self._call("nlp_hess_l", inputs)[0]), v)
        return ca.Function("nlp_hess_product", [*inputs, v], [ca.densify(product)])

    @cached_property
    def parameter_gradient(self) -> ca.Function:
        """(x, p, lam_f, lam_g) -> the Lagrangian's gradient in p, with the pattern of p."""
        from_graph = self._from_graph("nlp_grad")
        if from_graph:
            inputs, gradient = self._lagrangian_gradient(1)
        else:
            inputs = self._symbols()
            gradient = self._call("nlp_grad", inputs)[3]
        make = self._lean if from_graph else ca.Function
        return make("nlp_grad_p", inputs, [ca.project(gradient, inputs[1].sparsity())])

    @cached_property
    def _graph(self) -> tuple[Any, Any, Any, Any]:
        return expressions(self.oracle)

    def _call(self, name: str, inputs: list[Any]) -> list[Any]:
        """Call a function in `SIGNATURES` on those inputs that it has not left empty."""
        function = self.named(name)
        return function.call([v if function.numel_in(i) else ca.MX() for i, v in enumerate(inputs)])

    def _customised(self, name: str) -> bool:
        settings = self._settings
        common = settings.common_options.keys() - JIT_OPTIONS
        return bool(common) or name in settings.cache or name in settings.specific_options

    def _from_graph(self, *names: str) -> bool:
        steered = self._settings.oracle_options or any(map(self._customised, names))
        return is_symbolic(self.oracle) and not steered

    def _lagrangian_gradient(self, argument: int) -> tuple[list[Any], Any]:
        """Return the symbols x, p, lam_f and lam_g, and the gradient in one of them."""
        x, p, f, g = self._graph
        lam_f, lam_g = type(x).sym("lam_f"), type(x).sym("lam_g", g.sparsity())
        inputs = [x, p, lam_f, lam_g]
        return inputs, ca.gradient(lam_f * f + ca.dot(lam_g, g), inputs[argument])

    def _symbols(self) -> list[Any]:
        """Return new x, p, lam_f and lam_g: a Function called on its own symbols is inlined."""
        shapes = (*map(self.oracle.sparsity_in, INPUTS), *map(self.oracle.sparsity_out, OUTPUTS))
        return [ca.MX.sym(name, shape) for name, shape in zip(WEIGHTED, shapes, strict=True)]

    def _lean(self, name: str, inputs: list[Any], outputs: list[Any]) -> ca.Function:
        final, _ = self._options(name)
        if self._expand_each:
            return ca.Function(name, inputs, outputs).expand(name, final)
        return ca.Function(name, inputs, outputs, final)

    def _options(self, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the options for a function, and for the helpers that differentiate for it."""
        final: dict[str, Any] = {}
        helper: dict[str, Any] = {}
        for given in (self._settings.common_options, self._settings.specific_options.get(name, {})):
            plain = nested(given)
            helper |= plain.pop("helper_options", {})
            final |= plain.pop("final_options", {}) | plain
        if "jit_name" in final:  # each function is compiled to a file of its own
            final["jit_name"] += f"_{name}"
        return final, helper
