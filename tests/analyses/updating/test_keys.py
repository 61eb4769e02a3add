"""The key `updating`: the readings that an entry stands for, and the error for each mistake."""

import numpy as np
import pytest
import yaml
from helpers import study_of

from stochfem import InputError
from stochfem.analyses.updating.measurements import readings_of
from stochfem.cli import main
from stochfem.pipeline.planning.plan import Plan

STUDY = """
inputs:
  E: {distribution: lognormal, mean: scale, cov: 0.2}
  P: {distribution: normal, mean: 2, cov: 0.2}
  n: {distribution: discrete, values: [1, 2]}
  t: 100
  scale: 2
fields:
  k: {distribution: normal, mean: 1, std: 0.1, kernel: gaussian, length: 1, terms: 1, domain: [0, 1]}
model: {kind: python, function: 'model.py:f', outputs: [s, w], points: {k: [0.5]}}
units: {s: m}
"""
MODEL = "def f(E, P, n, t, k):\n    return {'s': P / E, 'w': [t, n, k[0]]}\n"
TABLE = "plate,day,s,sd\n1,10,1.2,0.1\n2,10,<2,0.2\n1,30,,\n3,30,-999,0.1\n3,100,2.5,0.3\n"
FROM_TABLE = "file: m.csv, column: s, missing: -999"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "m.csv").write_text(TABLE)
    return tmp_path


def text_with(*entries):
    return STUDY + "updating:\n  measurements:\n" + "".join(f"    - {{{entry}}}\n" for entry in entries)


def readings(folder, *entries):
    study = study_of(text_with(*entries), folder)
    # What is stored must give the same readings without the table.
    stored = study_of(study.plain())
    assert stored.measurements == study.measurements
    return readings_of([entry.for_task(study.constants) for entry in stored.measurements], {"s": 1, "w": 3})


def listed(folder, entry):
    found = readings(folder, entry).entries
    return [(each.value, pytest.approx(each.error), each.component, each.side, dict(each.given)) for each in found]


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("output: s, values: 2, error: 1", [(2, 1, None, None, {})]),
        (
            "output: s, values: [-2, null, '>4'], error_cov: 0.1, given: {t: [100, null, 5], P: 3}",
            [(-2, 0.2, None, None, {"P": 3}), (4, 0.4, None, "above", {"P": 3, "t": 5})],
        ),
        ("output: w, values: [1, null, 3], error: [0.1, null, 0.3]", [(1, 0.1, 0, None, {}), (3, 0.3, 2, None, {})]),
        (
            "output: w, values: [[1, null], [3, 4]], component: [3, 1], error: [0.1, 0.2], given: {t: [7, 8]}",
            [(1, 0.1, 2, None, {"t": 7}), (3, 0.1, 2, None, {"t": 8}), (4, 0.2, 0, None, {"t": 8})],
        ),
        ("output: w, values: [1, 2], component: 2, error: 1", [(1, 1, 1, None, {}), (2, 1, 1, None, {})]),
        ("output: w, above: 0, below: 5", [(0, 0, None, "above", {}), (5, 0, None, "below", {})]),
        ("output: w, below: 5, component: [1, 3], error: 2", [(5, 2, 0, "below", {}), (5, 2, 2, "below", {})]),
        (
            f"output: w, {FROM_TABLE}, error: {{column: sd}}, component: {{column: plate}}, "
            "given: {t: {column: day}}",
            [(1.2, 0.1, 0, None, {"t": 10}), (2, 0.2, 1, "below", {"t": 10}), (2.5, 0.3, 2, None, {})],
        ),
        (
            f"output: s, {FROM_TABLE}, error: 1, where: {{day: 10}}, transform: -value, given: {{P: {{column: 1}}}}",
            [(-1.2, 1, None, None, {"P": 1}), (-2, 1, None, "above", {"P": 2})],
        ),
    ],
)
def test_the_readings_of_an_entry(folder, entry, expected):
    assert listed(folder, entry) == expected


def test_each_entry_infers_its_own_error(folder):
    prior = "{distribution: lognormal, mean: 0.1, cov: 0.5}"
    found = readings(folder, f"output: s, values: [2, 3], error: {prior}", f"output: s, values: -4, error_cov: {prior}")
    names = ["error of s (1)", "error of s (1)", "relative error of s (2)"]
    assert [(each.inferred_error, each.error) for each in found.entries] == list(zip(names, [1, 1, 4], strict=True))
    assert found.error_priors[names[0]].moments == pytest.approx((0.1, 0.05))


