"""A field that is conditioned on bounds has the mean and the std of closed forms and of rejection sampling."""

import numpy as np
import pytest
from helpers import study_of
from scipy import stats

from stochfem.core.errors import InputError
from stochfem.numerics.fields.bounded_readings import bounded_readings
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.propagation import truncated_moments
from stochfem.study.built import BuiltProblem

FIELD = {"distribution": "normal", "mean": 10, "std": 2, "kernel": "matern32", "length": 2, "domain": [0, 20]}
KERNEL = Kernel("matern32", np.array([2.0]))
MARGINALS = {
    "normal": ({}, stats.norm(10, 2)),
    "lognormal": ({"distribution": "lognormal"}, stats.lognorm(np.sqrt(np.log(1.04)), scale=10 / np.sqrt(1.04))),
    "gamma": ({"distribution": "gamma"}, stats.gamma(25, scale=0.4)),
    "truncated": ({"truncate": [6, 16]}, stats.truncnorm(-2, 3, 10, 2)),
}


def field_with(folder, name, rows, error=None, **keys):
    (folder / f"{name}.csv").write_text("x,value\n" + "".join(f"{x},{value}\n" for x, value in rows))
    return (
        FIELD
        | {"terms": 20, "method": "eole", "grid": 41, "observations": {"file": f"{name}.csv"} | (error or {})}
        | keys
    )


def problem_of(folder, rows, error=None, **keys):
    fields = {"E": field_with(folder, "E", rows, error, **keys)}
    return BuiltProblem(study_of({"fields": fields, "model": {"kind": "formula", "outputs": {"y": "E(2)"}}}, folder))


def moments(field, places):
    """Return the mean and the std of the standardised Gaussian field."""
    points = np.array(places, dtype=float)[:, None]
    return np.array([field.unit_modes(points)[0], np.sqrt(field.exact_variance(points))])


def codes(problem):
    return {caution.code for caution in problem.cautions()} - {"conditional_variance_lost", "capped_value"}


def sample_given(covariance, measured, count=200_000):
    """Return a sample of a centred Gaussian vector whose elements are given where `measured` maps them to values."""
    sample = np.random.default_rng(0).multivariate_normal(np.zeros(len(covariance)), covariance, count)
    rows = list(measured)
    misfits = np.array(list(measured.values())) - sample[:, rows]
    return sample + misfits @ np.linalg.solve(covariance[np.ix_(rows, rows)], covariance[rows])


def test_the_moments_of_a_tail_are_scipys_and_far_out_those_of_an_exponential():
    z = np.array([-8, -1, 0, 2, 50])
    assert np.array(truncated_moments(z)) == pytest.approx(np.array(stats.truncnorm(-z, np.inf, z).stats()))
    far = np.array([99.9, 100.1, 1e8])
    assert np.array(truncated_moments(-far)) == pytest.approx(np.array([1 / far, 1 / far**2]), rel=1e-3)


@pytest.mark.parametrize("name", MARGINALS)
@pytest.mark.parametrize("sign", "><")
def test_one_bound_gives_the_moments_of_a_truncated_normal(tmp_path, name, sign):
    keys, marginal = MARGINALS[name]
    problem = problem_of(tmp_path, [(5, f"{sign}11")], **keys)
    limit = stats.norm.ppf(marginal.cdf(11))
    exact = stats.truncnorm(limit, np.inf) if sign == ">" else stats.truncnorm(-np.inf, limit)
    assert moments(problem.fields["E"], [5]).ravel() == pytest.approx([exact.mean(), exact.std()], rel=1e-4)
    assert not codes(problem)
    assert "1 is only a bound" in problem.notes()[-1]


@pytest.mark.parametrize(("error", "std"), [({}, 0), ({"error": 1}, 0.5), ({"error_cov": 0.1}, 0.5)])
def test_a_run_of_bounds_beside_a_value_agrees_with_rejection_sampling(tmp_path, error, std):
    field = problem_of(tmp_path, [(3, 10), (4, ">10"), (5, ">10"), (6, ">10"), (9, "<10")], error).fields["E"]
    queries = [3.5, 5, 7.5, 9]
    points = np.array([3, 4, 5, 6, 9, *queries])[:, None]
    sample = sample_given(KERNEL(points, points) + np.diag([std**2] * 5 + [0] * 4), {0: 0})
    kept = sample[(sample[:, 1:5] * [1, 1, 1, -1] > 0).all(axis=1), 5:]
    assert moments(field, queries) == pytest.approx(np.array([kept.mean(axis=0), kept.std(axis=0)]), abs=0.03)


