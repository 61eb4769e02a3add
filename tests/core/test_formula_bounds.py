"""Interval arithmetic against dense sampling of each function and operator that a formula may use."""

import numpy as np
import pytest

from stochfem.core.formula import FUNCTIONS, Formula
from stochfem.core.formula_bounds import Bounds, formula_bounds

ARGUMENTS = {1: "x", 2: "x, y", 3: "x, y, 1"}
CALLS = [f"{name}({ARGUMENTS[least]})" for name, (_, least, _) in FUNCTIONS.items()]
OPERATIONS = [f"x {sign} y" for sign in ("+", "-", "*", "/", "%", "<", "<=", ">", ">=")] + [
    *(f"x**{power}" for power in (2, 3, 0.5, -1, -2)),
    "abs(x)**y",
    "-x",
    "floor(x) == ceil(y)",
    "floor(x) != 1",
    "not x > 0",
    "x > 0 and y > 1",
    "x > 0 or y > 1",
    "where(0 < x < 1, y, 2 - y)",
    "x*(1 - x)*sin(pi*y)",
]


@pytest.mark.parametrize("text", CALLS + OPERATIONS)
def test_the_bounds_hold_every_value_and_close_in_on_a_point(text):
    formula = Formula.parse(text)
    generator = np.random.default_rng(0)
    low = generator.uniform(-4, 3, (2, 200))
    widths = 4 * generator.random((2, 200)) ** 2
    x, y = low[:, None] + widths[:, None] * generator.random((2, 100, 200))
    values = formula({"x": x, "y": y})
    lower, upper = formula_bounds(formula, dict(zip("xy", map(Bounds, low, low + widths), strict=True)))
    assert (np.isnan(values) | ((values >= lower - 1e-12) & (values <= upper + 1e-12))).all()
    at_points = formula(dict(zip("xy", low, strict=True)))
    for bound in formula_bounds(formula, dict(zip("xy", map(Bounds, low, low + 1e-12), strict=True))):
        assert bound[np.isfinite(at_points)] == pytest.approx(at_points[np.isfinite(at_points)], rel=1e-6)
