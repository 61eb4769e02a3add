"""The statistics of a sample and of a surrogate, against SciPy and closed forms."""

import numpy as np
import pytest
from helpers import NORMAL, fit_of
from scipy import stats

from stochfem import Inputs
from stochfem.analyses.statistics.outputs import add_validation_error, answers_from_fit, answers_from_runs
from stochfem.analyses.statistics.samples import bootstrap_intervals, density, sample_moments
from stochfem.api.fitting import joint_of

INPUTS = Inputs({"a": NORMAL, "b": NORMAL})
X = INPUTS.sample(40)


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("stochfem.analyses.statistics.outputs.SAMPLES", 50_000)


def linear_fit(y):
    return fit_of(joint_of(INPUTS), X, y, method="ols", degree=1)


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_the_moments_of_a_sample_are_scipys_in_any_unit(unit):
    y = np.random.default_rng(0).gamma(2, size=500)
    moments = sample_moments(unit * y, [0.1])
    assert (moments.mean / unit, moments.std / unit) == pytest.approx((y.mean(), stats.tstd(y)))
    assert (moments.skewness, moments.kurtosis) == pytest.approx((stats.skew(y), stats.kurtosis(y, fisher=False)))
    assert moments.quantiles["0.1"] / unit == pytest.approx(stats.scoreatpercentile(y, 10))


def test_the_density_is_scipys_kernel_estimate_with_silvermans_bandwidth():
    y = np.random.default_rng(0).gamma(2, size=500)
    bandwidth = 0.9 * min(stats.tstd(y), stats.iqr(y) / 1.34) * len(y) ** -0.2
    x, values = density(y)
    assert values == pytest.approx(stats.gaussian_kde(y, bandwidth / stats.tstd(y))(x), abs=1e-3)


def test_the_bootstrap_interval_of_a_mean_is_that_of_the_central_limit_theorem():
    y = np.random.default_rng(0).normal(size=400)
    interval = bootstrap_intervals(y, [], np.random.default_rng(1)).mean
    assert interval == pytest.approx(stats.norm.interval(0.95, y.mean(), stats.sem(y)), abs=0.3 * stats.sem(y))


def test_runs_that_differ_by_round_off_have_no_std_and_no_density():
    answers, curves = answers_from_runs(3 + np.spacing(3) * (np.arange(10) % 2), [0.5])
    assert (answers.std, answers.skewness, answers.kurtosis, curves.density) == (0, None, None, None)


def test_a_vector_without_a_surrogate_has_the_moments_of_each_component():
    answers, _ = answers_from_runs(np.column_stack([X, np.full(len(X), 0.1)]), [])
    assert answers.mean == pytest.approx([*X.mean(axis=0), 0.1])
    assert answers.std[:2] == pytest.approx(stats.tstd(X))
    assert answers.std[2] == 0


def test_a_linear_surrogate_of_normal_inputs_has_a_normal_distribution():
    y = 1 + X @ [3, 4]
    answers, curves = answers_from_fit(linear_fit(y), {"design": (X, y)}, [0.05], {})
    exact = stats.norm(1, 5)
    assert (answers.mean, answers.std) == pytest.approx((1, 5))
    assert (answers.skewness, answers.kurtosis) == pytest.approx((0, 3), abs=0.1)
    assert answers.quantiles["0.05"] == pytest.approx(exact.ppf(0.05), abs=0.15)
    x, values = curves.density
    assert values == pytest.approx(exact.pdf(x), abs=0.004)
    assert curves.predicted["design"].predicted == pytest.approx(y)


def test_the_intervals_of_an_imperfect_surrogate_hold_the_true_values():
    """A line misses the term (b^2 - 1) / 2, whose variance is 1 / 2."""
    y = 1 + X @ [3, 4] + (X[:, 1] ** 2 - 1) / 2
    answers, _ = answers_from_fit(linear_fit(y), {"design": (X, y)}, [], {})
    intervals = answers.intervals
    for (low, high), exact in ((intervals.mean, 1), (intervals.std, 25.5**0.5), (intervals.sobol.total["a"], 9 / 25.5)):
        assert 0.4 * exact < low < exact < high < 1.6 * exact


def test_the_validation_error_is_the_mean_square_over_the_variance():
    y = X @ [3, 4]
    validated = add_validation_error(linear_fit(y), X, y + 2)
    assert validated.error.validation == pytest.approx(4 / y.var(), rel=1.1 / len(y))


def test_the_indices_of_a_vector_are_shares_of_the_summed_variance():
    y = X @ [[1, 0, 1], [0, 2, 2]]
    answers, curves = answers_from_fit(linear_fit(y), {"design": (X, y)}, [], {})
    assert answers.std == pytest.approx([1, 2, 5**0.5])
    assert answers.sobol.total == pytest.approx({"a": 0.2, "b": 0.8})
    assert curves.total["a"] == pytest.approx([1, 0, 0.2], abs=1e-9)