def test_arrays_are_taken_as_lists(folder):
    entry = {
        "output": "w",
        "values": np.array([[1, np.nan, 3]]),
        "error": np.float64(0.5),
        "given": {"t": np.arange(1)},
    }
    (measurement,) = study_of(yaml.safe_load(STUDY) | {"updating": {"measurements": entry}}, folder).measurements
    assert (measurement.values, measurement.positions, measurement.given) == ([1, 3], [0, 2], {"t": [0, 0]})


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("output: z, values: 1, error: 1", r"\[1\].output: 'z' is not an output"),
        ("output: E, values: 1, error: 1", "as an output too"),
        ("output: s, error: 1", "needs 'values', 'file', 'above' or 'below'"),
        ("output: s, values: 1", "'error' is missing"),
        ("output: s, values: 1, std: 1", "as 'error'"),
        ("output: s, values: 1, above: 0, error: 1", "keep one"),
        ("output: s, values: 1, error: 1, error_cov: 0.1", "keep one"),
        ("output: s, above: 2, below: 1", "swap them"),
        ("output: s, values: [1, 2 mm], error: 1", r"values\[2\]: '2 mm' is not a number"),
        ("output: s, values: [null], error: 1", "every value is null"),
        ("output: s, values: [], error: 1", "empty"),
        ("output: s, values: [1, 0], error_cov: 0.1", "for value 2, the reading is 0"),
        ("output: s, values: 1, error_cov: 10", "0.1 for 10 %"),
        ("output: s, values: 1, error: 0", "must be above 0"),
        ("output: s, values: [1, 2], error: [1]", "has 1 items, and 'values' has 2"),
        ("output: s, values: [1, 2], error: [1, null]", "for value 2, this has null"),
        ("output: s, values: 1, error: {distribution: normal, mean: 1, std: 0.1}", "negative values"),
        ("output: s, values: 1, error: {distribution: lognormal, mean: 1}", "needs mean and std"),
        ("output: s, values: 1, error: {column: sd}", "only a 'file'"),
        ("output: s, values: 1, error: 1, missing: 3", "only for a 'file'"),
        ("output: s, values: [[1, 2]], error: 1", "one plain list"),
        ("output: s, values: 1, error: 1, component: 2", "has no components"),
        ("output: w, values: [1, 2], error: 1", "has 3 components, and a list here has 2"),
        ("output: w, values: [[1, 2, 3], [1]], error: 1", r"values\[2\]: this list has 1"),
        ("output: w, values: 1, error: 1, component: 0", "count them 1, 2, 3"),
        ("output: w, values: 1, error: 1, component: 4", "no component 4"),
        (f"output: w, {FROM_TABLE}, error: 1", "say which was measured"),
        ("output: s, file: m.csv, error: 1", "'column' is missing"),
        (f"output: s, {FROM_TABLE}, error: [1, 1, 1]", "name a column"),
        ("output: s, file: m.csv, column: day, error: {column: sd}", "m.csv:4: this row has a reading but no number"),
        (f"output: s, {FROM_TABLE}, error: 1, given: {{t: {{column: days}}}}", r"given.t: .*days"),
        ("output: s, above: 0, given: {t: [1, 2]}", "a bound takes one number"),
        ("output: s, above: 0, given: {t: null}", "has no value"),
        ("output: s, above: 0, given: {p: 1}", "did you mean 'P'"),
        ("output: s, above: 0, given: {k: 1}", "is a field"),
        ("output: s, above: 0, given: {scale: 1}", "same in every run"),
        ("output: s, above: 0, given: {n: 3}", "is never 3"),
        (f"output: s, values: {[1] * 5001}, error: 1", "over the limit of 5,000"),
        (f"output: s, values: {[1] * 51}, error: 1, given: {{t: {list(range(51))}}}", "over the limit of 50"),
    ],
    ids=lambda text: text[:50],
)
def test_a_mistake_is_named(folder, entry, message):
    with pytest.raises(InputError, match=message):
        readings(folder, entry)


@pytest.mark.slow
def test_a_noisy_model_is_refused(folder):
    (folder / "model.py").write_text(MODEL.replace("k):", "k, seed):"))
    (folder / "study.yaml").write_text(text_with("output: s, above: 0"))
    with pytest.raises(InputError, match=r"updating: .* noise of its own"):
        Plan([folder / "study.yaml"], folder / "results").check()


@pytest.mark.slow
def test_check_gives_the_line_of_readings_that_do_not_fit_a_vector(folder, capsys):
    text = text_with("output: s, above: 0", "output: w, values: [1, 2], error: 1")
    (folder / "study.yaml").write_text(text)
    assert main(["check", str(folder / "study.yaml")]) != 0
    assert f"study.yaml:{len(text.splitlines())}: updating.measurements[2].values" in capsys.readouterr().err


def test_only_a_changed_number_in_the_table_changes_the_task(folder):
    (folder / "study.yaml").write_text(text_with(f"output: s, {FROM_TABLE}, error: 1"))

    def jobs(table):
        (folder / "m.csv").write_text(table)
        return set(Plan([folder / "study.yaml"], folder / "results").cases["study"].jobs)

    first = jobs(TABLE)
    assert jobs("Plate readings\n" + TABLE.replace(",", ";")) == first
    assert [name.stage for name in jobs(TABLE.replace("2.5", "2.6")) - first] == ["updating"]


def test_check_refuses_a_given_value_at_which_the_model_fails(tmp_path, capsys):
    (tmp_path / "study.yaml").write_text(
        "inputs: {a: {distribution: normal, mean: 1, std: 1}, t: 1}\n"
        "model: {kind: formula, outputs: {y: a*log(t)}}\n"
        "updating: {measurements: {output: y, values: [0, 1], error: 1, given: {t: [0, 3]}}}\n"
    )
    assert main(["check", str(tmp_path / "study.yaml")]) != 0
    assert "study.yaml:3: updating.measurements" in (message := capsys.readouterr().err)
    assert "the model fails with t = 0" in message


def test_a_name_in_the_column_of_components_is_refused_only_beside_a_reading(folder):
    entry = f"output: w, {FROM_TABLE}, error: 1, component: {{column: plate}}"
    (folder / "m.csv").write_text(TABLE + "plate 2 was lost,,,\n")
    assert len(readings(folder, entry).entries) == 3
    (folder / "m.csv").write_text(TABLE + "SP4,100,1,1\n")
    with pytest.raises(InputError, match=r"m\.csv:7: 'SP4' under plate"):
        readings(folder, entry)
