"""Each caution on an input's data: files that draw it alone, and nearby ones that draw none."""

import numpy as np
import pytest
from helpers import study_of

from stochfem.study.built import BuiltProblem

NOISE = np.random.default_rng(0).standard_normal(80)
TESTS = (400 + 20 * NOISE[:20]).round()
SOUNDING = 400 + 10 * np.convolve(NOISE, np.ones(4), "valid")
SKEWED = np.exp(0.7 * NOISE)

PAIRS = {
    "summary_row": (("normal", [*TESTS, TESTS.mean().round(2)]), ("normal", [*TESTS, TESTS.mean().round()])),
    "repeated_tests": (("normal", TESTS[:10], TESTS), ("normal", TESTS[:10], TESTS[10:])),
    "correlated_values": (("normal", SOUNDING), ("normal", np.sort(SOUNDING))),
    "rejected_family": (("normal", SKEWED), ("lognormal", SKEWED)),
}


def codes_of(folder, distribution, *columns):
    files = [f"{i}.csv" for i in range(len(columns))]
    for file, values in zip(files, columns, strict=True):
        (folder / file).write_text("\n".join(["Yield", *map(str, values)]))
    study = {
        "inputs": {"fy": {"distribution": distribution, "data": files}},
        "model": {"kind": "formula", "outputs": {"r": "fy"}},
    }
    return [caution.code for caution in BuiltProblem(study_of(study, folder)).cautions()]


@pytest.mark.parametrize("code", PAIRS)
def test_data_draw_the_caution_and_their_neighbours_do_not(tmp_path, code):
    raising, quiet = PAIRS[code]
    assert codes_of(tmp_path, *raising) == [code]
    assert codes_of(tmp_path, *quiet) == []


@pytest.mark.parametrize(("blank", "codes"), [("", ["blank_labels"]), ("-", [])])
def test_blank_labels_below_a_wanted_one_draw_a_caution(tmp_path, blank, codes):
    rows = [f"{blank if i % 2 else 'S355'},{value}" for i, value in enumerate(TESTS)]
    (tmp_path / "a.csv").write_text("\n".join(["Grade,Yield", *rows]))
    study = {
        "inputs": {"fy": {"distribution": "normal", "data": {"file": "a.csv", "where": {"Grade": "S355"}}}},
        "model": {"kind": "formula", "outputs": {"r": "fy"}},
    }
    assert [caution.code for caution in BuiltProblem(study_of(study, tmp_path)).cautions()] == codes
