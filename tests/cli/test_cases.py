"""Ordinary inputs with their right values, and messages whose remedies work when they are followed."""

import re
import shutil

import numpy as np
import pytest
import yaml
from helpers import DATA, NORMAL, model_function

from stochfem.cli import main
from stochfem.core.errors import RunFailed
from stochfem.core.figures import Plot, label, render
from stochfem.study.cases import read_cases


@pytest.fixture
def case(tmp_path, monkeypatch, capsys):
    """Copies a case into the working folder, and returns what runs a command there and gives all that it prints."""

    def enter(name=None):
        if name:
            shutil.copytree(DATA / "cases" / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)

        def stochfem(*words, status=0):
            ended, printed = main(list(words)), "".join(capsys.readouterr())
            assert ended == status, printed
            return printed

        return stochfem

    return enter


def values(printed):
    return {name: float(value) for name, value in re.findall(r"^  (\w+) = (\S+)$", printed, re.MULTILINE)}


def edit(folder, old, new, name="study.yaml"):
    text = (folder / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new))


# A column of height 6 and modulus 600, under a pressure of 10.
PIERS = ["inp-set-scope", "inp-node-defaults", "inp-include", "inp-moved-instance", "inp-surface", "inp-side-elements"]
RIGHT = {
    **{name: {"sink": 0.1} for name in (*PIERS, "msh-two-numbers")},
    "msh-parametric": {"w": 1000 / 1e6},
    # Under its weight: 10 (6 * 3 - 3^2 / 2) / 600
    "inp-elgen": {"sink": 0.225},
    "inp-edge-set-mean": {"by_name": 12, "by_level": 12},
    "flow-thin-random-layer": {"Q": 10 * 5 / (0.6 / 1e-9 + 9.4 / 1e-5)},
    "en-dash": {"spare": 5},
}


@pytest.mark.parametrize("name", RIGHT)
def test_the_right_value_without_a_caution(case, name):
    printed = case(name)("check", "study.yaml")
    assert values(printed) == pytest.approx(RIGHT[name], rel=1e-6, abs=0)
    assert "Warning" not in printed or "cuts through cells" in printed


def test_an_axisymmetric_deck(case, tmp_path):
    stochfem = case("inp-axisymmetric")
    # Lame's tube, held at r = 2: u = p (4 - 1) / (E (4 + 1))
    assert values(stochfem("check", "study.yaml"))["bulge"] == pytest.approx(0.01, rel=0.01)
    edit(tmp_path, "kind: plane", "kind: plane\n  analysis: strain")
    assert "has axisymmetric elements; remove this key" in stochfem("check", "study.yaml", status=2)


def test_the_gap_between_two_footings_of_one_group_is_not_loaded(case):
    stochfem = case("group-gap-loaded")
    assert values(stochfem("check", "gap.yaml")) == pytest.approx(values(stochfem("check", "gap_ok.yaml")))


@pytest.mark.parametrize("study", ["nonconf.yaml", "nonconf_flow.yaml"])
def test_regions_that_touch_unjoined_are_refused(case, study):
    assert re.search(r"do not match, from \(\S+, 2\) to", case("unjoined-interface")("check", study, status=2))


def test_a_discharge_inside_the_mesh(case):
    found = values(case("discharge-interior-line")("check", "study.yaml"))
    assert found["Qmid"] == found["Q"] > found["Qs"] > 0


def test_a_file_saved_with_all_elements(case, tmp_path):
    stochfem = case("msh-save-all")
    assert "(Mesh.SaveAll)" in (printed := stochfem("check", "study.yaml", status=2))
    assert "write 'curve 1'" in printed
    edit(tmp_path, '"1"', "curve 1")
    edit(tmp_path, '"2"', "{y: 1}")
    assert values(stochfem("check", "study.yaml"))["w"] == pytest.approx(1e-3)


def test_the_remedy_for_a_field_out_of_range(case, tmp_path):
    def solve_far_out():
        joint, outputs = model_function(read_cases(tmp_path / "study.yaml")[0].study)
        return outputs(np.outer([-4, 4], np.eye(joint.size)[0]))["sink"]

    case("field-truncate-advice")
    with pytest.raises(RunFailed, match="give the field Ek 'distribution: lognormal'"):
        solve_far_out()
    edit(tmp_path, "distribution: normal", "distribution: lognormal")
    edit(tmp_path, "nu: 0", "nu: Ek/2000")
    with pytest.raises(RunFailed, match="bound it, as in") as failure:
        solve_far_out()
    edit(tmp_path, "Ek/2000", re.search(r"'clip.*'", str(failure.value))[0])
    assert (solve_far_out() > 0).all()


def test_the_remedy_for_a_depth_named_z(case, tmp_path):
    stochfem = case("depth-named-z")
    axes, columns = re.findall(r"'(\w+: [^']*)'", stochfem("check", "study.yaml", status=2))
    edit(tmp_path, "axes: [z]", axes)
    edit(tmp_path, "file: probe.csv", f"file: probe.csv, {columns}")
    assert "the sign of a depth" in stochfem("check", "study.yaml")
    (tmp_path / "probe.csv").write_text(re.sub(r"(?m)^(?=\d)", "-", (tmp_path / "probe.csv").read_text()))
    assert "outside" not in stochfem("check", "study.yaml")


