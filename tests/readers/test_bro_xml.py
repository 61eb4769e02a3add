"""Cone tests in BRO-XML."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
from soundings import (
    BRO_NAMES,
    PLACE,
    bro_text,
    by_quantity,
    damaged,
    depths,
    gef_text,
    hole_of,
    random_columns,
    remarks,
)

from stochfem.core.errors import InputError
from stochfem.readers.site.soundings import sounding, xml_tree
from stochfem.readers.site.soundings.bro_xml import read_bro_xml
from stochfem.readers.site.soundings.gef import read_gef

CONE = {1: [0.0, 1.0, 2.0, 3.0], 2: [1.25, 2.5, 3.75, 5.0]}
TEXT = bro_text(CONE)
RESULT = re.search("<cptcommon:cptResult>.*</cptcommon:cptResult>", TEXT, re.DOTALL)[0]
DELIVERED = re.search("<deliveredLocation>.*</deliveredLocation>", TEXT, re.DOTALL)[0]


def read(text, encoding="utf-8"):
    return read_bro_xml(Path("s.xml"), text.encode(encoding))


@pytest.mark.parametrize("seed", range(3))
def test_random_soundings_read_as_they_do_from_gef(seed):
    rng = np.random.default_rng(seed)
    for token, block in 5 * [(",", ";"), (",", ";\n"), (" ", "\n"), (";", "|")]:
        columns = random_columns(rng)
        assert by_quantity(read(bro_text(columns, 0, token, block))) == columns
        dug = columns[1][0] + 0.005
        site = read(bro_text(columns, dug, token, block))
        other = read_gef(Path("s.gef"), gef_text(columns, f"{PLACE}\n#MEASUREMENTVAR= 13, {dug}, m"))
        assert by_quantity(site) == by_quantity(other) and depths(site) == depths(other) and site.holes == other.holes
        assert [line for line, _ in site.sheets["data"].rows] == list(range(2, len(columns[1]) + 1))


def test_every_quantity_against_pygef():
    import pygef

    columns = {quantity: [quantity / 100, quantity / 50] for quantity in BRO_NAMES} | {1: [1, 2], 11: [0.99, 1.98]}
    site = read(bro_text(columns))
    other = pygef.read_cpt(io.BytesIO(bro_text(columns).encode()))
    assert by_quantity(site) == {quantity: other.data[name].to_list() for quantity, name in BRO_NAMES.items()}
    hole = hole_of(site)
    assert (hole.east, hole.north) == (other.delivered_location.x, other.delivered_location.y)
    assert hole.level - np.array(depths(site)) == pytest.approx(other.data["depthOffset"].to_numpy())


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_file_gives_a_result_or_an_input_error(seed):
    rng = np.random.default_rng(seed)
    for _ in range(150):
        try:
            site = read(damaged(bro_text(random_columns(rng), 0.5), rng))
        except InputError:
            continue
        for sheet in site.sheets.values() if site else []:
            assert all(len(cells) == len(sheet.headings) for _, cells in sheet.rows)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (TEXT, "utf-16"),
        ("\r\n" + TEXT.replace("\n", "\r\n"), "utf-8"),
        (TEXT.partition("\n")[2], "utf-8"),
        (TEXT.replace("<CPT_O>", "<!-- Privé --><CPT_O>"), "cp1252"),
        (TEXT.replace("cptcommon:", "ns7:").replace("xmlns:cptcommon", "xmlns:ns7"), "utf-8"),
        (TEXT.replace("dispatchDataResponse", "registrationRequest").replace("dispatchDoc", "sourceDoc"), "utf-8"),
        (TEXT.replace("-999999", "-999999.0"), "utf-8"),
        (TEXT.replace('uom="m">-1.5', 'uom="cm">-150'), "utf-8"),
        (TEXT.replace("120000.5 450000.25", "\n120000.5\n450000.25\n"), "utf-8"),
        (re.sub(r"(\d)\.(\d{3})\b", r"\1,\2", bro_text(CONE, token=" ")), "utf-8"),
    ],
    ids=range(11),
)
def test_other_ways_to_write_the_same_sounding(text, encoding):
    assert read(text, encoding) == read(TEXT)


@pytest.mark.parametrize("text", ["", "depth,qc\n1,2\n", "<0.5,3\n", "<depth> <qc>\n1 2\n", gef_text(CONE)])
def test_other_formats_are_left_alone(text):
    assert read(text) is None


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("EPSG::28992", "EPSG::4258", ("position", True)),
        (DELIVERED, "", ("position", True)),
        ("120000.5 450000.25", "120000.5", ("position", True)),
        ("RTKGPS2tot5cm", "GPS200tot1000cm", ("position", False)),
        (">-1.5<", ">low<", ("level", True)),
        ('uom="m">-1.5', 'uom="kPa">-1.5', ("level", True)),
        ("RTKGPS0tot4cm", "RTKGPS20tot100cm", ("level", False)),
        ("maaiveld", "ponton", ("depth", False)),
        ('uom="m">0<', 'uom="m">deep<', ("depth", True)),
    ],
    ids=range(9),
)
def test_remarks(old, new, expected):
    site = read(TEXT.replace(old, new))
    assert remarks(site) == [expected] and by_quantity(site) == CONE


def test_entries_that_are_left_open():
    site = read(TEXT.replace(">-1.5<", "><").replace('uom="m">0<', 'uom="m"><'))
    assert hole_of(site).level is None and not remarks(site) and by_quantity(site) == CONE
    assert hole_of(read(TEXT.replace(">NAP<", ">onbekend<"))).datum == "unknown"


def test_scans_out_of_order_follow_the_tilt_alike():
    lengths = np.array([3.0, 0, 2, 1, 4])
    site = read(bro_text({1: lengths, 2: lengths, 8: 5 * [25]}))
    assert depths(site) == pytest.approx(lengths * np.cos(np.radians(25)))


def test_a_scan_with_a_value_too_many_is_skipped_with_a_note():
    site = read(TEXT.replace("2.500", "2,500"))
    assert by_quantity(site) == {1: [0, 2, 3], 2: [1.25, 3.75, 5]} and "row 2" in site.notes[0]


def test_a_dissipation_test_is_not_taken_for_scans():
    dissipation = "<cptcommon:disResult><cptcommon:values>1,2,3,4,5;</cptcommon:values></cptcommon:disResult>"
    site = read(TEXT.replace(RESULT, dissipation + RESULT))
    assert by_quantity(site) == CONE and "dissipation" in site.notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT.replace("dscpt", "dsbhr-gt"), "logs and no readings"),
        (TEXT.replace("dscpt", "dsgmw"), "of the kind 'dsgmw'"),
        ('<?xml version="1.0"?><Workbook>', "root <Workbook>"),
        ("<!DOCTYPE html><html></html>", "web page"),
        (TEXT[:-200], r"s\.xml:\d+: the XML is damaged or cut short"),
        (TEXT.replace(RESULT, 2 * RESULT), "holds 2 cone tests"),
        (TEXT.replace(RESULT, ""), "has no readings"),
        (TEXT.replace(RESULT, "<brocom:deregistered>ja</brocom:deregistered>"), "withdrawn"),
        (TEXT.replace('tokenSeparator=","', 'tokenSeparator=":"'), "4 of the 4 scans"),
    ],
    ids=range(9),
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_doctype_is_refused(tmp_path, encoding):
    (tmp_path / "name.txt").write_text("S2")
    doctype = f'<!DOCTYPE d [<!ENTITY name SYSTEM "{tmp_path / "name.txt"}">]>'
    with pytest.raises(InputError, match=r"s\.xml:2: XML with a DOCTYPE"):
        read(TEXT.replace("?>\n", f"?>\n{doctype}").replace(">S1<", ">&name;<"), encoding)


@pytest.mark.parametrize(("module", "limit"), [(sounding, "MAX_CELLS"), (xml_tree, "_MAX_ELEMENTS")])
def test_input_past_a_limit_is_refused(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 20)
    with pytest.raises(InputError, match="over 20 "):
        read(TEXT)
