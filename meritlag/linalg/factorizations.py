"""LDL' of a symmetric matrix that its caller scales and refines."""

from __future__ import annotations

from functools import partial

import numpy as np

from _meritlag_stored import migration
from meritlag.kernels.ldl import Ldl
from meritlag.linalg.arrays import Vector
from meritlag.linalg.kkt_matrix import STRICT
from meritlag.linalg.ordering import fill_reducing_order
from meritlag.linalg.sparse import SymmetricPattern

# Released pickles of a `Solver` name the classes that this module had then.
__getattr__ = partial(migration.former_name, __name__)


class StableLdl:
    """Factors with the strictest pivoting."""

    def __init__(self, pattern: SymmetricPattern):
        rows, columns = pattern.rows, pattern.columns
        self._ldl = Ldl(rows, columns, fill_reducing_order(rows, columns, pattern.size))
        self.solve, self._factors = self._ldl.solve, self._ldl.factors

    def factor(self, values: Vector, diagonal: Vector) -> int | None:
        """Return the number of negative eigenvalues, or None if a pivot is 0."""
        self._ldl.factor(values, diagonal, np.ones(diagonal.size), *STRICT[:2])
        return None if self._factors.zeros else self._factors.negatives


def stable_factorization(pattern: SymmetricPattern) -> StableLdl:
    return StableLdl(pattern)
