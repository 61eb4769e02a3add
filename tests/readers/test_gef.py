"""GEF files: their scans, and every entry that bears on where a reading lies."""

from pathlib import Path

import numpy as np
import pytest
from soundings import PLACE, by_quantity, damaged, depths, gef_text, hole_of, random_columns, remarks

from stochfem.core.errors import InputError
from stochfem.readers.site.content import Hole
from stochfem.readers.site.soundings import sounding
from stochfem.readers.site.soundings.gef import read_gef

LENGTHS = [0.0, 1.0, 2.0, 3.0, 4.0]
CONE = {1: LENGTHS, 2: [1.25, 2.5, 3.75, 5.0, 6.25]}
TRUE_DEPTHS = [0.0, 0.99, 1.98, 2.97, 3.96]


def read(text):
    return read_gef(Path("s.gef"), text)


def with_header(lines, columns=CONE, **options):
    return read(gef_text(columns, lines, **options))


@pytest.mark.parametrize("seed", range(3))
def test_random_soundings_read_back(seed):
    rng = np.random.default_rng(seed)
    layouts = [(";", ";!"), (";", "!"), (";", ""), (",", ","), (":", ":!"), ("  ", ""), ("\t", " !"), ("|", "")]
    for separator, end in 3 * layouts:
        columns = random_columns(rng)
        text = gef_text(columns, separator=separator, end=end, void=rng.choice(["-9999", "999.999", "9.9990e+003"]))
        if separator != "," and rng.random() < 0.3:
            header, scans = text.split("#EOH=")
            text = f"{header}#EOH={scans.replace('.', ',')}"
        site = read(text.rstrip() if rng.random() < 0.5 else text)
        assert by_quantity(site) == columns
        assert depths(site) == columns.get(11, columns[1])
        assert hole_of(site) == Hole(120000.5, 450000.25, -1.5, "RD", "NAP")
        assert not site.notes


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_file_gives_a_result_or_an_input_error(seed):
    rng = np.random.default_rng(seed)
    entries = "\n#MEASUREMENTVAR= 13, 0.5, m\n#MEASUREMENTVAR= 16, 3, m\n#MEASUREMENTTEXT= 9, NAP\n#FIRSTSCAN= 2"
    for _ in range(150):
        try:
            site = read(damaged(gef_text(random_columns(rng), PLACE + entries), rng))
        except InputError:
            continue
        for sheet in site.sheets.values() if site else []:
            assert all(len(cells) == len(sheet.headings) for _, cells in sheet.rows)


@pytest.mark.parametrize(
    ("lines", "hole"),
    [
        ("#XYID= 28992, 1e3, 2e3, 1, 1\n#ZID= 5709, 2, 0.1", Hole(1000, 2000, 2, "RD", "NAP")),
        ("#XYID= 32000, 1000,2000\n#ZID= 32001, 3.33", Hole(1000, 2000, 3.33, "Lambert 72", "TAW")),
        ("#XYID= 31000, 1000,5, 2000,25\n#ZID= 31000, -1,05", Hole(1000.5, 2000.25, -1.05, "RD", "NAP")),
        ("#XYID= 00000, 5, 52\n#ZID= 0, 1", Hole(5, 52, 1, "local", "local")),
        ("#ZID= 0, 1\n#MEASUREMENTTEXT= 8, door sill, datum", Hole(level=1, datum="local (door sill)")),
        ("#ZID= 0, 1\n#MEASUREMENTTEXT= 8, NAP, datum", Hole(level=1, datum="NAP")),
        ("#XYID= 77, 1, 2\n#ZID= onbekend, 1", Hole(1, 2, 1, "system 77", "unknown")),
        ("#XYID= 31000, 0, 0\n#ZID= 31000, -", Hole()),
        ("#XYID=\n#ZID=", Hole()),
    ],
)
def test_the_position_and_the_level(lines, hole):
    assert hole_of(with_header(lines)) == hole


