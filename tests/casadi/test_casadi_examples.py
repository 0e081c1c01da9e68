import runpy
from pathlib import Path

import pytest
from casadi_cases import close

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    "name",
    [
        "single_shooting",
        "multiple_shooting",
        "direct_collocation",
        "minimum_time",
        "closed_loop_mpc",
        "parameter_estimation",
    ],
)
def test_example_agrees_with_ipopt(name):
    main = runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]
    close(main(), main("ipopt"), 1e-3)
