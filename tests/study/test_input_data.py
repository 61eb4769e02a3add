"""Inputs that are fitted to data: what is read, what is refused, and what decides the key of the runs."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
import yaml
from helpers import ROOT, Project, study_of, summary_of

import stochfem
from stochfem.core.errors import InputError
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.plan import Plan
from stochfem.readers.site.sample_checks import serial_correlation
from stochfem.report.inputs import input_rows
from stochfem.study import fitted_data
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import read_cases

VALUES = [355, 362, 371, 349, 380, 366, 358, 390, 344, 362]
YIELD = {"file": "tests.csv", "column": "Yield"}


def lines(values, heading="Specimen,Yield\n", label="S{},"):
    return heading + "".join(f"{label.format(i)}{value}\n" for i, value in enumerate(values))


def study(data=YIELD, distribution="lognormal", **keys):
    inputs = {"fy": {"distribution": distribution, "data": data, **keys}, "k": 2}
    return {"inputs": inputs, "model": {"kind": "formula", "outputs": {"r": "k * fy"}}}


def read(folder, text, *arguments, **keys):
    (folder / "tests.csv").write_text(text)
    return study_of(study(*arguments, **keys), folder)


def test_a_lognormal_fit_has_the_moments_of_the_logarithms(tmp_path):
    """Maximum likelihood in closed form. The value 362 stands twice, and counts twice."""
    fitted = read(tmp_path, lines(VALUES))
    marginal = fitted.joint().marginals[0]
    assert [marginal.log_mean, marginal.log_std] == pytest.approx([np.log(VALUES).mean(), np.log(VALUES).std()])
    assert input_rows(fitted)[0]["fitted to"] == "10 values"


def test_bounds_and_missing_values_give_the_censored_fit_of_scipy(tmp_path):
    fitted = read(tmp_path, lines([">385", *VALUES, "<350", "", -999]), YIELD | {"missing": -999}, "normal")
    expected = scipy.stats.norm.fit(scipy.stats.CensoredData(VALUES, left=[350], right=[385]))
    assert fitted.joint().marginals[0].moments == pytest.approx(expected, rel=1e-4)
    assert "skipped 2 without a reading (rows 14 and 15)" in BuiltProblem(fitted).notes()[0]


SAME_DATA = {
    "rows in another order": (lines(VALUES[::-1]), YIELD),
    "the only column": (lines(VALUES), "tests.csv"),
    "beside the years": (lines(VALUES, "Year,Yield\n", "199{},"), "tests.csv"),
    "by position": (lines(VALUES), {"file": "tests.csv", "column": 2}),
    "no heading": (lines(VALUES, "", ""), "tests.csv"),
    "one column": (lines([f"{v},0" for v in VALUES], "Report\n\nYield strength\nMPa\n", ""), "tests.csv"),
    "trailing separators": (lines([f"{v};" for v in VALUES], "Yield;\n", ""), "tests.csv"),
    "whole numbers": (lines([f"{v},7" for v in VALUES], "a,b\n", ""), {"file": "tests.csv", "column": 1}),
    "aligned": (lines(VALUES, "Test   Yield\n", "S{}       "), YIELD),
    "a word first": (lines(["broken", *VALUES]), YIELD | {"missing": "broken"}),
    "where": (lines(VALUES, "depth,Yield\n", "1.{},") + "7,900\n", YIELD | {"where": {"depth": {"to": 2}}}),
    "transform": (lines(np.array(VALUES) / 2), YIELD | {"transform": "k * value"}),
    "typed": ("", VALUES),
}


@pytest.mark.parametrize("form", SAME_DATA)
def test_the_key_follows_from_the_values_alone(tmp_path, form):
    assert read(tmp_path, *SAME_DATA[form]).key() == read(tmp_path, lines(VALUES)).key()


def test_a_workbook_and_several_files_give_the_same_key(tmp_path):
    key = read(tmp_path, lines(VALUES)).key()
    pd.DataFrame({"Yield [MPa]": VALUES[:2]}).to_excel(tmp_path / "first.xlsx", index=False)
    assert read(tmp_path, lines(VALUES[2:]), ["first.xlsx", "tests.csv"]).key() == key


def test_a_changed_value_or_side_changes_the_key(tmp_path):
    assert len({read(tmp_path, lines([first, *VALUES])).key() for first in (360, 360.001, ">360", "<360")}) == 4


def test_a_bound_in_the_first_row_of_a_table_without_headings_is_kept(tmp_path):
    assert read(tmp_path, lines([">400", *VALUES], "", ""), "tests.csv").data_inputs["fy"].bound_count == 1


def test_a_column_of_an_ags_file():
    data = {"file": "site.ags", "column": "SCPT_QNET", "where": {"GEOL_GEOL": "CLAY"}}
    fitted = study_of(study(data), ROOT / "config" / "examples" / "cutting").data_inputs["fy"]
    assert [caution.code for caution in fitted.cautions] == ["correlated_values"]


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        (lines([*VALUES, 0, 0]), YIELD, r"tests.csv:12: under Yield \(rows 12 and 13\), 0 is imp.*'missing: \[0\]'"),
        (lines([*VALUES, -999]), YIELD | {"transform": "2 * value"}, r"tests.csv:12: .*'missing: \[-999\]'"),
        ("", [*VALUES, 0], r"data.values\[11\]: 0 is impossible"),
        (lines([355, "", ""]), YIELD, "Yield in tests.csv: .* needs at least .*skipped 2"),
        (lines([355] * 9), YIELD, "no scatter"),
        (lines([">355"] * 9), YIELD, "not counting the bounds"),
        (lines(["broken", *VALUES]), YIELD, "tests.csv:2: the value 'broken' is not a number"),
        (lines(["about 355", *VALUES], "Yield\n", ""), "tests.csv", "tests.csv:2: the value 'about 355'"),
        (lines(VALUES) + "Mean value,364\n", YIELD, "tests.csv:12: this row is a summary"),
        (lines(VALUES, "a,Yield\n", "0.{},"), "tests.csv", "several columns of numbers.*a, Yield"),
        (lines([f"{v},5" for v in VALUES], "", ""), {"file": "tests.csv", "column": 1}, "add a row of headings"),
        (lines(VALUES), {"file": "tests.csv", "column": "Yeild"}, "'column: \"Yield\"'"),
        (lines(VALUES), YIELD | {"where": {"depth": 1}}, "has no column 'depth'"),
        (lines(VALUES), YIELD | {"values": VALUES}, "keep one"),
        ("", list(range(1, 20_002)), "over the limit of 20,000"),
    ],
    ids=range(15),
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, data, message):
    with pytest.raises(InputError, match=f"inputs.fy.*{message}"):
        read(tmp_path, text, data)


def test_arrays_and_dependence_in_the_python_interface():
    inputs = {
        "a": {"distribution": "normal", "data": np.array(VALUES)},
        "b": {"distribution": "gumbel", "data": pd.DataFrame({"b": VALUES}), "truncate": [340, None]},
    }
    x = stochfem.Inputs(inputs, {"kind": "spearman", "pairs": [["a", "b", 0.6]]}).sample(1024)
    assert [x[:, 0].mean(), x[:, 0].std()] == pytest.approx([np.mean(VALUES), np.std(VALUES)], rel=0.01)
    assert x[:, 1].min() > 340
    assert scipy.stats.spearmanr(x).statistic == pytest.approx(0.6, abs=0.02)


def test_a_family_of_scipy_in_a_copula_is_stored_without_its_table(tmp_path):
    (tmp_path / "tests.csv").write_text(lines(VALUES))
    data = study(YIELD | {"transform": "value * c"}, "scipy.truncnorm", parameters={"a": -9, "b": "inf"})
    data["inputs"] |= {"c": 10, "q": {"distribution": "gumbel", "data": VALUES}}
    data["model"]["outputs"] = {"r": "k * fy - q"}
    fitted = study_of(data | {"copulas": [{"family": "clayton", "inputs": ["fy", "q"], "tau": 0.5}]}, tmp_path)
    (tmp_path / "tests.csv").unlink()
    stored = study_of(json.loads(json.dumps(fitted.plain(), allow_nan=False)))
    assert stored.key() == fitted.key()
    # The cut lies so far out that the fit is a normal one.
    assert stored.joint().marginals[0].moments == pytest.approx([10 * np.mean(VALUES), 10 * np.std(VALUES)], rel=1e-4)
    assert stored.names_used_by_inputs == {"c"}


def test_inputs_from_the_same_rows_are_paired(tmp_path):
    rows = [f"{'AB'[i % 2]},{value},{'' if i == 3 else value + 9}" for i, value in enumerate(VALUES)]
    (tmp_path / "tests.csv").write_text("\n".join(["Steel,Yield,Tensile", *rows]))
    shutil.copy(tmp_path / "tests.csv", tmp_path / "other.csv")

    def paired(first, second):
        both = study(first)
        both["inputs"]["fu"] = {"distribution": "normal", "data": second}
        return study_of(both, tmp_path).paired_data

    assert paired(YIELD, YIELD | {"column": "Tensile"}) == [{"fy", "fu"}]
    assert paired(YIELD, YIELD | {"file": "other.csv"}) == []
    assert paired(YIELD | {"where": {"Steel": "A"}}, YIELD | {"where": {"Steel": "B"}}) == []


def test_columns_that_move_to_separate_files_keep_their_runs_but_not_their_answers(tmp_path):
    cases = []
    for file in ("tests.csv", "other.csv"):
        (tmp_path / file).write_text(lines(VALUES))
        both = study()
        both["inputs"]["fu"] = {"distribution": "normal", "data": file}
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(both))
        cases.append(Plan([tmp_path / "study.yaml"], tmp_path / "results").cases["study"])
    assert cases[0].problem == cases[1].problem
    assert not any(job in cases[1].jobs for job in cases[0].jobs)


def test_a_variant_adds_data_changes_them_or_removes_them(tmp_path):
    (tmp_path / "tests.csv").write_text(lines(VALUES))
    base = study("tests.csv")
    base["inputs"]["q"] = {"distribution": "normal", "mean": 1, "cov": 0.1}
    variants = {
        "added": {"inputs": {"q": {"data": "tests.csv"}}},
        "fewer": {"inputs": {"fy": {"data": {"missing": 390}}}},
        "typed": {"inputs": {"fy": {"data": {"values": VALUES[:5]}}}},
        "stated": {"inputs": {"fy": {"data": None, "mean": 355, "cov": 0.07}}},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(base | {"variants": variants}, sort_keys=False))
    _, added, fewer, typed, stated = (case.study for case in read_cases(tmp_path / "study.yaml"))
    assert added.inputs["q"].marginal().moments == pytest.approx([np.mean(VALUES), np.std(VALUES)])
    assert [len(each.data_inputs["fy"].values) for each in (fewer, typed)] == [9, 5]
    assert not stated.data_inputs


@pytest.mark.parametrize(("change", "is_kept"), [(1e-6, True), (1e-2, False)])
def test_an_optimiser_that_ends_elsewhere_keeps_the_stored_distribution(tmp_path, monkeypatch, change, is_kept):
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study(VALUES)))
    first = Plan([tmp_path / "study.yaml"], tmp_path / "results")
    find_changes(first, False).apply(first.store)
    exact = fitted_data._fit  # noqa: SLF001

    def other_optimiser(*arguments):
        fit = exact(*arguments)
        return replace(fit, stated={key: value * (1 + change) for key, value in fit.stated.items()})

    monkeypatch.setattr(fitted_data, "_fit", other_optimiser)
    before, after = first.cases["study"], Plan([tmp_path / "study.yaml"], tmp_path / "results").cases["study"]
    assert (after.problem == before.problem) == is_kept
    assert (after.study.data_fits["fy"].marginal == before.study.joint().marginals[0]) == is_kept


def test_serial_correlation_is_found_in_a_sounding_and_not_in_separate_or_sorted_tests():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((200, 60))
    assert sum(serial_correlation(row.round(1)) is not None for row in noise) <= 1
    assert serial_correlation(np.sort(noise[0])) is None
    assert serial_correlation(np.sort(noise[:4, :15]).ravel()) is None
    sorted_by_another_column = np.sort(noise[1]) + 0.3 * noise[2]
    assert serial_correlation(sorted_by_another_column) is None
    autoregressive = scipy.signal.lfilter([1], [1, -0.8], noise[:20].ravel())
    assert serial_correlation(autoregressive) == pytest.approx(0.8, abs=0.05)


@pytest.mark.slow
def test_a_rejected_family_puts_the_answers_in_doubt_until_it_is_accepted(tmp_path):
    skewed = np.random.default_rng(0).lognormal(3, 0.8, 60).round(1).tolist()
    rejected = study(skewed, "normal") | {"reliability": [{"output": "r", "above": 120}]}
    summary = summary_of(rejected, tmp_path)
    assert "'distribution: lognormal'" in summary.cautions[0].text
    assert summary.fitted_inputs["fy"].p_value <= 0.01
    assert "rejected_family" in summary.outputs["r"].verdict.doubts
    assert not summary.outputs["r"].probabilities[0].trusted
    summary = summary_of(rejected | {"accept": "rejected_family"}, tmp_path)
    assert "rejected_family" not in summary.outputs["r"].verdict.doubts
    assert summary.outputs["r"].probabilities[0].interval


@pytest.mark.slow
def test_the_runs_outlast_a_new_table_and_the_results_outlast_its_loss(tmp_path):
    project = Project(tmp_path / "first", study() | {"design": {"size": 20}})
    project.write()
    (project.folder / "tests.csv").write_text(lines(VALUES))
    assert project.run() == 20
    fitted = project.summary()["fitted_inputs"]["fy"]
    assert (fitted["distribution"], fitted["count"]) == ("lognormal", 10)
    assert (project.results / "study" / "figures" / "data_fy.png").exists()

    project.folder.rename(tmp_path / "moved")
    project = Project(tmp_path / "moved", project.study)
    (project.folder / "tests.csv").write_text(lines([*VALUES[::-1], ""], "Coupon;Yield [MPa]\n", "C{};"))
    assert project.run() == 0
    assert "skipped 1 without a reading" in (project.results / "study" / "report.html").read_text()
    (project.folder / "tests.csv").write_text(lines([*VALUES, 377]))
    plan = Plan([project.folder / "study.yaml"], project.results)
    assert not plan.store.problem(plan.cases["study"].problem).path.exists()

    (project.folder / "tests.csv").unlink()
    result = stochfem.load(project.results / "study")
    assert result.surrogate("r").predict([[360.0]]) == pytest.approx(720, rel=1e-6)
    assert "tests.csv" in json.dumps(result.summary["fitted_inputs"])


@pytest.mark.parametrize("label", ["S{},", "{},"])
def test_a_heading_that_is_a_number_is_not_taken_for_a_value(tmp_path, label):
    fitted = read(tmp_path, lines(VALUES, "Specimen,28\n", label), {"file": "tests.csv", "column": 2})
    assert sorted(fitted.data_fits["fy"].likelihood.values) == sorted(VALUES)