def test_the_remedy_for_a_marker_of_failed_runs(case, tmp_path):
    stochfem = case("failed-run-marker")
    printed = stochfem("check", "study.yaml")
    assert "sag is -1 in rows 9, 11, 12, 14, 16, 19, 21, 34, 37 and 41" in printed
    edit(tmp_path, "kind: table", "kind: table, " + re.search(r"'(missing: .*?)'", printed)[1])
    printed = stochfem("check", "study.yaml")
    assert "40 runs, of which 10 lack an output" in printed
    assert "Warning" not in printed


def test_the_remedy_for_a_marker_among_readings(case, tmp_path):
    stochfem, fit = case("hash-labels"), ["fit-field", "obs.csv", "--kernel", "exponential"]
    with (tmp_path / "obs.csv").open("a") as file:
        file.write("#11,11,-9999\n#12,12,-9999\n")
    option = re.search(r"rows 12 and 13, .* add (--missing\S+)\.", stochfem(*fit))[1].replace("'", "")
    printed = stochfem(*fit, option)
    assert "from 10 values" in printed
    assert yaml.safe_load(re.search(r"observations: .*", printed)[0])["observations"]["missing"] == [-9999]


def test_the_remedy_for_readings_that_contradict_the_kernel(case, tmp_path):
    stochfem = case("kriging-overshoot")
    error = re.search(
        r"3, 4, 5 and 6 of close.csv .*22,190 on 6 values.*such as (\S+)\.", stochfem("check", "study.yaml")
    )
    edit(tmp_path, "close.csv", f"close.csv, error: {error[1]}")
    printed = stochfem("check", "study.yaml")
    assert "neighbours" not in printed
    assert all(41 < value < 60 for value in values(printed).values())


@pytest.mark.parametrize(
    ("name", "words", "expected"),
    [
        ("hash-labels", ["obs.csv"], "from 10 values"),
        (
            "blank-readings",
            ["probe.csv", "--column", "value=sleeve"],
            "(?s)from 27 values.*skipped 3 without a reading",
        ),
        ("xlsx-nbsp", ["probe.xlsx"], r"(?s)from 30 values.*mean: [56]\d{3}\."),
    ],
)
def test_tables_from_the_field(case, name, words, expected):
    assert re.search(expected, case(name)("fit-field", *words, "--kernel", "exponential"))


def test_the_headings_that_are_offered_are_the_real_ones(case):
    stochfem = case("semicolon-suggestion")
    assert "--column depth=Tiefe --column value=Spitze" in stochfem("fit-field", "probe.csv")
    refusal = stochfem("fit-field", "probe.csv", "--column", "depth=Tiefe", status=2)
    assert refusal.endswith("use one of Tiefe[m], Spitze[MPa], Mantel[MPa]\n")
    columns = ["--column", "y=Tiefe[m]", "--column", "value=Spitze[MPa]"]
    assert "from 30 values" in stochfem("fit-field", "probe.csv", *columns, "--kernel", "exponential")


@pytest.mark.slow
def test_labels_that_start_with_an_underscore(case, tmp_path):
    case("label-underscore")("run", "study.yaml")
    assert "_coarse" in (tmp_path / "results" / "study" / "tables" / "variants_c.csv").read_text()


@pytest.mark.filterwarnings("error")
def test_no_label_breaks_a_figure():
    rng, pieces = (
        np.random.default_rng(0),
        ["_", "$", "\\", "^", "{", "\\frac", "\n", "\0", "%", "a" * 90, "\u5730", ""],
    )
    texts = ["".join(rng.choice(pieces, 3)) for _ in range(60)] + pieces

    def draw(figure):
        axes = figure.subplots()
        for text in texts:
            axes.plot([0, 1], label=label(text, text))
        assert len(axes.get_legend_handles_labels()[1]) == len(texts)
        axes.legend().set_in_layout(False)

    assert render(Plot("labels", "", "", {}, draw))["png"].startswith(b"\x89PNG")


FIELD = {"distribution": "normal", "mean": 1, "std": 1, "kernel": "gaussian", "length": 1e-6, "domain": [0, 1]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fields": {"E": FIELD}}, "length: this is 1/1,000,000 of the domain"),
        ({"fields": {"E": FIELD | {"terms": 5, "kernel": "matern32"}}}, "length: this is 1/1,000,000 of the domain"),
        ({"reliability": {"output": "y", "above": 4, "methods": "subset", "samples": 1e9}}, "keeps a level in memory"),
        ({"variants": {f"v{k}": {} for k in range(5000)}}, "this has 5,000 entries; give at most 500"),
        ({"model": {"kind": "formula", "outputs": {"y": "a \u00f7 2"}}}, "division sign"),
    ],
)
def test_what_is_past_a_limit_is_refused_before_any_run(case, tmp_path, changes, message):
    study = {"inputs": {"a": NORMAL}, "model": {"kind": "formula", "outputs": {"y": "a"}}} | changes
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    assert message in case()("run", "study.yaml", status=2)
    assert not (tmp_path / "results").exists()


def test_check_takes_a_skewed_field_at_its_mean(case, tmp_path):
    field = "{distribution: lognormal, mean: 30, cov: 0.8, kernel: gaussian, length: 2, domain: [0, 4], terms: 2}"
    (tmp_path / "study.yaml").write_text(f"fields: {{E: {field}}}\nmodel: {{kind: formula, outputs: {{y: 60/E(1)}}}}")
    assert values(case()("check", "study.yaml")) == {"y": pytest.approx(2)}
