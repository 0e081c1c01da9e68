"""A problem that hides the entries of its Jacobian and of its Hessian."""

import numpy as np
from scipy.sparse import csr_array

import meritlag
from casadi_bridge.graph.problem import GraphProblem

MATRIX_FREE = {"method": "fletcher", "step": "truncated", "print_level": 0}


class ByProducts(meritlag.Problem):
    def __init__(self, nlp):
        self.inner = GraphProblem(nlp)
        self.n, self.m, self.hessian_product = (
            self.inner.n,
            self.inner.m,
            self.inner.hessian_product,
        )
        self._kept = None, None

    def matrix(self, x):
        if self._kept[0] != x.tobytes():
            entries = np.array(self.inner.evaluate(x)[3])
            matrix = csr_array((entries, self.inner.jacobian_pattern()), (self.m, self.n))
            self._kept = x.tobytes(), matrix.toarray()
        return self._kept[1]

    def evaluate(self, x):
        return (*self.inner.evaluate(x)[:3], ())

    def jacobian_product(self, x, v):
        return self.matrix(x) @ v

    def jacobian_transpose_product(self, x, w):
        return w @ self.matrix(x)


def solve_by_products(nlp, inputs, kind=ByProducts, **options):
    return meritlag.Solver(kind(nlp), MATRIX_FREE | options).solve(**inputs)
