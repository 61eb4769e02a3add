"""The key `copulas`: what it refuses, what it shows, and that no order in the study changes its transformation."""

import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from helpers import NORMAL, study_of
from scipy import stats

import stochfem
from stochfem.core.errors import InputError
from stochfem.report.inputs import copula_rows
from stochfem.study.built import BuiltProblem
from stochfem.study.table_runs import read_runs

FIELD = {"distribution": "normal", "mean": 0, "std": 1, "kernel": "gaussian", "length": 8, "domain": [0, 1], "terms": 2}
DISCRETE = {"distribution": "discrete", "values": [1, 2], "probabilities": [0.5, 0.5]}
GUMBEL = {"family": "gumbel", "inputs": ["a", "b"], "tau": 0.5}
THREE = {"inputs": ["a", "b", "c"]}


def study_with(*copulas, **keys):
    inputs = dict.fromkeys("abcd", NORMAL) | {"k": 2, "n": DISCRETE}
    model = {"kind": "formula", "outputs": {"y": "a + b"}}
    return study_of({"inputs": inputs, "fields": {"f": FIELD}, "copulas": list(copulas), "model": model} | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inputs": ["a", "f"]}, r"copulas.*inputs.*'f' is a field.*under 'correlation'"),
        ({"inputs": ["a", "k"]}, "'k' is a constant"),
        ({"inputs": ["a", "n"]}, "'n' is discrete"),
        ({"inputs": ["a", "bb"]}, "'bb' is not a random input; did you mean 'b'"),
        ({"inputs": ["a", "a"]}, "'a' is listed twice"),
        ({"inputs": ["a"]}, "at least two"),
        ({"inputs": list("abcdefghijk")}, "limit of 10"),
        ({"tau": -0.5}, "'rotation: 90' if low extremes of the first input come with high"),
        ({"tau": -0.5, "family": "clayton", "rotation": 180}, "'rotation: 90' if high extremes"),
        ({"rotation": 90}, "write 'tau: -0.5'"),
        ({"rotation": 270, "family": "frank"}, "write 'tau: -0.5'"),
        ({"rotation": -90}, "add 360"),
        ({"rotation": 45}, "give 90, 180 or 270"),
        (THREE | {"rotation": 90, "tau": -0.5}, "defined for two inputs"),
        (THREE | {"family": "frank", "tau": -0.1}, "cannot have a negative tau"),
        (THREE | {"family": "gaussian", "tau": -0.4}, "at least -0.333"),
        ({"tau": 2}, "not the copula's parameter"),
        ({"theta": 2}, "1 - 1/theta for gumbel"),
        ({"dof": 4}, "has no degrees of freedom"),
        ({"family": "student"}, "'dof: 4'"),
        ({"family": "student", "dof": 1}, "between 2 and 1000"),
        ({"family": "student", "nu": 4}, "did you mean 'dof'"),
        ({"family": "t"}, "did you mean 'student'"),
    ],
)
def test_a_copula_that_cannot_be_is_refused_with_a_remedy(keys, message):
    with pytest.raises(InputError, match=message):
        study_with(GUMBEL | keys).joint({"f": 2})


def test_an_input_has_only_one_copula():
    with pytest.raises(InputError, match="'b' is in another copula"):
        study_with(GUMBEL, GUMBEL | {"inputs": ["c", "b"]}).joint({"f": 2})
    for entries in ({"pairs": [["c", "b", 0.2]]}, {"among": [[["c", "d", "b"], 0.2]]}):
        with pytest.raises(InputError, match="'b' is under 'correlation' too"):
            study_with(GUMBEL, correlation={"kind": "copula"} | entries).joint({"f": 2})
    joint = study_with(GUMBEL, correlation={"kind": "copula", "pairs": [["c", "d", 0.2]]}).joint({"f": 2})
    assert list(joint.groups) == ["a+b", "c+d", "n", "f"]


