"""The syntax of AGS3 and AGS4, faults that are not needed, and results that are bounds."""

import numpy as np
import pytest
from site_files import ags3, ags4, read, rows

from stochfem.core.errors import InputError
from stochfem.readers import cells
from stochfem.readers.site import files, format_tables

HOLES = ("LOCA_ID LOCA_GL:m LOCA_TYPE", ("A", 5, "CP"), ("B", 7, "CP+RC"))
VANES = ("LOCA_ID IVAN_DPTH:m IVAN_IVAN:kPa IVAN_REM", ("A", 1, 11, "soft"), ("B", 2, 21, "firm"))
STRATA = ("LOCA_ID GEOL_TOP:m GEOL_BASE:m GEOL_DESC GEOL_LEG", ("A", 0, 9, "Clay", 201), ("B", 0, 9, "Silt", 301))
SITE = ags4(LOCA=HOLES, GEOL=STRATA, IVAN=VANES)
VANE = "columns: {value: IVAN_IVAN}"


def random_site(rng):
    """Return the groups of a site with awkward prose, and the level and the value of each reading."""
    levels = {f"BH {k}": round(rng.uniform(-5, 50), 2) for k in range(rng.integers(1, 4))}
    prose = ['with "brick", and ash', "DATA", "**", "", "3/4 in; 50 %", "#1"]
    vanes = [(name, k + 0.25, int(rng.integers(5, 99)), rng.choice(prose)) for name in levels for k in range(4)]
    groups = {
        "LOCA": ("LOCA_ID LOCA_REM LOCA_GL:m", *((name, rng.choice(prose), level) for name, level in levels.items())),
        "DICT": ("DICT_TYPE DICT_GRP DICT_HDNG", ("GROUP", "IVAN", ""), ("HEADING", "IVAN", "IVAN_IVAN")),
        "IVAN": (VANES[0], *vanes),
    }
    return dict(rng.permutation(np.array(list(groups.items()), dtype=object))), [
        [levels[name] - depth, value] for name, depth, value, _ in vanes
    ]


@pytest.mark.parametrize("seed", range(25))
def test_a_random_site_reads_back_from_both_versions(tmp_path, seed):
    rng = np.random.default_rng(seed)
    groups, expected = random_site(rng)
    for text in (ags4(**groups), ags3(**groups), ags3(int(rng.integers(1, 4)), **groups)):
        readings = read(tmp_path, {"site.ags": text.replace("\n", rng.choice(["\n", "\r\n"]))}, VANE)
        assert (rows(readings), readings.unit, readings.notes) == (expected, "kPa", [])


@pytest.mark.parametrize("write", [ags3, ags4])
def test_a_damaged_file_is_read_or_refused_and_no_reading_is_lost_in_silence(tmp_path, write):
    rng = np.random.default_rng(0)
    for _ in range(150):
        groups, expected = random_site(rng)
        text = write(**groups)
        at = rng.integers(len(text))
        damaged = text[:at] + rng.choice(['"', ",", "\n", "", '","', "\0"]) + text[at + rng.integers(3) :]
        try:
            readings = read(tmp_path, {"site.ags": damaged}, VANE)
        except InputError:
            continue
        assert len(readings.lines) == len(expected) or readings.notes, damaged


@pytest.mark.parametrize(
    "text",
    [
        SITE.replace("Clay", "Clay.\nLand drain at 0.6m.\n"),
        SITE.replace("soft", 'a 4" vane, soft'),
        SITE.replace('"', "").replace(",", ";"),
        ags3(LOCA=HOLES, IVAN=VANES).replace('"', ""),
        ags3(LOCA=HOLES, IVAN=VANES).replace("*IVAN", "*?IVAN"),
        ags3(LOCA=HOLES, IVAN=VANES).replace('"11","soft"', '"1",""\n"<CONT>","","1","soft"'),
        ags3(LOCA=HOLES, IVAN=VANES).replace('"21","firm"', '"21","fi"\n"<CONT>","","21","rm"'),
        ags3(LOCA=("LOCA_ID LOCA_REM", ("A", "x"), ("B", "y"))) + ags3(LOCA=HOLES, IVAN=VANES),
        ags4(LOCA=HOLES, IVAN=VANES[:2]) + ags4(LOCA=HOLES, IVAN=("LOCA_ID IVAN_IVAN:kPa IVAN_DPTH:m", ("B", 21, 2))),
    ],
)
def test_files_as_they_are_written_and_joined(tmp_path, text):
    assert rows(read(tmp_path, {"site.ags": text}, VANE)) == [[4, 11], [5, 21]]


