"""Where a reading lies: each entry that bears on its place is used, or draws a caution or a refusal."""

import numpy as np
import pytest
from site_files import ags3, ags4, read, rows
from soundings import bro_text, gef_text

from stochfem.core.errors import InputError

VANES = ("LOCA_ID IVAN_DPTH:m IVAN_IVAN:kPa", ("A", 2, 11), ("B", 10, 21))
ON_SECTION = "columns: {value: IVAN_IVAN}, section: [[100, 200], [130, 200]]"
PLACES = "LOCA_ID LOCA_NATE:m LOCA_NATN:m LOCA_GL:m"


def site(headings="", a=(), b=(), write=ags4, **groups):
    """Return a file of two holes 20 m apart, with further entries for each."""
    holes = (f"{PLACES} {headings}", ("A", 100, 200, 5, *a), ("B", 120, 200, 7, *b))
    return {"site.ags": write(**{"LOCA": holes, "IVAN": VANES} | groups)}


def horn(*stretches):
    return ("LOCA_ID HORN_TOP:m HORN_INCL:deg HORN_ORNT:deg", *(("B", *stretch) for stretch in stretches))


def findings(readings):
    return " ".join(caution.text for caution in readings.cautions if caution.code == "uncertain_place")


@pytest.mark.parametrize(
    ("files", "place"),
    [
        (site(HORN=horn((0, 90, 45))), [20, -3]),
        (site(HORN=horn((0, 30, 90))), [20 + 10 * np.sqrt(0.75), 2]),
        (site(HORN=horn((0, 90, ""), (4, 30, 270))), [20 - 6 * np.sqrt(0.75), 0]),
        (site(HORN=horn((4, 30, 0))), [20, 0]),
        (site("LOCA_INCL:deg LOCA_ORNT:deg", (90, ""), (30, 90), ags3), [20 + 10 * np.sqrt(0.75), 2]),
        (site("LOCA_INCL:deg LOCA_TYPE", (0, "TP"), (0, "CP+RC"), ags3), [20, -3]),
        (site("LOCA_GREF LOCA_NATD", ("OSGB", "m AOD"), ("OSGB36", "OD Newlyn")), [20, -3]),
        (site("LOCA_GREF LOCA_DATM", ("OSGB", "5.00 (m AOD)"), ("", "7.00 (m AOD)")), [20, -3]),
        (site("LOCA_ETRV:m LOCA_LTRV:m LOCA_LOCX:m LOCA_LOCZ:m LOCA_FDEP:m", [0] * 5, [0] * 5), [20, -3]),
        (site(LOCA=("LOCA_ID LOCA_LOCX LOCA_LOCY LOCA_LOCZ", ("A", 100, 200, 5), ("B", 120, 200, 7))), [20, -3]),
        (site(IVAN=("LOCA_ID IVAN_DPTH:cm IVAN_IVAN", ("A", 200, 11), ("B", 1000, 21))), [20, -3]),
        (site(LOCA=(PLACES.replace("GL:m", "GL:ft"), ("A", 100, 200, 5 / 0.3048), ("B", 120, 200, 10))), [20, -6.952]),
        (site(LOCA=(PLACES.replace(":m", ":ft", 2), ("A", 100, 200, 5), ("B", 120, 200, 7))), [6.096, -3]),
    ],
)
def test_what_places_a_reading_is_used_without_a_caution(tmp_path, files, place):
    readings = read(tmp_path, files, ON_SECTION)
    assert np.array(rows(readings)) == pytest.approx(np.array([[0, 3, 11], [*place, 21]]))
    assert not readings.cautions


def test_a_file_that_is_all_in_feet_stays_in_feet(tmp_path):
    readings = read(tmp_path, {"site.ags": site()["site.ags"].replace('"m"', '"ft"')}, ON_SECTION)
    assert rows(readings) == [[0, 3, 11], [20, -3, 21]] and "keep that unit" in readings.notes[0]


