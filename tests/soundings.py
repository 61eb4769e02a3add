"""Writers of cone tests as GEF and as BRO-XML, and random soundings and damage for them."""

import numpy as np

# GEF's quantity numbers in the order of a scan in BRO-XML, with their names there (cpttestresult_record.xml).
BRO_NAMES = {
    1: "penetrationLength",
    11: "depth",
    12: "elapsedTime",
    2: "coneResistance",
    13: "correctedConeResistance",
    14: "netConeResistance",
    31: "magneticFieldStrengthX",
    32: "magneticFieldStrengthY",
    33: "magneticFieldStrengthZ",
    34: "magneticFieldStrengthTotal",
    23: "electricalConductivity",
    10: "inclinationEW",
    9: "inclinationNS",
    21: "inclinationX",
    22: "inclinationY",
    8: "inclinationResultant",
    35: "magneticInclination",
    36: "magneticDeclination",
    3: "localFriction",
    15: "poreRatio",
    129: "temperature",
    5: "porePressureU1",
    6: "porePressureU2",
    7: "porePressureU3",
    4: "frictionRatio",
}
UNITS = {1: "m", 11: "m", 4: "%", 8: "degrees", 9: "degrees", 10: "degrees", 21: "degrees", 22: "degrees"}
PLACE = "#XYID= 31000, 120000.5, 450000.25\n#ZID= 31000, -1.5"


def _scans(columns, void):
    return [[void if value == "" else f"{value:.3f}" for value in scan] for scan in zip(*columns, strict=True)]


def gef_text(columns, header=PLACE, separator=";", end=";!", void="-9999", units=None):
    """Return a GEF file of `columns`, which are lists of numbers or "" under their quantity numbers."""
    units = UNITS | (units or {})
    lines = ["#GEFID= 1, 1, 0", "#TESTID= S1", f"#COLUMN= {len(columns)}"]
    for number, quantity in enumerate(columns, 1):
        lines.append(f"#COLUMNINFO= {number}, {units.get(quantity, 'MPa')}, q{quantity}, {quantity}")
        lines.append(f"#COLUMNVOID= {number}, {void}")
    if separator.strip():
        lines.append(f"#COLUMNSEPARATOR= {separator}")
    if "!" in end:
        lines.append("#RECORDSEPARATOR= !")
    lines += [header, "#EOH="]
    lines += [separator.join(scan) + end for scan in _scans(columns.values(), void)]
    return "\n".join(lines) + "\n"


def bro_text(columns, predrilled=0, token=",", block=";"):
    """Return the register's answer with a cone test of `columns`, at the place that `PLACE` gives."""
    blank = [""] * len(columns[1])
    scans = _scans([columns.get(quantity, blank) for quantity in BRO_NAMES], "-999999")
    values = "".join(token.join(scan) + block for scan in scans)
    parameters = "".join(
        f"<cptcommon:{name}>{'ja' if quantity in columns else 'nee'}</cptcommon:{name}>"
        for quantity, name in BRO_NAMES.items()
    )
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<dispatchDataResponse xmlns="http://www.broservices.nl/xsd/dscpt/1.1" xmlns:swe="http://www.opengis.net/swe/2.0"
 xmlns:brocom="http://www.broservices.nl/xsd/brocommon/3.0" xmlns:gml="http://www.opengis.net/gml/3.2"
 xmlns:cptcommon="http://www.broservices.nl/xsd/cptcommon/1.1">
<dispatchDocument><CPT_O>
<brocom:broId>S1</brocom:broId>
<standardizedLocation><brocom:location srsName="urn:ogc:def:crs:EPSG::4258">
<gml:pos>52.04 4.88</gml:pos></brocom:location></standardizedLocation>
<deliveredLocation><cptcommon:location srsName="urn:ogc:def:crs:EPSG::28992">
<gml:pos>120000.5 450000.25</gml:pos></cptcommon:location>
<cptcommon:horizontalPositioningMethod>RTKGPS2tot5cm</cptcommon:horizontalPositioningMethod></deliveredLocation>
<deliveredVerticalPosition>
<cptcommon:localVerticalReferencePoint>maaiveld</cptcommon:localVerticalReferencePoint>
<cptcommon:offset uom="m">-1.5</cptcommon:offset><cptcommon:verticalDatum>NAP</cptcommon:verticalDatum>
<cptcommon:verticalPositioningMethod>RTKGPS0tot4cm</cptcommon:verticalPositioningMethod></deliveredVerticalPosition>
<conePenetrometerSurvey>
<cptcommon:trajectory><cptcommon:predrilledDepth uom="m">{predrilled}</cptcommon:predrilledDepth></cptcommon:trajectory>
<cptcommon:conePenetrationTest><cptcommon:cptResult>
<swe:encoding><swe:TextEncoding decimalSeparator="." tokenSeparator="{token}" blockSeparator="{block}"/></swe:encoding>
<cptcommon:values>{values}</cptcommon:values>
</cptcommon:cptResult></cptcommon:conePenetrationTest>
<cptcommon:parameters>{parameters}</cptcommon:parameters>
</conePenetrometerSurvey>
</CPT_O></dispatchDocument></dispatchDataResponse>
"""


def random_columns(rng):
    """Return a short sounding with a slight tilt, with some of the quantities in any order, and with voids."""
    count = rng.integers(4, 25)
    lengths = rng.uniform(0, 2) + np.cumsum(rng.uniform(0.01, 0.2, count))
    columns = {1: lengths.round(3).tolist(), 11: (0.998 * lengths).round(3).tolist()}
    if rng.random() < 0.5:
        del columns[11]
    for quantity in (2, *rng.choice([3, 4, 6, 8, 9, 10, 13], rng.integers(5), replace=False).tolist()):
        values = rng.uniform(-0.5, 4, count).round(3).tolist()
        columns[quantity] = [values[0], *("" if rng.random() < 0.1 else value for value in values[1:])]
    return {quantity: columns[quantity] for quantity in rng.permutation(list(columns)).tolist()}


def damaged(text, rng):
    """Return the text with a few pieces deleted, repeated or overwritten, or with its end cut off."""
    words = ["", ",", ";", "!", "\n", "#", "-", " ", "0", "-9999", "1e308", "nan", "<", '"', "\0", "é", "9" * 30]
    for _ in range(rng.integers(1, 5)):
        start = rng.integers(len(text) + 1)
        end = start + rng.choice([0, 1, 1, 2, 5, 40, len(text)], p=[0.2, 0.2, 0.2, 0.2, 0.1, 0.07, 0.03])
        piece = 2 * text[start:end] if rng.random() < 0.1 else words[rng.integers(len(words))]
        text = text[:start] + piece + text[end:]
    return text


def by_quantity(site):
    """Return the cells of each column of a sounding under its quantity number."""
    sheet = site.sheets["data"]
    return {quantity: sheet.column(heading) for quantity, heading in zip(sheet.quantities, sheet.headings, strict=True)}


def depths(site):
    """Return the cells of the column that a sounding gives as its depths."""
    sheet = site.sheets["data"]
    return sheet.column(sheet.depth_heading)


def hole_of(site):
    """Return the one hole of a sounding."""
    return site.holes[site.only_hole]


def remarks(site):
    """Return the aspect of each remark on a sounding's hole, and whether it is a fault."""
    return [(remark.aspect, remark.is_fault) for remark in hole_of(site).remarks]