@pytest.mark.parametrize(
    ("lines", "aspect"),
    [
        ("#XYID= 00001, 100.2, 13.7", "position"),
        ("#XYID= 4258, 52.1, 5.3", "position"),
        ("#XYID= 31000, 5.3, 52.1", "position"),
        ("#XYID= 31000, 1000", "position"),
        ("#XYID= 31000, -9999, -9999", "position"),
        ("#XYID 31000, 1000, 2000", "position"),
        ("#ZID= 31000, tbc", "level"),
        ("#ZID= 31000, 999.99", "level"),
        ("ZID= 31000, 1", "level"),
    ],
)
def test_an_entry_that_cannot_be_used_is_a_fault_of_its_aspect_alone(lines, aspect):
    site = with_header(lines)
    assert remarks(site) == [(aspect, True)]
    assert hole_of(site).east is None and hole_of(site).level is None and by_quantity(site) == CONE


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("#XYID= 31000, 1000, 2000, 25, 25", [("position", False)]),
        ("#XYID= 01000, 1000, 2000", [("position", False)]),
        ("#XYID= 31000, 1000, 2000\n#MEASUREMENTTEXT= 43, LT50, method", [("position", False)]),
        ("#XYID= 31000, 1000, 2000\n#MEASUREMENTTEXT= 43, LRG1, method", []),
        ("#ZID= 31000, 1, 0.5", [("level", False)]),
        ("#ZID= 31000, 1\n#MEASUREMENTTEXT= 42, MFIC, method", [("level", False)]),
        ("#ZID= 31000, 1\n#ZID= 31000, 2", [("level", True)]),
        ("#ZID= 31000, 1\n#ZID= 31000, 1.0", []),
        ("#MEASUREMENTTEXT= 9, deck of the barge, fixed level", [("depth", False)]),
        ("#MEASUREMENTTEXT= 9, water surface, fixed level", [("depth", False)]),
        ("#MEASUREMENTTEXT= 9, Ground level, fixed level", []),
        ("#ZID= 31000, -4\n#MEASUREMENTTEXT= 9, NAP, fixed level", []),
        ("#MEASUREMENTVAR= 15, 6, m, water", [("depth", False)]),
        ("#MEASUREMENTVAR= 15, 6, m, water\n#MEASUREMENTTEXT= 9, waterbodem, fixed level", []),
        ("#MEASUREMENTVAR= 13, deep, m, dug", [("depth", True)]),
        ("#MEASUREMENTVAR= 13, 1, kPa, dug", [("depth", True)]),
        ("#MEASUREMENTVAR= 13, -9999, m, dug", []),
        ("#MEASUREMENTVAR= 16, 1.2, m, end", [("depth", False)]),
        ("#MEASUREMENTVAR= 16, 4.2, m, end", []),
        ("#MEASUREMENTVAR= 13, 2, m, dug\n#MEASUREMENTVAR= 16, 6, m, end", [("depth", False)]),
        ("#COLUMNOFFSET= 1, 0.5", [("depth", True)]),
        ("#COLUMNOFFSET= 1, 0", []),
    ],
)
def test_remarks_on_the_header(lines, expected):
    assert remarks(with_header(lines)) == expected


def test_lengths_that_may_count_from_the_datum():
    columns = CONE | {1: [4.0, 5.0, 6.0, 7.0, 8.0]}
    assert remarks(with_header("#ZID= 31000, -4\n#MEASUREMENTTEXT= 9, NAP", columns)) == [("depth", False)]


@pytest.mark.parametrize(("distance", "last", "count"), [(400, 0.1, 1), (400, "", 0), (80, 0.1, 0)])
def test_friction_that_was_not_shifted_to_the_depth_of_the_sleeve(distance, last, count):
    site = with_header(f"#MEASUREMENTVAR= 5, {distance}, mm", CONE | {3: [0.1, 0.1, 0.1, 0.1, last]})
    assert len(remarks(site)) == count


@pytest.mark.parametrize("dug", ["2, m", "200, cm", "2000, mm (millimeter)", "-2, m", "1,5, m", "6, ft"])
def test_scans_in_a_dug_hole_are_skipped(dug):
    site = with_header(f"#MEASUREMENTVAR= 13, {dug}, dug")
    assert depths(site) == [2, 3, 4] and "skipped 2 scans" in site.notes[0]


def test_lengths_from_the_bottom_of_the_dug_hole_lose_no_scan():
    site = with_header("#MEASUREMENTVAR= 13, 2, m", CONE | {11: [2.0, 3.0, 4.0, 5.0, 6.0]})
    assert depths(site) == [2, 3, 4, 5, 6] and not remarks(site)


@pytest.mark.parametrize(("written", "unit"), [("m (meter)", "m"), ("Meters", "m"), ("-", "m"), ("CM", "cm")])
def test_the_unit_of_the_depths(written, unit):
    assert with_header("", units={1: written, 2: "MPa (megaPascal)"}).sheets["data"].units == [unit, "MPa"]


def test_depths_in_other_units():
    site = with_header("#MEASUREMENTVAR= 13, 2, m", CONE | {1: [0, 100, 200, 300, 400]}, units={1: "cm"})
    assert depths(site) == [200, 300, 400]
    assert remarks(with_header("", units={1: "s"})) == [("depth", True)]


