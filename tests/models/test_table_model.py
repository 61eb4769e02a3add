"""Runs made elsewhere."""

import numpy as np
import pytest
from helpers import NORMAL, study_of, uniform

import stochfem
from stochfem.study.built import BuiltProblem

INPUTS = {"a": uniform(0, 1), "b": NORMAL, "c": NORMAL}
X = stochfem.Inputs(INPUTS).sample(60, "mc")
Y = np.exp(X[:, 0]) * X[:, 1] + X[:, 2] ** 2


def runs_of(folder, x=X, y=Y, order=(0, 1, 2, 3)):
    header = ",".join(np.array(list("abcy"))[list(order)])
    np.savetxt(folder / "runs.csv", np.column_stack([x, y])[:, order], delimiter=",", header=header, comments="")
    return BuiltProblem(
        study_of({"inputs": INPUTS, "model": {"kind": "table", "file": "runs.csv", "outputs": "y"}}, folder)
    ).table_runs


def test_shuffled_rows_and_columns_give_the_same_answer(tmp_path):
    rows = np.random.default_rng(0).permutation(60)
    tables = runs_of(tmp_path), runs_of(tmp_path, X[rows], Y[rows], (3, 1, 0, 2))
    first, second = (
        stochfem.fit(stochfem.Inputs(INPUTS), table.x, table.outputs["y"], "lar", degree=3) for table in tables
    )
    assert (first.mean, first.sobol(), first.error.cv) == (second.mean, second.sobol(), second.error.cv)
    assert not tables[0].cautions


def changed(row, column, value):
    x = X.copy()
    x[row, column] = value
    return x


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (changed(slice(None), 2, 2 * X[:, 1] - 1), "the columns b and c are collinear"),
        (changed(slice(None), 1, 0.5), "b is the same in every row"),
        (changed(4, 0, 1.2), r"runs.csv:6: a = 1.2 lies outside"),
        (changed(7, slice(None), X[2]), "runs.csv:9: this row has the inputs of row 4"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(tmp_path, x, message):
    with pytest.raises(stochfem.InputError, match=message):
        runs_of(tmp_path, x)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (X * [0.3, 1, 1], "a does not follow its distribution"),
        (changed(slice(None), 2, 0.8 * X[:, 1] + 0.6 * X[:, 2]), "b and c are not correlated as the study says"),
    ],
)
def test_rows_that_do_not_follow_the_inputs_are_a_warning(tmp_path, x, message):
    assert message in runs_of(tmp_path, x).cautions[0].text


def test_a_stray_input_is_named_with_its_row(tmp_path):
    stray = [caution for caution in runs_of(tmp_path, changed(5, 1, -99)).cautions if caution.code == "stray_input"]
    assert "b lies far beyond its distribution in row 7" in stray[0].text