def test_a_plain_table_with_two_units_of_length(tmp_path):
    text = "Depth [ft],GL [m],value\n10,5,1\n"
    assert rows(read(tmp_path, {"t.csv": text}, "columns: {ground_level: GL}")) == [[pytest.approx(5 - 3.048), 1]]


def test_latitudes_and_longitudes_become_metres(tmp_path):
    """At 45 degrees, a second of latitude is 30.87 m and one of longitude 21.90 m (WGS 84)."""
    holes = ("LOCA_ID LOCA_LAT LOCA_LON", ("A", "45:00:00", "-0:00:01"), ("B", "45°00'02\"N", "0.0"))
    position = read(tmp_path, site(LOCA=holes), "columns: {value: IVAN_IVAN}").positions["B"]
    assert (position.east, position.north) == pytest.approx((21.90, 2 * 30.87), abs=0.02)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (site("LOCA_GREF", ["OSGB"], ["OSI"]), "Their grid is OSI, but that of A is OSGB"),
        (site("LOCA_NSRI", ["EPSG:27700"], ["EPSG:29903"]), "Their grid is"),
        (site("LOCA_NATD", ["mOD"], ["Chart Datum"]), "Their datum is Chart Datum"),
        (site("LOCA_DATM", ["mAOD"], ["mCD"]), "Their datum is mCD"),
        (site(LOCA=(f"{PLACES} LOCA_LOCZ", ("A", 100, 200, 5, ""), ("B", 120, 200, "", 107))), "datum is local"),
        (site("LOCA_ETRV:m LOCA_NTRV:m", ("", ""), (135, 200)), "a traverse"),
        (site("LOCA_LTRV:m", [""], [9]), "a traverse"),
        (site("LOCA_STAT", ["FINAL"], ["PROPOSED"]), "only proposed"),
        (site("LOCA_FDEP:m", [3], [3]), "below the bottom"),
        (site(IVAN=(*VANES[:2], ("B", -2.5, 21))), "above the ground"),
        (site(LOCA=(PLACES, ("A", 100, 200, 5), ("B", 50120, 200, 7))), "50 km from the other holes"),
        (site() | {"later.ags": ags4(LOCA=(PLACES, ("B", 120, 200, 9)))}, "but 9 in another file"),
        (site(HORN=horn((0, 60, ""))), "no stated direction"),
        (site(HORN=horn((0, 0, 0))), "means horizontal"),
        (site(HORN=horn((0, -60, 0))), "means upwards"),
        (site(HORN=horn((0, 247, 0))), "no inclination"),
        (site(HORN=horn((0, 60))), "HORN cannot be read"),
    ],
)
def test_what_may_misplace_a_hole_draws_a_caution_on_that_hole(tmp_path, files, words):
    text = findings(read(tmp_path, files, ON_SECTION))
    assert text.startswith("The readings of B may lie") and words in text
    assert not read(tmp_path, files, f"{ON_SECTION}, where: {{hole: A}}").cautions


@pytest.mark.parametrize(
    ("holes", "words", "remedy"),
    [
        (
            (PLACES, ("A", 100, 200, 5), ("B", 120, 200, "tbc")),
            "LOCA_GL 'tbc' is not",
            f"{ON_SECTION}, ground_level: 0",
        ),
        ((PLACES, ("A", 100, 200, 5), ("B", "E120", 200, 7)), "LOCA_NATE 'E120' is not", "holes: {A: 0, B: 20}"),
        ((PLACES, ("A", 100, 200, 5), ("B", 120, 7)), "3 cells under 4", "holes: {A: 0, B: 20}, ground_level: 0"),
        (("LOCA_ID LOCA_CNGE", ("A", "0+100"), ("B", "0+120")), "LOCA_CNGE cannot be used", "holes: {A: 0, B: 20}"),
    ],
)
def test_a_fault_of_a_hole_is_refused_where_it_is_needed_and_noted_elsewhere(tmp_path, holes, words, remedy):
    with pytest.raises(InputError, match=words):
        read(tmp_path, site(LOCA=holes), ON_SECTION)
    readings = read(
        tmp_path, site(LOCA=holes), remedy if "columns" in remedy else f"columns: {{value: IVAN_IVAN}}, {remedy}"
    )
    assert len(readings.lines) == 2 and not readings.cautions and words in " ".join(readings.notes)


