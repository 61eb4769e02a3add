"""Each caution on a table of runs: a table that draws it alone, and a nearby one that draws none."""

import numpy as np
import pytest
from helpers import NORMAL, study_of

from stochfem.study.built import BuiltProblem

A, B = np.random.default_rng(0).standard_normal((2, 60))


def runs(a=A, b=B, heading="a", y=(), inputs=(), model=(), **keys):
    """Return the text of a table of y = a + b, and its study. `y` gives other texts for the first of those cells."""
    results = [*y, *(a + b)[len(y) :]]
    text = f"{heading},b,k,y\n" + "".join(
        f"{one},{two},2,{result}\n" for one, two, result in zip(a, b, results, strict=True)
    )
    study = {
        "inputs": {"a": NORMAL, "b": NORMAL} | dict(inputs),
        "model": {"kind": "table", "file": "runs.csv", "outputs": ["y"]} | dict(model),
    }
    return text, study | keys


CORRELATED = 0.8 * A + 0.6 * B

PAIRS = {
    "other_unit": (
        runs(heading="a [mm]", inputs={"a": NORMAL | {"unit": "m"}}),
        runs(heading="a [mm]", inputs={"a": NORMAL | {"unit": "mm"}}),
    ),
    "repeated_value": (runs(y=[-9999] * 3), runs(y=[-9999] * 3, model={"missing": [-9999]})),
    "outlier": (runs(y=[1000]), runs(y=[""])),
    "stray_input": (runs(a=np.r_[8, A[1:]]), runs(a=np.r_[2, A[1:]])),
    "table_distribution": (runs(a=A + 1), runs(a=A + 1, inputs={"a": NORMAL | {"mean": 1}})),
    "table_correlation": (
        runs(b=CORRELATED),
        runs(b=CORRELATED, correlation={"kind": "pearson", "pairs": [["a", "b", 0.8]]}),
    ),
    "table_constant": (runs(inputs={"k": 3}), runs(inputs={"k": 2})),
}


def codes_of(folder, text, study):
    (folder / "runs.csv").write_text(text)
    return [caution.code for caution in BuiltProblem(study_of(study, folder)).cautions()]


@pytest.mark.parametrize("code", PAIRS)
def test_a_table_draws_the_caution_and_its_neighbour_does_not(tmp_path, code):
    raising, quiet = PAIRS[code]
    assert codes_of(tmp_path, *raising) == [code]
    assert codes_of(tmp_path, *quiet) == []