@pytest.mark.parametrize(("sign", "level"), [(1, 0), (-1, 0), (-1, -1.5), (-1, 1), (-1, 40)])
def test_a_corrected_depth_may_be_negative_or_a_level(sign, level):
    site = with_header(f"#ZID= 31000, {level or 0.7}", CONE | {11: level + sign * np.array(TRUE_DEPTHS)})
    assert depths(site) == pytest.approx(TRUE_DEPTHS) and not remarks(site)
    assert bool(site.notes) == bool(level)


def test_lengths_that_are_negative_or_levels():
    lengths = np.array(LENGTHS)
    assert depths(with_header(PLACE, CONE | {1: -lengths})) == LENGTHS
    assert depths(with_header("#ZID= 31000, 3", CONE | {1: 3 - lengths})) == LENGTHS
    assert remarks(with_header(PLACE, CONE | {1: -1.5 - lengths})) == [("level", False)]
    dug = with_header(f"{PLACE}\n#MEASUREMENTVAR= 13, 1.5, m", CONE | {1: -1.5 - lengths})
    assert depths(dug) == (1.5 + lengths).tolist() and not remarks(dug)


@pytest.mark.parametrize(
    ("corrected", "expected", "remark_count"),
    [
        ([0, "", 1.98, 2.97, 3.96], [0, "", 1.98, 2.97, 3.96], 0),
        ([0, 99.99, 1.98, 2.97, 9999], [0, "", 1.98, 2.97, ""], 0),
        (["", "", "", "", 3.96], LENGTHS, 0),
        (5 * [""], LENGTHS, 0),
        (5 * [0], LENGTHS, 1),
        ([0, 99, 198, 297, 396], LENGTHS, 1),
    ],
)
def test_a_corrected_depth_that_is_void_or_impossible(corrected, expected, remark_count):
    site = with_header(PLACE, CONE | {11: corrected})
    assert depths(site) == expected and len(remarks(site)) == remark_count


# A straight path at 20 degrees, which two planes at 45 degrees to it see under arctan(tan(20) / sqrt(2)).
PROJECTED = np.degrees(np.arctan(np.tan(np.radians(20)) / np.sqrt(2)))


@pytest.mark.parametrize("angles", [{8: 20}, {9: PROJECTED, 10: -PROJECTED}, {21: 0, 22: 20}, {9: -20}])
def test_depth_and_drift_of_a_straight_inclined_path(angles):
    lengths = np.arange(21.0)
    site = with_header(
        PLACE, {1: lengths, 2: lengths} | {key: [angle, ""] * 10 + [99] for key, angle in angles.items()}
    )
    assert depths(site) == pytest.approx(lengths * np.cos(np.radians(20)), abs=1e-3)
    (remark,) = hole_of(site).remarks
    assert remark.aspect == "drift" and f"{20 * np.sin(np.radians(20)):.3g} m sideways" in remark.text


def test_drift_from_the_corrected_depth_alone():
    lengths = np.arange(21.0)
    assert "12 m sideways" in hole_of(with_header(PLACE, {1: lengths, 11: 0.8 * lengths})).remarks[0].text


def test_an_ordinary_tilt_changes_nothing():
    lengths = np.arange(31.0)
    site = with_header(PLACE, {1: lengths, 2: lengths, 8: lengths / 6})
    assert depths(site) == lengths.tolist() and not remarks(site) and not site.notes


def test_depth_from_a_varying_inclination_against_pygef():
    import pygef

    lengths = np.linspace(0.5, 12, 47)
    header = f"{PLACE}\n#REPORTCODE= GEF-CPT-Report, 1, 1, 2\n#PROJECTID= 1"
    text = gef_text({1: lengths, 2: lengths, 8: 1.5 * lengths}, header)
    assert depths(read(text)) == pytest.approx(pygef.read_cpt(text).data["depth"].to_numpy(), abs=1e-5)


@pytest.mark.parametrize("scan", ["2.000;!", "2.000;7;3.750;!", "3.750;remark;!", "#########"])
@pytest.mark.parametrize("lines", ["", "#COLUMNTEXT= 1"])
def test_a_damaged_scan_gives_no_reading(scan, lines):
    site = read(gef_text(CONE, lines).replace("2.000;3.750;!", scan))
    readings = [cells for _, cells in site.sheets["data"].rows if "" not in cells]
    assert readings == [
        [0, 1.25],
        [1, 2.5],
        [3, 5],
        [4, 6.25],
    ]
    assert "row 14" in site.notes[0]