def test_zeros_that_stand_for_blanks(tmp_path):
    holes = [(name, 4e5 + k, 3e5, 22 + k) for k, name in enumerate("BCD")]
    vanes = (VANES[0], *((name, 1, 9) for name in "ABCD"))
    readings = read(tmp_path, site(LOCA=(PLACES, ("A", 0, 0, 0), *holes), IVAN=vanes), "columns: {value: IVAN_IVAN}")
    assert list(readings.positions) == list("BCD") and "of A may lie" in findings(readings)


def test_an_inclined_hole_at_one_x_draws_a_caution(tmp_path):
    readings = read(tmp_path, site(HORN=horn((0, 30, 90))), "columns: {value: IVAN_IVAN}, holes: {A: 0, B: 20}")
    assert "placed at one x" in findings(readings)


LAB = "LOCA_ID SAMP_TOP:m SPEC_DPTH:m SPEC_BASE:m CBRT_TOP:%"
SAMPLES = ("LOCA_ID SAMP_TOP:m SAMP_BASE:m", ("A", 4, 4.45), ("A", 6, 8))


@pytest.mark.parametrize(
    ("row", "depth", "words"),
    [
        ((4, 4.2, ""), 4.2, ""),
        ((4, 4.2, 4.4), 4.3, ""),
        ((4, "", ""), 4, ""),
        ((4, 0, ""), 4, ""),
        ((6, 7.9, ""), 7.9, ""),
        ((4, 420, ""), 4, "outside the sample"),
        ((4, 0.2, ""), 4, "outside the sample"),
        ((6, "", ""), 6, "sample is over 1 m long"),
    ],
)
def test_the_depth_of_a_specimen(tmp_path, row, depth, words):
    files = {"site.ags": ags4(SAMP=SAMPLES, CBRT=(LAB, ("A", *row, 3)))}
    readings = read(tmp_path, files, "columns: {value: CBRT_TOP}")
    assert rows(readings) == [[pytest.approx(-depth), 3]]
    assert words in findings(readings) and bool(words) == bool(readings.cautions)
    assert not read(tmp_path, files, "columns: {value: CBRT_TOP, depth: SAMP_TOP}").cautions


@pytest.mark.parametrize(
    ("groups", "heading", "depth"),
    [
        ({"IPRG": ("LOCA_ID IPRG_TOP:m IPRG_BASE:m IPRG_IPRM", ("A", 4, 7, 3))}, "IPRG_IPRM", 5.5),
        ({"IPRT": ("LOCA_ID IPRG_TOP:m IPRG_BASE:m IPRT_DPTH:m", ("A", 4, 7, 3))}, "IPRT_DPTH", 5.5),
        ({"ISPT": ("LOCA_ID ISPT_TOP:m ISPT_BASE:m ISPT_NVAL", ("A", 4, 4.45, 3))}, "ISPT_NVAL", 4),
        ({"DISC": ("LOCA_ID DISC_TOP:m DISC_BASE:m DISC_MID:m DISC_DIP", ("A", 4, 7, 5, 3))}, "DISC_DIP", 5),
        ({"MOND": ("LOCA_ID MONG_DIS:m MOND_RDNG", ("A", 9, 3))}, "MOND_RDNG", 9),
        ({"CPTT": ("LOCA_ID CPTT_DPTH:m CPTT_PLEN:m CPTT_QC", ("A", "", 2, 3))}, "CPTT_QC", 2),
        (
            {
                "CPTG": ("LOCA_ID CPTG_TESN CPTG_PED:m", ("A", 1, 1.5)),
                "CPTT": ("LOCA_ID CPTG_TESN CPTT_DPTH:m CPTT_QC", ("A", 1, 1, 0), ("A", 1, 2, 3)),
            },
            "CPTT_QC",
            2,
        ),
        (
            {
                "DCPG": ("LOCA_ID DCPG_DPTH:m DCPG_ZERO:mm", ("A", 1, 50)),
                "DCPT": ("LOCA_ID DCPG_DPTH:m DCPT_CBLO DCPT_PEN:mm", ("A", 1, 3, 300)),
            },
            "DCPT_CBLO",
            1.25,
        ),
    ],
)
def test_the_depth_of_a_test_in_a_hole(tmp_path, groups, heading, depth):
    assert rows(read(tmp_path, {"site.ags": ags4(**groups)}, f"columns: {{value: {heading}}}")) == [[-depth, 3]]


