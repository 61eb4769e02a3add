"""`stochfem fit-inputs`: what it takes from a table, what it says, and that its block runs."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import summary_of
from pytest import approx

from stochfem.cli import main
from stochfem.cli.fit_inputs import command
from stochfem.cli.fit_inputs.choosing import valid_name
from stochfem.numerics.probability.copula_families import copula_block
from stochfem.study.cases import read_cases

U = np.random.default_rng(0).standard_normal((200, 4))
STRENGTHS = np.round(400 * np.exp(0.1 * U[:25, 0]), 1)


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "figure" not in request.node.name:
        monkeypatch.setattr(command, "save", lambda plot, path: None)


@pytest.fixture
def run(capsys):
    def run(*words, status=0):
        assert main(words) == status
        return capsys.readouterr()

    return run


def table(path="tests.csv", **columns):
    pd.DataFrame(columns).to_csv(path, index=False)


def pasted(block, formula):
    """Return the study that a user gets by pasting the block above a model."""
    Path("study.yaml").write_text(f"{block}model: {{kind: formula, outputs: {{y: {formula}}}}}\n", encoding="utf-8")
    return read_cases(Path("study.yaml"))[0].study


def test_counters_labels_and_constants_are_left_out_and_named(run):
    labels = np.random.default_rng(0).integers(1000, 9999, 25)
    table(n=np.arange(25), t=10 * np.arange(25), **{"Heat no.": labels}, lab="A", grade=355, fy=STRENGTHS)
    out, err = run("fit-inputs", "tests.csv")
    assert list(yaml.safe_load(out)["inputs"]) == ["fy"]
    assert "n (it counts the rows), t (it counts the rows), Heat no. (a label), lab (not numbers), grade (always" in err
    assert "fit-field" not in err


@pytest.mark.parametrize(
    ("heading", "name"),
    [("Yield stress [MPa]", "Yield_stress"), ("28 d", "column_28_d"), ("%", "column"), ("or", "or_"), ("φ'", "φ")],
)
def test_a_heading_becomes_a_name(heading, name):
    assert valid_name(heading) == name


def test_a_block_with_awkward_headings_paths_and_sheets_reads_the_same_values(run):
    headings = ["f'c: 7 #d, {wet} [MPa]", "28 d", "null", "w [mm]", "w [in]", "1e3 x", "pi", "Größe", "on"]
    values = 30 + np.random.default_rng(2).standard_normal((12, len(headings)))
    path = Path("lab: 'A' #1") / "tests, [new].xlsx"
    path.parent.mkdir()
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(values, columns=headings).to_excel(book, sheet_name="2024", index=False)
        pd.DataFrame({"on": STRENGTHS}).to_excel(book, sheet_name="no, #2", index=False)
    out, _ = run("fit-inputs", str(path), "--distribution", "normal")
    study = pasted(out, "+".join(yaml.safe_load(out)["inputs"]))
    means = [marginal.moments[0] for marginal in study.joint().marginals]
    assert means == approx([*values.mean(axis=0), STRENGTHS.mean()])


def test_headings_that_are_numbers_are_not_taken_for_values_in_silence(run):
    table(fy=STRENGTHS, **{"28": U[:25, 1]})
    assert "28 (a heading that is a whole number" in run("fit-inputs", "tests.csv", "--distribution=normal").err
    table(mix="A", **{"7": STRENGTHS, "28": U[:25, 1]})
    assert "first row counts as results" in run("fit-inputs", "tests.csv", "--distribution=normal").err


def test_the_decimals_of_a_list_without_a_heading_are_not_taken_for_a_column(run):
    Path("tests.csv").write_text("\n".join(map(str, STRENGTHS)).replace(".", ","))
    assert "add a row of headings" in run("fit-inputs", "tests.csv", status=2).err


def test_the_options_are_carried_into_the_block(run):
    cells = [*STRENGTHS[:22], -999, "NP", ">500"]
    table(Yield=cells * 2, Grade=["S355"] * 25 + ["S235"] * 25, t=[*U[:50, 1]])
    words = "--column fy=Yield --where Grade=S355 --where t=-9: --missing=-999,NP --transform fy=value*1e6"
    out, err = run("fit-inputs", "tests.csv", *words.split())
    data = pasted(out, "fy").data_inputs["fy"]
    assert data.values == approx(1e6 * np.sort([*STRENGTHS[:22], 500]))
    assert "23 values, 1 of them only bounds" in err


def test_few_values_leave_the_tails_open_and_many_do_not(run):
    table(few=30 * np.exp(0.25 * U[:12, 0]))
    out, err = run("fit-inputs", "tests.csv")
    assert "tails open: few (lower and upper)" in err
    assert (out + err).count("open") == 1
    table(many=np.random.default_rng(0).gumbel(30, 3, 300))
    out, err = run("fit-inputs", "tests.csv")
    assert yaml.safe_load(out)["inputs"]["many"]["distribution"] == "gumbel"
    assert "open" not in err


def test_unsorted_depths_are_positions_unless_they_are_those_of_beams_or_snow(run):
    depths = np.exp(U[:30, 0])
    table(**{"Depth [m]": depths, "Snow depth [m]": depths[::-1], "Specimen depth [m]": 0.5 + 0.01 * U[:30, 1]})
    out, _ = run("fit-inputs", "tests.csv", "--distribution", "lognormal")
    assert list(yaml.safe_load(out)["inputs"]) == ["Snow_depth", "Specimen_depth"]


def test_a_dependent_pair_gets_its_copula_and_its_figure(run):
    z = copula_block("clayton", -0.6, rotation=270).to_dependent(U[:, :2])
    table(b=z[:, 0], a=[np.nan, *z[1:, 1]], c=U[:, 2])
    out, err = run("fit-inputs", "tests.csv", "--distribution", "normal", "--plot", "fits.pdf")
    (copula,) = pasted(out, "a + b + c").copulas
    assert (copula.family, copula.inputs, copula.rotation) == ("clayton", ["b", "a"], 270)
    assert copula.tau == approx(-0.6, abs=0.06)
    assert "in 199 rows" in err
    assert Path("fits.pdf").read_bytes().startswith(b"%PDF")


def test_few_pairs_leave_the_joint_tail_open(run):
    table(a=U[:25, 0], b=U[:25, 0] + U[:25, 1])
    assert "leave the joint tail of a and b open" in run("fit-inputs", "tests.csv", "--distribution", "normal").err


def linked_table():
    """Each two of a, b and c have a correlation of 0.5, and d is a in another unit."""
    a, b, c = (U[:, :3] + U[:, 3:]).T
    table(a=a, b=b, c=c, d=25.4 * a)


def test_three_linked_columns_get_a_valid_correlation(run):
    linked_table()
    out, err = run("fit-inputs", "tests.csv", "--distribution", "normal")
    study = pasted(out, "a + b + c + d")
    study.joint()
    assert [value for *_, value in study.correlation.pairs] == approx([0.5, 0.5, 1, 0.5, 0.5, 0.5], abs=0.12)
    assert "extremes seldom coincide" in err
    assert "a and d move almost exactly together" in err


@pytest.mark.slow
def test_the_block_runs_and_gives_the_scatter_of_the_rows(run, tmp_path):
    linked_table()
    out, _ = run("fit-inputs", "tests.csv", "--column", "a", "b", "c")
    summary = summary_of(yaml.safe_load(out) | {"model": {"kind": "formula", "outputs": {"y": "a + b + c"}}}, tmp_path)
    assert summary.outputs["y"].std == approx((U[:, :3] + U[:, 3:]).sum(axis=1).std(), rel=0.03)


def test_a_column_that_cannot_be_read_is_named_and_refused_only_if_it_was_asked_for(run):
    table(fy=STRENGTHS, fu=[*STRENGTHS[:24], "broke"])
    assert re.search("fu is left out.*tests.csv:26", run("fit-inputs", "tests.csv").err)
    assert "tests.csv:26" in run("fit-inputs", "tests.csv", "--column", "fy", "fu", status=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--column fy=Yeild", "--column fy=Yield"),
        ("--column 2a=Yield", "cannot be an input's name"),
        ("--column a=Yield a=few", "given twice"),
        ("--column few", "at least 4 measured values"),
        ("--distribution normall", "did you mean 'normal'"),
        ("--transform fy=value*2", "no input is named 'fy'"),
    ],
)
def test_bad_options_are_refused(run, words, message):
    table(Yield=STRENGTHS, few=[1.5, 3, 2] + [np.nan] * 22)
    assert message in run("fit-inputs", "tests.csv", *words.split(), status=2).err


@pytest.mark.parametrize(
    ("others", "words", "status"),
    [({"lab": "A"}, [], 0), ({}, [], 2), ({}, ["--column", "value=Yield stress", "--missing=-9"], 2)],
)
def test_fit_field_gives_a_command_that_works_for_a_table_without_positions(run, others, words, status):
    table("my tests.csv", **others, **{"Yield stress": STRENGTHS})
    advice = "".join(run("fit-field", "my tests.csv", *words, status=status)).splitlines()[-1]
    assert "Yield_stress:" in run(*shlex.split(advice)[1:]).out


def test_a_table_with_depths_points_to_fit_field(run):
    table(Depth=np.sort(U[:25, 1] + 5), Su=STRENGTHS)
    _, err = run("fit-inputs", "tests.csv")
    assert "Depth (a position)" in err
    assert "try: stochfem fit-field tests.csv" in err
