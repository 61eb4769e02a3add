"""A chaos's coefficients, a field's values, and copies of all that the Python interface returns."""

import copy
import math
import multiprocessing
import pickle
import shutil

import numpy as np
import pytest
from helpers import DATA, uniform
from scipy import special, stats

import stochfem
from stochfem import InputError

INPUTS = stochfem.Inputs(
    {
        "a": uniform(1, 3),
        "b": {"distribution": "lognormal", "mean": 1, "cov": 0.3},
        "c": {"distribution": "gamma", "mean": 2, "std": 1},
    }
)
X = INPUTS.sample(60)
Y = X[:, 0] ** 2 * X[:, 1] + np.sqrt(X[:, 2])
DISTRIBUTIONS = [stats.uniform(1, 2), stats.lognorm(np.sqrt(np.log(1.09)), scale=1.09**-0.5), stats.gamma(4, scale=0.5)]


def polynomial(family, variable, degree, x):
    """SciPy's polynomials, scaled to a mean square of 1 and a positive leading coefficient."""
    if family == "legendre":
        return special.eval_legendre(degree, x - 2) * np.sqrt(2 * degree + 1)
    if family == "laguerre":
        return (-1) ** degree * special.eval_genlaguerre(degree, 3, 2 * x) / np.sqrt(math.comb(degree + 3, 3))
    assert family == "hermite"
    u = stats.norm.ppf(DISTRIBUTIONS[variable].cdf(x))
    return special.eval_hermitenorm(degree, u) / np.sqrt(float(math.factorial(degree)))


def terms(families, multi_indices, x):
    return np.array(
        [math.prod(polynomial(families[i], i, k, x[:, i]) for i, k in enumerate(row)) for row in multi_indices]
    ).T


def copies(value):
    return copy.deepcopy(value), pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize(("polynomials", "logarithm"), [("classical", False), ("hermite", False), ("classical", True)])
def test_the_coefficients_rebuild_the_predictions(polynomials, logarithm):
    chaos = stochfem.fit(INPUTS, X, -Y, "lar", polynomials=polynomials, logarithm=logarithm)
    x = INPUTS.sample(50, "mc")
    values = terms(chaos.polynomials, chaos.multi_indices, x) @ chaos.coefficients
    assert bool(chaos.logarithm) == logarithm
    if logarithm:
        sign, low, high = chaos.logarithm
        values = sign * np.exp(values.clip(low, high))
    assert values == pytest.approx(chaos.predict(x), rel=1e-8)
    for other in copies(chaos):
        assert np.array_equal(other.predict(x), chaos.predict(x))
        assert (other.std, other.details, other.sobol()) == (chaos.std, chaos.details, chaos.sobol())
    assert {repr(error) for error in (*copies(chaos.error), other.error)} == {repr(chaos.error)}


@pytest.mark.parametrize(("components", "method"), [(2, "auto"), (9, "lar")])
def test_a_vector_has_a_column_for_each_component(components, method):
    y = np.column_stack(
        [
            X[:, 2] ** 2 + k * Y if k != 1 else np.log(X[:, 1]) + stats.norm.ppf(DISTRIBUTIONS[2].cdf(X[:, 2]))
            for k in range(components)
        ]
    )
    chaos = stochfem.fit(INPUTS, X, y, method)
    assert chaos.coefficients[0] == pytest.approx(chaos.mean)
    for families, column, predicted in zip(chaos.polynomials, chaos.coefficients.T, chaos.predict(X).T, strict=True):
        assert terms(families, chaos.multi_indices, X) @ column == pytest.approx(predicted, abs=1e-7)
    for other in copies(chaos):
        assert np.array_equal(other.predict(X), chaos.predict(X))
        assert other.error.cv == chaos.error.cv


def test_inputs_of_every_kind_can_be_copied():
    kinds = {name: {"distribution": name, "mean": 2, "std": 0.5} for name in ("normal", "gumbel", "weibull", "gamma")}
    kinds["cut"] = {"distribution": "lognormal", "mean": 2, "std": 1, "truncate": [1, 4]}
    kinds["beta"] = {"distribution": "beta", "mean": 2, "std": 0.5, "lower": 0, "upper": 5}
    kinds["few"] = {"distribution": "discrete", "values": [1, 2]}
    inputs = stochfem.Inputs(kinds, {"kind": "spearman", "pairs": [["normal", "cut", 0.3]]})
    x = inputs.sample(30)
    chaos = stochfem.fit(inputs, x, x.sum(axis=1), "lar", 1, polynomials="native")
    for other_inputs, other_chaos in copies((inputs, chaos)):
        assert np.array_equal(other_inputs.sample(30), x)
        assert np.array_equal(other_chaos.predict(x), chaos.predict(x))