def test_a_damaged_cell_costs_only_itself_and_a_bound_stays():
    site = read(gef_text(CONE | {3: LENGTHS}).replace("2.500", "2.5OO").replace("6.250", ">6"))
    assert by_quantity(site) == {1: LENGTHS, 2: [1.25, "", 3.75, 5, ">6"], 3: LENGTHS}


@pytest.mark.parametrize(("separator", "end"), [(";", ";!"), (";", "!"), (" ", "")])
def test_a_file_that_is_cut_anywhere_in_its_last_scan_gives_no_wrong_number(separator, end):
    text = gef_text(CONE | {2: [1.111, 2.222, 3.333, 4.444, 15.555]}, separator=separator, end=end)
    for cut in range(text.rindex("4.000"), len(text)):
        assert set(by_quantity(read(text[:cut]))[2]) <= {"", 1.111, 2.222, 3.333, 4.444, 15.555}
    assert by_quantity(read(text.rstrip(";!\n")))[2][-1] == 15.555


@pytest.mark.parametrize(
    ("lines", "count", "words"),
    [
        ("#FIRSTSCAN= 3\n#LASTSCAN= 5", 3, "before #FIRSTSCAN"),
        ("#FIRSTSCAN= 3\n#LASTSCAN= 7", 5, ""),
        ("#LASTSCAN= 9", 5, "cut short"),
        ("#LASTSCAN= 4", 5, "read too"),
        ("#LASTSCAN= many", 5, ""),
        ("#MEASUREMENTVAR= 16, 20, m", 5, "cut short"),
    ],
)
def test_the_count_of_scans(lines, count, words):
    site = with_header(lines)
    assert depths(site) == LENGTHS[-count:] and len(site.notes) == bool(words) and words in "".join(site.notes)


def test_a_void_by_quantity_number():
    text = gef_text(CONE | {2: [1, "", 3, 4, 5]}).replace("#COLUMNVOID= 2", "#QNVOID= 2")
    assert by_quantity(read(text))[2] == [1, "", 3, 4, 5]


@pytest.mark.parametrize("line", ["#COLUMNAMPLIFIER= 2, 0, 10", "#COLUMNOFFSET= 2, 0.3", "#COLUMNVOID= 2, -99x9"])
def test_a_column_whose_numbers_are_not_readings_is_withheld(line):
    site = with_header(line)
    key = line.partition("=")[0]
    (fault,) = site.sheets["data"].faults
    assert fault.heading == "q2" and key in fault.text and depths(site) == LENGTHS


def test_the_quantity_numbers_of_another_test_are_not_those_of_a_cone():
    sheet = with_header("#REPORTCODE= GEF-DISS-Report, 1, 0, 0\n#PROCEDURECODE= GEF-CPT-Report").sheets["data"]
    assert sheet.quantities == [] and sheet.depth_heading is None


def test_columns_with_one_name_or_one_quantity_are_told_apart():
    site = read(gef_text(CONE | {11: TRUE_DEPTHS, 3: LENGTHS}).replace("q11", "q1").replace("q3, 3", "q3, 2"))
    assert depths(site) == TRUE_DEPTHS and site.sheets["data"].quantities == [1, None, 11, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (gef_text(CONE, "#REPORTCODE= GEF-BORE-Report, 1, 0, 0"), "logs and no readings"),
        (gef_text(CONE, "#PROCEDURECODE= GEF-BORE-Report, 1, 0, 0"), "logs and no readings"),
        (gef_text(CONE).replace("#COLUMNSEPARATOR= ;", ""), "write #COLUMNSEPARATOR= ;"),
        (gef_text(CONE, "#COLUMNSEPARATOR= ;", separator=" ", end=""), "delete #COLUMNSEPARATOR"),
        (gef_text(CONE, end=";sand;!"), "write #COLUMNTEXT"),
        (gef_text(CONE, end=";7;!"), "5 of the 5 scans do not fit the 2 columns, and this one has 3"),
        (gef_text(CONE, "#COLUMNINFO= 2, MPa, friction, 3"), "described twice"),
        (gef_text(CONE, "#MEASUREMENTVAR= 13, 150, m"), "every scan lies in the hole"),
        (gef_text(CONE, "#DATAFORMAT= BINARY"), "not ASCII"),
        (2 * gef_text(CONE), "second header"),
        (gef_text({1: [], 2: []}), "no scans"),
        (gef_text(CONE).replace("#EOH=", ""), "no #EOH"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize("line_end", ["\n", ""])
def test_too_many_values_are_refused(monkeypatch, line_end):
    monkeypatch.setattr(sounding, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="over 100 values"):
        read(gef_text(CONE) + 50 * f"5;1;!{line_end}")
