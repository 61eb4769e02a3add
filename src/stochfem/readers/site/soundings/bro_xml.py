"""Reading cone tests in BRO-XML, the format of the Dutch national register of the subsurface.

The register's answers and the requests that contractors send to it wrap the same elements, and both are read.
"""

import re
from pathlib import Path

from stochfem.core.errors import InputError, named_rows
from stochfem.readers.site.content import Hole, SiteFile
from stochfem.readers.site.soundings.depths import settle_depths
from stochfem.readers.site.soundings.place import Survey, place_hole
from stochfem.readers.site.soundings.quantities import CONE_QUANTITIES
from stochfem.readers.site.soundings.sounding import Column, Sounding, in_metres, require_within_limit, scan_cell
from stochfem.readers.site.soundings.statements import DepthStatements, Statement
from stochfem.readers.site.soundings.xml_tree import Element, is_xml, parse_xml

_VOID = -999999.0
# Every scan has these values in this order, whether they were measured or not: name, unit and GEF's quantity number.
_RECORD = (
    ("penetrationLength", "m", 1),
    ("depth", "m", 11),
    ("elapsedTime", "s", 12),
    ("coneResistance", "MPa", 2),
    ("correctedConeResistance", "MPa", 13),
    ("netConeResistance", "MPa", 14),
    ("magneticFieldStrengthX", "nT", 31),
    ("magneticFieldStrengthY", "nT", 32),
    ("magneticFieldStrengthZ", "nT", 33),
    ("magneticFieldStrengthTotal", "nT", 34),
    ("electricalConductivity", "S/m", 23),
    ("inclinationEW", "degrees", 10),
    ("inclinationNS", "degrees", 9),
    ("inclinationX", "degrees", 21),
    ("inclinationY", "degrees", 22),
    ("inclinationResultant", "degrees", 8),
    ("magneticInclination", "degrees", 35),
    ("magneticDeclination", "degrees", 36),
    ("localFriction", "MPa", 3),
    ("poreRatio", "-", 15),
    ("temperature", "°C", 129),
    ("porePressureU1", "MPa", 5),
    ("porePressureU2", "MPa", 6),
    ("porePressureU3", "MPa", 7),
    ("frictionRatio", "%", 4),
)


def _require_cone_test(path: Path, root: Element) -> None:
    """Raise an InputError that says what an XML file is, unless its root belongs to the register's cone tests."""
    schema = re.search(r"broservices\.nl/xsd/([\w-]+)", root.namespace)
    if schema is None:
        raise InputError(
            f"{path}: this is XML with the root <{root.name[:40]}>, and the only XML that is read is BRO-XML of a cone "
            "test; save the readings as CSV or xlsx"
        )
    if "bhr" in schema[1]:
        raise InputError(
            f"{path}: this is a borehole log in BRO-XML, which holds logs and no readings of a cone; give the file of "
            "a cone test, or save any laboratory results as a table"
        )
    if "cpt" not in schema[1]:
        raise InputError(f"{path}: this is BRO-XML of the kind '{schema[1]}'; give the file of a cone test")


def _only_result(path: Path, root: Element) -> Element:
    """Return the element with the scans, or raise an InputError that says why the file has none or several."""
    results = list(root.find_all("cptResult"))
    if len(results) > 1:
        raise InputError(f"{path}: this file holds {len(results):,} cone tests; fetch each as a file of its own")
    if results and results[0].text_of("values"):
        return results[0]
    if root.text_of("deregistered") == "ja":
        raise InputError(f"{path}: this cone test was withdrawn from the register, and has no readings; leave it out")
    reason = root.text_of("rejectionReason")
    if reason:
        raise InputError(
            f"{path}: this is the register's refusal of a request ('{reason[:200]}'); fetch the file again"
        )
    raise InputError(f"{path}: this BRO-XML file has no readings (no cptResult); fetch the whole cone test")


