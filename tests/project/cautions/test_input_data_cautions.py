"""Each caution on an input's data: files that draw it alone, and nearby ones that draw none."""

import numpy as np
import pandas as pd
import pytest
from helpers import study_of

from stochfem.study.built import BuiltProblem

NOISE = np.random.default_rng(0).standard_normal(80)
TESTS = (400 + 20 * NOISE[:20]).round()
SOUNDING = 400 + 10 * np.convolve(NOISE, np.ones(4), "valid")
SKEWED = np.exp(0.7 * NOISE)

PAIRS = {
    "summary_row": (("normal", [*TESTS, TESTS.mean().round(2)]), ("normal", [*TESTS, TESTS.mean().round()])),
    "blank_labels": tuple(("normal", {"Grade": ["S355", blank] * 10, "Yield": TESTS}) for blank in ("", "-")),
    "repeated_tests": (("normal", TESTS[:10], TESTS), ("normal", TESTS[:10], TESTS[10:])),
    "correlated_values": (("normal", SOUNDING), ("normal", np.sort(SOUNDING))),
    "rejected_family": (("normal", SKEWED), ("lognormal", SKEWED)),
}


def codes_of(folder, distribution, *columns):
    files = [f"{i}.csv" for i in range(len(columns))]
    data = {"file": files}
    for file, values in zip(files, columns, strict=True):
        table = pd.DataFrame(values if isinstance(values, dict) else {"Yield": values})
        table.to_csv(folder / file, index=False)
        if "Grade" in table:
            data["where"] = {"Grade": "S355"}
    study = {
        "inputs": {"fy": {"distribution": distribution, "data": data}},
        "model": {"kind": "formula", "outputs": {"r": "fy"}},
    }
    return [caution.code for caution in BuiltProblem(study_of(study, folder)).cautions()]


@pytest.mark.parametrize("code", PAIRS)
def test_data_draw_the_caution_and_their_neighbours_do_not(tmp_path, code):
    raising, quiet = PAIRS[code]
    assert codes_of(tmp_path, *raising) == [code]
    assert codes_of(tmp_path, *quiet) == []