@pytest.mark.parametrize(
    ("old", "new", "needing", "words"),
    [
        ('"Clay",', "", "where: {GEOL_LEG: 301}", "ags:12: this row has 4 cells under 5"),
        ('"DATA","B","0"', '"DAT","B","0"', "where: {GEOL_LEG: 201}", "ags:13: this row starts with 'DAT'"),
        ('"A","0","9"', '"A","GL","9"', "where: {GEOL_LEG: 201}", "ags:12: under GEOL_TOP 'GL' is no depth"),
    ],
)
def test_a_fault_in_the_strata_matters_only_to_a_condition_on_them(tmp_path, old, new, needing, words):
    site = {"site.ags": SITE.replace(old, new)}
    assert rows(read(tmp_path, site, VANE)) == [[4, 11], [5, 21]]
    with pytest.raises(InputError, match=words):
        read(tmp_path, site, f"{VANE}, {needing}")


def test_a_damaged_row_of_another_group_is_named(tmp_path):
    (note,) = read(tmp_path, {"site.ags": SITE.replace('"Clay",', "")}, VANE).notes
    assert "GEOL, row 12" in note


def test_a_group_that_comes_again_in_another_unit_is_refused_only_if_it_is_used(tmp_path):
    again = ags4(IVAN=("LOCA_ID IVAN_DPTH:m IVAN_IVAN:MPa IVAN_IVAR:kPa", ("B", 3, 0.03, 9)))
    assert rows(read(tmp_path, {"site.ags": SITE + again}, "columns: {value: IVAN_IVAR}")) == [[4, 9]]
    with pytest.raises(InputError, match="IVAN_IVAN in MPa, and not in kPa"):
        read(tmp_path, {"site.ags": SITE + again}, VANE)


def test_a_word_for_a_value_is_refused_only_among_the_chosen_readings_and_can_be_declared(tmp_path):
    site = {"site.ags": SITE.replace('"11"', '"UTP"')}
    with pytest.raises(InputError, match=r"""ags:19: the value 'UTP' is not a number.*missing: \["UTP"\]"""):
        read(tmp_path, site, VANE)
    assert rows(read(tmp_path, site, f"{VANE}, missing: UTP")) == [[5, 21]]
    assert rows(read(tmp_path, site, f"{VANE}, where: {{hole: B}}")) == [[5, 21]]


@pytest.mark.parametrize(
    ("where", "values", "named"),
    [
        ("LOCA_TYPE: CP", [11, 21], None),
        ("HOLE_TYPE: rc", [21], "every reading of A"),
        ("LOCA_TYPE: CP+RC", [21], "every reading of A"),
        ("depth: {to: 1.5}", [11], "every reading of B"),
        ("GEOL_LEG: 301", [21], "no GEOL_LEG for the readings of A"),
    ],
)
@pytest.mark.parametrize("write", [ags3, ags4])
def test_a_condition_takes_joined_codes_and_names_the_holes_that_it_loses(tmp_path, write, where, values, named):
    text = write(LOCA=HOLES, GEOL=(STRATA[0], STRATA[2]), IVAN=VANES)
    readings = read(tmp_path, {"site.ags": text}, f"{VANE}, where: {{{where}}}")
    assert readings.columns["value"].tolist() == values
    assert [named in note for note in readings.notes] == [True] * bool(named)