def test_a_tau_of_zero_is_independence_except_under_student():
    assert not study_with(GUMBEL | {"tau": 0}).joint({"f": 2}).blocks
    assert study_with(GUMBEL | {"tau": 0, "family": "student", "dof": 3}).joint({"f": 2}).blocks


def test_the_key_of_the_runs_follows_the_copula():
    changes = [{}, {"tau": 0.4}, {"rotation": 180}, {"family": "frank"}, THREE]
    assert len({study_with(GUMBEL | keys).key() for keys in changes} | {study_with().key()}) == len(changes) + 1
    assert study_with().key() == study_with(copulas=None).key()


def transformed(names, copula):
    """The values of the inputs, by name, at one point whose u are also given by name."""
    joint = study_with(copula, inputs=dict.fromkeys(names, NORMAL), fields=None).joint()
    u = {"a": 1.5, "b": -0.4, "c": 2.2}
    return dict(zip(names, joint.physical(np.array([[u[name] for name in names]]))[0], strict=True))


@pytest.mark.parametrize("keys", [{}, {"family": "student", "dof": 4}, {"family": "gaussian"}])
def test_no_order_changes_the_transformation(keys):
    expected = transformed("abc", GUMBEL | THREE | keys)
    for names in permutations("abc"):
        assert transformed(names, GUMBEL | keys | {"inputs": [*names[1:], names[0]]}) == expected


def test_a_swap_of_the_inputs_is_one_of_90_and_270_degrees():
    rotated = GUMBEL | {"tau": -0.5, "rotation": 90}
    assert transformed("cba", rotated | {"inputs": ["b", "a"], "rotation": 270}) == transformed("abc", rotated)
    assert transformed("abc", rotated | {"inputs": ["b", "a"]}) != transformed("abc", rotated)


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize("family", ["clayton", "gumbel"])
def test_the_table_names_the_corner_in_which_a_sample_gathers(family, rotation):
    tau = -0.5 if rotation in (90, 270) else 0.5
    copula = {"family": family, "inputs": ["b", "a"], "tau": tau, "rotation": rotation}
    inputs = pickle.loads(pickle.dumps(stochfem.Inputs({"a": NORMAL, "b": NORMAL}, copulas=[copula])))
    a, b = inputs.sample(2048).T
    counts = {
        "all high": np.sum((a > 2) & (b > 2)),
        "all low": np.sum((a < -2) & (b < -2)),
        "high b with low a": np.sum((a < -2) & (b > 2)),
        "low b with high a": np.sum((a > 2) & (b < -2)),
    }
    assert copula_rows(study_with(copula))[0]["extremes that occur together"] == max(counts, key=counts.get)
    assert stats.kendalltau(a, b).statistic == pytest.approx(tau, abs=0.01)


@pytest.mark.parametrize(
    ("drawn", "codes"),
    [
        ({}, []),
        ({"family": "clayton"}, ["table_correlation"]),
        ({"rotation": 180}, ["table_correlation"]),
        ({"tau": 0}, ["table_correlation"]),
    ],
)
def test_a_table_of_runs_is_tested_against_the_copula(tmp_path, drawn, codes):
    inputs = {"a": NORMAL, "b": NORMAL}
    x = stochfem.Inputs(inputs, copulas=[GUMBEL | drawn]).sample(600, "mc")
    pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": x.sum(axis=1)}).to_csv(tmp_path / "runs.csv", index=False)
    model = {"kind": "table", "file": "runs.csv", "outputs": ["y"]}
    study = study_of({"inputs": inputs, "copulas": [GUMBEL], "model": model}, tmp_path)
    assert [caution.code for caution in read_runs(study, BuiltProblem(study).joint).cautions] == codes


def test_a_constant_as_tau_is_refused():
    inputs = {name: {"distribution": "normal", "mean": 0, "std": 1} for name in "ab"} | {"k": 0.3}
    with pytest.raises(InputError, match="a copula takes no formula or constant"):
        stochfem.Inputs(inputs, copulas=[{"family": "gumbel", "inputs": ["a", "b"], "tau": "k"}])
