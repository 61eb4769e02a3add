"""The tabulated quantiles of translation fields, against SciPy's distributions."""

import numpy as np
import pytest
from helpers import study_of
from scipy import stats

from stochfem.study.built import BuiltProblem


@pytest.mark.parametrize("count", [10, 20_000])
def test_a_gamma_field_has_its_quantiles_at_few_and_at_many_points(count):
    field = {"distribution": "gamma", "mean": 3, "cov": 0.5, "kernel": "gaussian", "length": 1, "domain": [0, 1]}
    study = study_of({"fields": {"F": field}, "model": {"kind": "formula", "outputs": {"y": "F(0.5)"}}})
    quantiles = BuiltProblem(study).fields["F"].translation.quantiles(np.full(count, 3.0))
    u = np.linspace(-5, 5, count)
    assert quantiles(u) == pytest.approx(stats.gamma(4, scale=0.75).ppf(stats.norm.cdf(u)), rel=1e-6)