SPT = "LOCA_ID ISPT_TOP:m ISPT_NVAL ISPT_MAIN ISPT_NPEN:mm ISPT_REP"
INCREMENTS = " ".join(f"ISPT_INC{k} ISPT_PEN{k}:mm" for k in range(1, 7))
BLANKS = [""] * 12


# The expected values follow from the standard: N is the blows for 300 mm after a seating drive of 150 mm.
@pytest.mark.parametrize(
    ("entries", "increments", "value", "side"),
    [
        ((8, 8, 450, "N=8 (3,3/1,2,3,2)"), BLANKS, 8, 0),
        ((19, "", 300, ""), BLANKS, 19, 0),
        ((12, "", 0, ""), [0] * 12, 12, 0),
        ((53, 53, 355, "N=53 (25 for 55mm/28,11,8,6)"), [25, 55, "", "", 28, 75, 11, 75, 8, 75, 6, 75], 53, 0),
        ((55, "", 450, ""), [20, 150, 25, 150, 30, 150, *BLANKS[6:]], 55, 0),
        (("", "", "", ""), [2, 75, 3, 75, 5, 75, 5, 75, 4, 75, 6, 75], 20, 0),
        (("", 50, 290, "50/140mm"), BLANKS, 50, 1),
        (("", "", "", "50 BLOWS for 225mm"), BLANKS, 50, 1),
        (("", "", "", "N=50 (9,15/50 for 245mm)"), BLANKS, 50, 1),
        ((50, "", "", "N=50 (6,8/10,12,15,13 for 40mm)"), BLANKS, 50, 1),
        ((100, "", "", "N=100 (6,8/50 for 150mm)"), BLANKS, 50, 1),
        (("", "", "", "N>50"), BLANKS, 50, 1),
        ((50, "", "", "Refusal"), BLANKS, 50, 1),
        (("", "", "", "N=22 (3,4/5,5,6,6)"), BLANKS, 22, 0),
        (("", 50, "", ""), BLANKS, 50, 1),
        ((50, "", 120, ""), BLANKS, 50, 1),
        (("50/0.28", "", "", ""), BLANKS, 50, 1),
        ((100, 50, 300, ""), [9, 75, 14, 75, 24, 75, 26, 75, *BLANKS[8:]], 50, 1),
        ((47, "", 375, "47"), [9, 75, 12, 75, 15, 75, 15, 75, 17, 75, "", ""], 47, 1),
        ((0, 50, 165, ""), [25, 85, 0, 0, 50, 80, *[0] * 6], 50, 1),
        (("", "", 100, ""), [22, 75, 50, 25, *BLANKS[4:]], 50, 1),
    ],
)
def test_a_standard_penetration_test_is_a_value_or_a_lower_bound(tmp_path, entries, increments, value, side):
    text = ags4(ISPT=(f"{SPT} {INCREMENTS}", ("A", 1, *entries, *increments)))
    readings = read(tmp_path, {"site.ags": text}, "columns: {value: ISPT_NVAL}")
    assert (rows(readings), readings.sides.tolist()) == ([[-1, value]], [side])


@pytest.mark.parametrize(
    ("group", "heading", "values", "sides"),
    [
        (
            (f"{SPT} ISPT_N60 ISPT_ERAT:%", ("A", 1, 10, 10, 450, "", 12, 72), ("A", 2, "", 50, 200, "", "", 66)),
            "ISPT_N60",
            [12, 55],
            [0, 1],
        ),
        (
            ("LOCA_ID DPRB_DPTH:m DPRB_BLOW DPRB_INC:mm", ("A", 1, 4, 100), ("A", 1.1, 6, 100), ("A", 1.2, 50, 40)),
            "DPRB_BLOW",
            [4, 6, 50],
            [0, 0, 1],
        ),
        (
            ("LOCA_ID SAMP_TOP:m ERES_RVAL ERES_RTXT", ("A", 1, 4, "4"), ("A", 2, 0.1, "<0.1")),
            "ERES_RVAL",
            [4, 0.1],
            [0, -1],
        ),
    ],
)
def test_other_results_that_are_bounds(tmp_path, group, heading, values, sides):
    readings = read(tmp_path, {"site.ags": ags4(**{heading[:4]: group})}, f"columns: {{value: {heading}}}")
    assert (readings.columns["value"].tolist(), readings.sides.tolist()) == (values, sides)