def test_the_fields_of_earlier_releases_give_their_stored_outputs():
    rod = stochfem.load(DATA / "release_2" / "results" / "rod")
    bar = stochfem.load(DATA / "format_1" / "results" / "bar")
    flexibility = (1 / rod.field("E")([0.5, 1.5], rod.runs)).sum(axis=1)
    assert np.allclose(rod.runs["y"], rod.runs["P"] * 1.025 / 2 * flexibility, rtol=1e-12, atol=0)
    flexibility = (1 / bar.field("E")([0.5, 1.5, 2.5], bar.runs)).sum(axis=1)
    assert np.allclose(bar.runs["stretch"], bar.runs["P"] / bar.runs["A"] * flexibility, rtol=1e-12, atol=0)
    for other in copies(bar):
        assert other.summary == bar.summary
        assert np.array_equal(other.field("E")([1], other.runs), bar.field("E")([1], bar.runs))


def test_an_edited_study_is_not_taken_for_that_of_an_earlier_result(tmp_path):
    shutil.copytree(DATA / "format_1", tmp_path, dirs_exist_ok=True)
    study = tmp_path / "bar.yaml"
    study.write_text(study.read_text().replace("mean: 10", "mean: 10.1"))
    with pytest.raises(InputError, match="run the study again"):
        stochfem.load(tmp_path / "results" / "bar").field("E")


def test_a_field_takes_any_rows_and_refuses_mistakes():
    result = stochfem.load(DATA / "release_2" / "results" / "rod")
    field = result.field("E")
    runs = result.runs
    values = field([[0], [1], [2]], runs)
    assert np.array_equal(field([0, 1, 2], runs.iloc[3]), values[3:4])
    assert np.array_equal(field([0, 1, 2], runs[runs.P > 2]), values[runs.P > 2])
    assert field([0, 1, 2], runs[:0]).shape == (0, 3)
    for other in copies(field):
        assert np.array_equal(other([0, 1, 2], runs), values)
    with pytest.raises(InputError, match="did you mean 'E'"):
        result.field("e")
    for points, rows, message in [
        ([[0, 1]], runs, r"shape \(points, 1\)"),
        ([2.01], runs, "outside the domain"),
        ([np.nan], runs, "not finite"),
        ([1], runs[["P"]], "no column"),
        ([1], runs.to_numpy(), "no names"),
        ([1], runs.assign(**{"E[3]": 0}), "another field"),
    ]:
        with pytest.raises(InputError, match=message):
            field(points, rows)


@pytest.mark.slow
def test_a_pickled_result_outlives_a_later_run_and_reaches_other_processes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text("def f(E):\n    return E[1]\n")
    points = [1, 3, 4.5]
    field = {"distribution": "gamma", "mean": "m + x", "cov": 0.2, "kernel": "exponential", "length": 1}
    study = {
        "inputs": {"m": 5},
        "fields": {"E": field | {"domain": [0, 4], "method": "points"}},
        "model": {"kind": "python", "function": "model.py:f", "outputs": "y", "points": {"E": points}},
        "design": {"size": 12},
    }
    result = stochfem.run(study, cores=1)
    image = result.figures["modes_E"].read_bytes()
    pickled = pickle.dumps(result)
    stochfem.run(study | {"inputs": {"m": 50}}, cores=1)
    shutil.rmtree(tmp_path / "results" / ".store")
    (tmp_path / "model.py").unlink()
    new = stochfem.load("results/study")
    assert np.array_equal(new.field("E")(points, new.runs)[:, 1], new.runs["y"])
    old = pickle.loads(pickled)
    assert old.variant("base") is old
    assert old.figures["modes_E"].read_bytes() == image
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        values = pool.apply(pool.apply(old.field, ("E",)), (points, old.runs))
        assert pool.apply(old.surrogate, ("y",)).mean == result.surrogate("y").mean
    assert np.array_equal(values[:, 1], result.runs["y"])
