import pytest

from meritlag import Options


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "fletcher", "hessian": "lbfgs"}, "needs second derivatives"),
        ({"method": "sqp", "sqp_merit": "fletcher", "hessian": "bfgs"}, "needs second derivatives"),
        ({"method": "fletcher", "step": "truncated", "fletcher_sigma": 1}, "trust-region form"),
        ({"method": "sqp", "step": "truncated"}, "never forms"),
        ({"method": "fletcher", "omega": 1}, "no soft rows"),
        ({"method": "sqp", "omega": [0, 1]}, "no soft rows"),
        ({"method": "fletcher", "line_search": "armijo"}, "trust region"),
        ({"method": "sqp", "line_search": "curvilinear"}, "negative curvature"),
        ({"hessian": "bfgs", "line_search": "curvilinear"}, "negative curvature"),
        ({"hessian": "lbfgs", "step": "truncated"}, "exact Hessian"),
        ({"method": "alm", "barrier": "never"}, "only to method='pdala'"),
        ({"omega": 1, "barrier": "always"}, "omega selects 'alm'"),
        ({"omega": 1, "alm_inequalities": "exponential"}, "quadratic"),
        ({"method": "penalty", "alm_update": "first"}, "only to method='alm'"),
        ({"fletcher_sigma": 10}, "only to method='fletcher'"),
        ({"sqp_merit": "fletcher"}, "only to method='sqp'"),
    ],
)
def test_senseless_combinations_are_refused_with_a_reason(options, reason):
    with pytest.raises(ValueError, match=reason):
        Options(**options)


@pytest.mark.parametrize(
    ("options", "algorithm"),
    [
        ({"omega": 1, "alm_update": "first", "hessian": "lbfgs"}, "alm"),
        ({"omega": 1, "method": "penalty", "step": "truncated"}, "penalty"),
        ({"omega": [0, 0], "barrier": "never"}, "pdala"),
        ({"method": "sqp", "hessian": "bfgs"}, "sqp"),
        ({"method": "fletcher", "barrier": "auto", "alm_update": "second"}, "fletcher"),
    ],
)
def test_sensible_combinations_choose_their_algorithm(options, algorithm):
    assert Options(**options).algorithm == algorithm
