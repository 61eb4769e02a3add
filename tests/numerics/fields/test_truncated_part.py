"""A field's terms and its truncated part together have the kernel's covariance."""

import numpy as np
import pytest

from stochfem.numerics.fields.discretise import discretise
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.truncated_part import TruncatedPart, truncated_variance


@pytest.mark.slow
@pytest.mark.parametrize("error", [None, 0.0, 0.4])
@pytest.mark.parametrize(("name", "axes"), [("exponential", 1), ("gaussian", 2), ("matern32", 2), ("matern52", 1)])
def test_the_truncated_part_has_the_covariance_that_the_terms_lack(name, axes, error):
    rng = np.random.default_rng(1)
    kernel = Kernel(name, np.array([1.0, 2][:axes]))
    box = np.array([[5.0, 9]] * axes)
    modes = discretise(kernel, box, "kl" if axes == 1 else "eole", 3, grid=None if axes == 1 else [8, 8])
    field = RandomField(kernel, box, list(range(axes)), modes, lambda x: (np.zeros(len(x)), np.ones(len(x))), False)
    points = rng.uniform(5, 9, (7, axes))
    observed = rng.uniform(5, 9, (2, axes))
    exact = kernel(points, points)
    if error is not None:
        field = field.conditioned_on(observed, np.array([0.3, -1]), np.full(2, error))
        exact -= kernel(points, observed) @ np.linalg.solve(
            kernel(observed, observed) + error**2 * np.eye(2), kernel(observed, points)
        )
    kept = field.at(points)
    drawn = np.array([TruncatedPart.draw([field], np.eye(1), rng)[0](points, kept) for _ in range(1200)])
    lacking = exact - kept.modes @ kept.modes.T
    assert drawn.T @ drawn / len(drawn) == pytest.approx(lacking, abs=0.15 * lacking.max())
    weights = rng.normal(size=7)
    assert truncated_variance(field, points, weights, kept) == pytest.approx(weights @ lacking @ weights)