@pytest.mark.parametrize(("tilt", "words"), [(3, []), (12, ["rods lean"]), (20, ["drifted up to 6.84 m", "rods lean"])])
def test_a_cone_that_leans(tmp_path, tilt, words):
    scans = ("LOCA_ID SCPT_DPTH:m SCPT_RES SCPT_SLP1:deg", *(("A", depth, 3, tilt) for depth in range(21)))
    files = {"site.ags": ags4(SCPT=scans)}
    keys = "columns: {value: SCPT_RES}, holes: {A: 0}"
    cautions = read(tmp_path, files, keys).cautions
    assert all(word in caution.text for word, caution in zip(words, cautions, strict=True))
    assert not read(tmp_path, files, f"{keys}, where: {{depth: {{to: 4}}}}").cautions


@pytest.mark.parametrize("value", ["qc", "cone resistance", "q2", 2])
def test_cone_tests_in_both_formats_match_by_quantity(tmp_path, value):
    files = {
        "a.gef": gef_text({1: [1.0], 2: [5.0], 3: [0.1]}),
        "b.gef": gef_text({3: [0.2], 1: [1.0], 2: [6.0]}).replace("q2", "Conus"),
        "c.xml": bro_text({1: [1.0], 3: [0.3], 2: [7.0]}),
    }
    readings = read(tmp_path, files, f"columns: {{value: {value}}}, holes: {{a: 0, b: 1, c: 2}}")
    assert readings.columns["value"].tolist() == [5, 6, 7] and not readings.cautions
    with pytest.raises(InputError, match=r"b\.gef: no column holds the cone resistance"):
        read(tmp_path, files | {"b.gef": gef_text({1: [1.0], 3: [0.2]})}, f"columns: {{value: {value}}}")


def test_depths_under_positions_in_plan_give_a_third_axis(tmp_path):
    text = "E,N,depth,value\n0,5,1,10\n0,5,2,11\n3,8,1,12\n3,8,2,13\n"
    readings = read(tmp_path, {"t.csv": text}, "columns: {x: E, y: N, depth: depth}", "xyz")
    assert readings.points(list("xyz")).tolist() == [[0, 5, -1], [0, 5, -2], [3, 8, -1], [3, 8, -2]]


def monitoring(distance):
    zone = ("LOCA_ID MONG_ID MONG_DIS:m MONG_TRZ:m MONG_BRZ:m", ("A", "P1", distance, 6, 8))
    return ags4(MONG=zone, MOND=("LOCA_ID MONG_ID MONG_DIS:m MOND_RDNG", ("A", "P1", distance, 3)))


def core(base):
    return ags4(CORE=("LOCA_ID CORE_TOP:m CORE_BASE:m CORE_RQD", ("A", 5, base, 40)))


@pytest.mark.parametrize(
    ("heading", "wrong", "right", "words"),
    [("MOND_RDNG", monitoring(0), monitoring(8), "response zone"), ("CORE_RQD", core(3), core(6), "lies above")],
)
def test_depths_that_contradict_each_other(tmp_path, heading, wrong, right, words):
    keys = f"columns: {{value: {heading}}}"
    assert words in findings(read(tmp_path, {"site.ags": wrong}, keys))
    assert not read(tmp_path, {"site.ags": right}, keys).cautions
