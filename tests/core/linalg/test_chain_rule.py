import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from meritlag.linalg.chain_rule import Congruence, Product, Slopes
from meritlag.linalg.sparse import Pattern


def dense(pattern, values):
    matrix = np.zeros(pattern.shape)
    np.add.at(matrix, (pattern.rows, pattern.columns), values)
    return matrix


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 15), st.integers(0, 15), st.integers(0))
def test_products_match_dense_ones_with_repeats_and_empty_rows(size, n, in_a, in_t, seed):
    rng = np.random.default_rng(seed)
    a = Pattern(*rng.integers(size, size=(2, in_a)), (size, size))
    t = Pattern(rng.integers(size, size=in_t), rng.integers(n, size=in_t), (size, n))
    values = rng.standard_normal(in_a), rng.standard_normal(in_t)
    left, right = dense(a, values[0]), dense(t, values[1])
    product, congruence = Product(a, Slopes(t)), Congruence(a, Slopes(t))
    assert np.allclose(dense(product.pattern, product(*values)), left @ right)
    symmetric = left + left.T - np.diag(left.diagonal())
    found = dense(congruence.pattern, congruence(*values))
    assert np.allclose(found, np.triu(right.T @ symmetric @ right))