def _read_scans(path: Path, root: Element, result: Element) -> Sounding:
    """Return the scans with the columns that were measured, in the order of their quantity numbers, as in GEF.

    A damaged scan is skipped with a note. An InputError is raised if most scans are damaged.
    """
    encoding = result.find("TextEncoding")
    attributes = encoding.attributes if encoding else {}
    # A separator that is a space, a tab or a line's end reaches us as a space.
    token_separator = attributes.get("tokenSeparator", ",").strip() or None
    block_separator = attributes.get("blockSeparator", ";").strip() or "\n"
    text = result.text_of("values")
    require_within_limit(path, text.count(block_separator) * len(_RECORD))
    blocks = filter(str.strip, text.split(block_separator))
    records = dict(enumerate((block.split(token_separator, len(_RECORD)) for block in blocks), 1))
    scans = {number: cells for number, cells in records.items() if len(cells) == len(_RECORD)}
    misfits = sorted(records.keys() - scans.keys())
    if not scans or len(misfits) > len(scans):
        raise InputError(
            f"{path}:{result.line}: {len(misfits):,} of the {len(records):,} scans do not have the {len(_RECORD)} "
            "values of a cone test between the separators that TextEncoding states; fetch the file again"
        )
    sounding = Sounding(path, [], list(scans))
    if misfits:
        sounding.note(f"skipped {named_rows(misfits)} of the scans, where there are not {len(_RECORD)} values.")
    for i, (name, unit, quantity) in sorted(enumerate(_RECORD), key=lambda item: item[1][2]):
        cells = [scan_cell(scan[i].strip(), _VOID) for scan in scans.values()]
        if all(cell == "" for cell in cells):
            continue
        heading = CONE_QUANTITIES[quantity].name if quantity in CONE_QUANTITIES else name
        if root.text_of("parameters", name) == "nee":
            sounding.note(f"left out '{heading}', which has values though the file says that it was not measured.")
        else:
            sounding.columns.append(Column(heading, unit, quantity, cells))
    if not sounding.columns:
        raise InputError(f"{path}:{result.line}: no scan has a measured value; fetch the file again")
    sounding.blank_damaged_cells()
    return sounding


def _read_hole(root: Element) -> Hole:
    """Return the position and the level as the contractor delivered them. The register's own position is in degrees."""
    position = None
    level = None
    place = root.find("deliveredLocation") or root.find("standardizedLocation")
    point = place.find("pos") if place else None
    if place and point:
        holders = [point, *place.find_all("Point"), *place.find_all("location")]
        system = next((holder.attributes["srsName"] for holder in holders if "srsName" in holder.attributes), "")
        code = re.split("[:/#]", system)[-1]
        method = place.text_of("horizontalPositioningMethod")
        coordinates = point.text.split() if " " in point.text else re.split(r"[\s,;]+", point.text)
        position = Survey(place.name, point.line, [text.strip(",;") for text in coordinates], code, method=method)
    vertical = root.find("deliveredVerticalPosition")
    offset = vertical.find("offset") if vertical else None
    if vertical and offset:
        unit = offset.attributes.get("uom", "m")
        height = offset.text
        if height and unit != "m":
            metres = in_metres(height, unit)
            height = f"{height} {unit}" if metres is None else str(metres)
        method = vertical.text_of("verticalPositioningMethod")
        level = Survey(vertical.name, offset.line, [height], vertical.text_of("verticalDatum"), method=method)
    return place_hole(position, level)


def _depth_statements(root: Element) -> DepthStatements:
    """Return what the file says about the depths of the scans."""

    def statement(name: str) -> Statement | None:
        element = root.find(name)
        return Statement(name, element.line, element.text, element.attributes.get("uom", "")) if element else None

    return DepthStatements(
        reference=statement("localVerticalReferencePoint"),
        predrilled=statement("predrilledDepth"),
        end=statement("finalDepth"),
        water=statement("waterDepth"),
        sleeve=statement("coneToFrictionSleeveDistance"),
    )


def read_bro_xml(path: Path, data: bytes) -> SiteFile | None:
    """Return the scans and the hole in the bytes of a BRO-XML file, or None if they are not XML.

    The line of each scan is its number, from 1. Any XML but that of one cone test raises an InputError.
    """
    if not is_xml(data):
        return None
    root = parse_xml(path, data, lambda element: _require_cone_test(path, element))
    sounding = _read_scans(path, root, _only_result(path, root))
    if root.find("disResult"):
        sounding.note("its dissipation tests are not read.")
    if root.text_of("underReview") == "ja":
        sounding.note("the register has this cone test under review, since someone doubts its data.")
    hole = _read_hole(root)
    depths = settle_depths(sounding, _depth_statements(root), hole.level)
    return sounding.site_file(root.text_of("broId") or path.stem, hole, 0, depths)