def test_readings_at_one_place_keep_what_says_most(tmp_path):
    def at_place(*values):
        return moments(problem_of(tmp_path, [(5, value) for value in values]).fields["E"], [5]).ravel()

    assert at_place(">11", 12, "<15", ">12") == pytest.approx([1, 0], abs=1e-6)
    assert at_place(">9", ">11", ">11") == pytest.approx(at_place(">11"))
    between = stats.truncnorm(0, 2)
    # Two bounds on one value are the approximation's worst case.
    assert at_place(">10", "<14") == pytest.approx([between.mean(), between.std()], rel=0.15)
    for values in [(">11", 10), ("<9", 10), (">11", "<9"), (">11", "<11")]:
        with pytest.raises(InputError, match=f"rows 2 and 3 give different values .{values[0]} and {values[1]}"):
            at_place(*values)


@pytest.mark.parametrize("error", [{}, {"error": 1}, {"error_cov": 0.1}])
@pytest.mark.parametrize(
    ("name", "bound"), [("normal", ">-99999999999"), ("lognormal", ">0"), ("gamma", ">-5"), ("truncated", "<20")]
)
def test_a_bound_that_says_nothing_changes_nothing(tmp_path, name, bound, error):
    problem = problem_of(tmp_path, [(5, bound)], error, **MARGINALS[name][0])
    assert moments(problem.fields["E"], [5]).ravel() == pytest.approx([0, 1], abs=2e-3)
    assert not codes(problem)


@pytest.mark.parametrize(
    ("name", "bound"), [("normal", ">99999999999"), ("lognormal", "<0"), ("gamma", "<-5"), ("truncated", ">16")]
)
def test_an_impossible_bound_is_refused(tmp_path, name, bound):
    with pytest.raises(InputError, match=f"E.csv:3: .*{bound[0]}.*delete"):
        codes(problem_of(tmp_path, [(1, 10), (5, bound)], **MARGINALS[name][0]))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(5, ">25")], {"stray_observation"}),
        ([(5, "<25")], set()),
        ([(5, 8), (5.1, ">12")], {"contradicted_kernel"}),
        ([(5, 8), (5.1, "<12")], set()),
        ([(5, "<8"), (5.1, ">12")], {"contradicted_kernel"}),
    ],
)
def test_a_bound_draws_a_caution_only_if_it_is_hard_to_keep(tmp_path, rows, expected):
    assert codes(problem_of(tmp_path, rows)) == expected


def test_bounds_that_skew_the_whole_field_draw_a_caution(tmp_path):
    assert "bounds_not_honoured" in codes(problem_of(tmp_path, [(10, ">11")], length=50, terms=5))
    # Under an endless length the field is one truncated normal variable.
    bounded = bounded_readings(Kernel("gaussian", np.array([1e3])), np.zeros((1, 1)), *np.array([[0.5], [0], [1]]))
    skewness = bounded.skewness_of_average(Kernel("gaussian", np.array([1e3])), np.array([[0, 1]]))
    assert skewness == pytest.approx(stats.truncnorm(0.5, np.inf).stats("s"), rel=1e-3)


def test_averaged_readings_with_bounds_give_the_field_of_all_the_readings(tmp_path, monkeypatch):
    points = np.linspace(0, 20, 600)[:, None]
    factor = np.linalg.cholesky(KERNEL(points, points) + 0.5**2 * np.eye(600))
    values = 10 + 2 * factor @ np.random.default_rng(1).standard_normal(600)
    limit = np.quantile(values, 0.7)
    rows = [(x, f">{limit}" if value > limit else value) for x, value in zip(points[:, 0], values, strict=True)]
    problem = problem_of(tmp_path, rows, {"error": 1})
    assert len(problem.fields["E"].conditioning.points) < 300
    assert not codes(problem) - {"bounds_not_honoured"}
    monkeypatch.setattr("stochfem.numerics.fields.averaging.MAX_UNAVERAGED_READINGS", 600)
    expected = moments(problem_of(tmp_path, rows, {"error": 1}).fields["E"], range(21))
    assert moments(problem.fields["E"], range(21)) == pytest.approx(expected, abs=0.03)


def test_correlated_fields_inform_each_other_at_their_bounds(tmp_path):
    fields = {
        "E": field_with(tmp_path, "E", [(3, 10), (5, ">10"), (7, ">11")]),
        "F": field_with(tmp_path, "F", [(3, 9), (5, 13), (7, ">10")]),
    }
    model = {"kind": "formula", "outputs": {"y": "E(2) + F(2)"}}
    problem = BuiltProblem(
        study_of(
            {"fields": fields, "correlation": {"kind": "copula", "pairs": [["E", "F", 0.7]]}, "model": model}, tmp_path
        )
    )
    places = [3, 5, 7, 4, 6, 9]
    points = np.array(places, dtype=float)[:, None]
    sample = sample_given(np.kron([[1, 0.7], [0.7, 1]], KERNEL(points, points)), {0: 0, 6: -0.5, 7: 1.5})
    kept = sample[(sample[:, [1, 2, 8]] > [0, 0.5, 0]).all(axis=1)]
    result = np.hstack([moments(problem.fields[name], places) for name in "EF"])
    assert result == pytest.approx(np.array([kept.mean(axis=0), kept.std(axis=0)]), abs=0.03)
