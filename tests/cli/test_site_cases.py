"""Site files as the industry writes them, through `stochfem fit-field`."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import DATA
from site_files import ags3, ags4, read

from stochfem.cli import main

QUICK = ["--error", "--kernel", "exponential", "--distribution", "normal"]
VANE = ["--column", "value=IVAN_IVAN"]


@pytest.fixture
def fit_field(tmp_path, monkeypatch, capsys):
    """Runs the command in the working folder, after copying a case there, and returns its output and its messages."""
    monkeypatch.chdir(tmp_path)

    def run(*words, case=None, status=0):
        if case:
            shutil.copytree(DATA / "cases" / case, tmp_path, dirs_exist_ok=True)
        ended = main(["fit-field", *words])
        printed = capsys.readouterr()
        assert ended == status, printed
        return printed

    return run


def field_of(printed):
    return yaml.safe_load(printed.out)["fields"]["E"]


def test_refusals_of_a_standard_penetration_test_are_lower_bounds(fit_field):
    words = ["site.ags", "--column", "value=ISPT_NVAL", *QUICK]
    as_bounds = fit_field(*words, case="ags-spt-refusal")
    assert "took 6 of 24 readings as bounds" in as_bounds.err and "skipped" not in as_bounds.err
    left_out = fit_field(*words, "--missing=>50")
    assert "bounds_left_out" in left_out.err and field_of(as_bounds)["mean"] > field_of(left_out)["mean"] + 3


def test_columns_match_by_their_quantity_number(fit_field):
    printed = fit_field("a.gef", "b.gef", "--column", "value=2", *QUICK, case="gef-columns-by-position")
    resistances = [np.loadtxt(name, delimiter=";", usecols=k) for name, k in (("a.gef", 1), ("b.gef", 2))]
    assert field_of(printed)["mean"] == pytest.approx(np.mean(resistances), rel=0.05)


def test_one_blank_depth_of_a_specimen_moves_no_other(fit_field):
    words = ["--column", "value=TRIT_CU", "--trend", "y", *QUICK]
    full, one_blank = (
        field_of(fit_field(name, *words, case="ags-specimen-depth")) for name in ("full.ags", "one_blank.ags")
    )
    assert full | {"observations": None} == one_blank | {"observations": None}


def test_depths_in_feet_under_a_level_in_metres(tmp_path):
    text = (DATA / "cases/ags-units/site.ags").read_text()
    levels = read(tmp_path, {"site.ags": text}, "columns: {value: IVAN_IVAN}").columns["y"]
    assert levels.min() == pytest.approx(-2.0, abs=0.01)


def test_a_hole_that_stands_twice_is_refused_by_name(fit_field):
    assert "for the hole BH1, it stands twice in LOCA" in fit_field("site.ags", *VANE, case="ags-joined", status=2).err
    assert "from 12 values" in fit_field("site.ags", *VANE, *QUICK, "--where", "hole=BH2").out


@pytest.mark.parametrize(
    ("case", "words"), [("ags-concatenated", ["--where", "LOCA_TYPE=CP"]), ("ags-null-level", ["--ground-level", "0"])]
)
def test_no_reading_is_lost(fit_field, case, words):
    assert "from 24 values" in fit_field("site.ags", *VANE, *QUICK, *words, case=case).out


def test_levels_on_two_datums(fit_field):
    words = ["nap.gef", "taw.gef", "--column", "value=qc", *QUICK]
    assert "Their datum is TAW, but that of A is NAP" in fit_field(*words, case="gef-datums").err
    assert "uncertain_place" not in fit_field(*words, "--ground-level", "0").err


def test_a_void_depth_skips_one_scan(fit_field):
    printed = fit_field("corr.gef", "--column", "value=qc", *QUICK, case="gef-void-depth")
    assert "skipped 1 with a reading but no depth (row 19)" in printed.err


def test_a_printed_export_keeps_each_value_under_its_heading(fit_field, tmp_path):
    assert "Pore 2" in fit_field("cone.asc", case="cone-export").out
    assert "from 30 values" in fit_field("cone.asc", "--column", "depth=Depth", "--column", "value=Cone", *QUICK).out
    scans = [line.split() for line in Path("cone.asc").read_text().splitlines()[-30:]]
    pressures = read(tmp_path, {}, "file: cone.asc, columns: {depth: Depth, value: Pore 2}").columns["value"]
    frictions = read(tmp_path, {}, "file: cone.asc, columns: {depth: Depth, value: Friction}").columns["value"]
    assert pressures.tolist() == [float(cells[-1]) for cells in scans]
    assert frictions.tolist() == [float(cells[3]) for cells in scans if len(cells) == 5]


def test_a_test_result_is_suggested(fit_field):
    assert "--column value=IVAN_IVAN" in fit_field("site.ags", case="ags-suggests-depth").out.splitlines()[-1]


def test_a_file_without_readings_is_told_so(fit_field):
    assert "no readings of a test" in fit_field("site.ags", case="ags3-taken-for-ags4", status=2).err


LIMITS = ("LOCA_ID SAMP_TOP LLPL_LL", *((hole, k, 40 + 7 * k % 11) for hole in "AB" for k in range(6)))
SULPHATES = [("A", k, code, 3 + 7 * k % 11) for code in ("WS", "PH") for k in range(12 if code == "WS" else 3)]


@pytest.mark.parametrize(
    ("groups", "options"),
    [
        ({"LLPL": LIMITS, "LOCA": ("LOCA_ID LOCA_GL", ("A", 5), ("B", ""))}, "value=LLPL_LL --ground-level 0"),
        ({"LLPL": (*LIMITS, ("A", 9, "NP"))}, "value=LLPL_LL --missing=NP"),
        ({"LLPL": LIMITS, "IVAN": ("LOCA_ID IVAN_DPTH IVAN_IVAN", ("A", 1, 20))}, "value=LLPL_LL --trend"),
        ({"GCHM": ("LOCA_ID SAMP_TOP GCHM_CODE GCHM_RESL", *SULPHATES)}, "value=GCHM_RESL --where GCHM_CODE=WS"),
    ],
)
@pytest.mark.parametrize("write", [ags3, ags4])
def test_the_suggested_command_has_what_it_needs_to_run(fit_field, write, groups, options):
    Path("site.ags").write_text(write(**groups))
    command = fit_field("site.ags").out.splitlines()[-1]
    assert options in command
    assert "from 12 values" in fit_field(*shlex.split(command)[2:], *QUICK).out


def test_too_few_results_are_listed_with_the_reason_and_no_command(fit_field):
    Path("site.ags").write_text(ags4(LLPL=LIMITS[:2]))
    listing = fit_field("site.ags").out
    assert "LLPL_LL" in listing and "--error" not in listing and "too few values" in listing