@pytest.mark.parametrize(
    ("transform", "value", "side"), [("2*value", 240, 1), ("1200/value", 10, -1), ("clip(value, 0, 99)", 99, 0)]
)
def test_a_transform_carries_a_bound_to_its_proper_side(tmp_path, transform, value, side):
    readings = read(tmp_path, {"site.ags": SITE.replace('"11"', '">120"')}, f"{VANE}, transform: '{transform}'")
    assert (readings.columns["value"][0], readings.sides.tolist()) == (value, [side, 0])


def test_rows_of_different_quantities_or_units_are_not_one_field(tmp_path):
    tests = ("LOCA_ID SAMP_TOP:m GCHM_CODE GCHM_RESL GCHM_UNIT", *[("A", 1, "PH", 7, ""), ("A", 1, "WS", 80, "mg/l")])
    site = {"site.ags": ags4(GCHM=(*tests, ("A", 2, "WS", 0.1, "g/l")))}
    with pytest.raises(InputError, match="GCHM_CODE is WS, PH"):
        read(tmp_path, site, "columns: {value: GCHM_RESL}")
    with pytest.raises(InputError, match="GCHM_UNIT is mg/l, g/l"):
        read(tmp_path, site, "columns: {value: GCHM_RESL}, where: {GCHM_CODE: WS}")
    assert rows(read(tmp_path, site, "columns: {value: GCHM_RESL}, where: {GCHM_CODE: PH}")) == [[-1, 7]]


@pytest.mark.parametrize(("module", "limit"), [(files, "MAX_BYTES"), (format_tables, "MAX_CELLS")])
def test_input_past_a_limit_is_refused(tmp_path, monkeypatch, module, limit):
    assert getattr(module, limit) == getattr(cells, limit)
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="limit"):
        read(tmp_path, {"site.ags": SITE}, VANE)


def test_probes_with_different_increments_are_not_one_field(tmp_path):
    probes = ("LOCA_ID DPRB_DPTH:m DPRB_BLOW DPRB_INC:mm", ("A", 1, 4, 100), ("A", 1.1, 6, 100), ("B", 1, 9, 200))
    with pytest.raises(InputError, match="DPRB_INC is 100, 200"):
        read(tmp_path, {"site.ags": ags4(DPRB=probes)}, "columns: {value: DPRB_BLOW}")


def test_a_condition_on_the_general_group_of_a_test(tmp_path):
    general = ("LOCA_ID SAMP_TOP:m TRIG_COND", ("A", "1.00", "UNDISTURBED"), ("A", "2.00", "REMOULDED"))
    text = ags4(TRIG=general, TRIT=("LOCA_ID SAMP_TOP:m TRIT_CU", ("A", 1, 40), ("A", 2, 9)))
    keys = "columns: {value: TRIT_CU}, where: {TRIG_COND: undisturbed}"
    assert rows(read(tmp_path, {"site.ags": text}, keys)) == [[-1, 40]]


def test_the_file_of_the_field_work_places_the_readings_in_that_of_the_laboratory(tmp_path):
    site = {"field.ags": ags4(LOCA=HOLES, GEOL=STRATA), "lab.ags": ags3(IVAN=VANES)}
    assert rows(read(tmp_path, site, f"{VANE}, where: {{GEOL_LEG: 301}}")) == [[5, 21]]


def test_a_reading_that_a_later_issue_repeats_counts_once(tmp_path):
    draft = ags4(LOCA=HOLES, IVAN=VANES[:2])
    for site in ({"draft.ags": draft, "final.ags": SITE}, {"a.ags": SITE, "b.ags": draft}, {"both.ags": draft + SITE}):
        assert rows(read(tmp_path, site, VANE)) == [[4, 11], [5, 21]]
