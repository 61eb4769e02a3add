"""A printed table of fixed width gives the numbers that were written into it, or is refused."""

import numpy as np
import pytest

from stochfem import InputError
from stochfem.readers.site.columns.guess import guess_table_sheets
from stochfem.readers.site.columns.numeric import numeric_columns
from stochfem.readers.tables import read_table

PROSE = """\
 Cone test, written by the logger
 The Depth and the Cone
 Project number       :P1
 Cone                 :Cone, Depth, Friction
 Area ratio           0.8

"""
HEADER = """\
  Rec    Depth       Cone   Friction     Pore 2
   No        m        MPa        MPa        MPa
"""
ROWS = """\
    1    0.000     1.9560                0.2948
    2    0.020                0.0120
    3    0.040    11.8355     0.0131    -0.2736
"""
STACKED = """\
                     Cone     Sleeve
  Rec    Depth resistance   friction     Pore 2
           (m)      (MPa)      (MPa)      (MPa)
"""
LEFT = """\
Rec   Depth   Cone       Friction  Pore 2
      [m]     [MPa]      [MPa]     [MPa]
1     0.0     1.956                0.2948
      0.02               0.012
3     0.04    11.8355    0.0131    -0.2736
"""
RULE = "-" * 47 + "\n"
PAGES = {
    "prose": PROSE + HEADER + ROWS,
    "a title right above": " Data table:\n" + HEADER + ROWS,
    "a long preamble": "".join(f"Channel {k} zero : {k / 7:.3f}   {k}\n" for k in range(300)) + HEADER + ROWS,
    "rules": RULE + HEADER + RULE.replace("-", "_") + ROWS + RULE,
    "a footer": HEADER + ROWS + "\nEnd of the test, after 3 records\nFinal depth   0.04\n",
    "two pages": HEADER + ROWS.replace("    2 ", "\f" + HEADER + "    2 "),
    "a comment": HEADER + "# zeroed\n" + ROWS.replace("    3 ", "# rod changed\n    3 "),
    "stacked headings": PROSE + STACKED + ROWS,
    "left": PROSE + LEFT,
    "decimal commas": PROSE + HEADER + ROWS.replace(".", ","),
    "tab stops": "Depth\t\tCone\tFriction\tPore 2\nm\t\tMPa\tMPa\t\tMPa\n0.00000000\t1.956\t\t\t0.2948\n"
    "0.02000000\t\t0.012\n0.04000000\t11.8355\t0.0131\t\t-0.2736\n",
}


def read(folder, text, **headings):
    (folder / "cone.asc").write_text(text)
    return read_table(folder / "cone.asc", headings, may_lack=headings, by_position=True)


@pytest.mark.parametrize("name", PAGES)
def test_printed_forms_by_heading_and_by_listed_position(tmp_path, name):
    table = read(tmp_path, PAGES[name], depth="Depth", value="Cone", u="Pore 2")
    [(_, sheet)] = guess_table_sheets(tmp_path / "cone.asc")
    listed = numeric_columns(sheet)[-4:]
    assert [(column.unit, column.count) for column in listed] == [("m", 3), ("MPa", 2), ("MPa", 2), ("MPa", 2)]
    positions = {key: str(listed[k].position) for key, k in (("depth", 0), ("value", 1), ("u", 3))}
    expected = {"depth": [0, 0.02, 0.04], "value": [1.956, np.nan, 11.8355], "u": [0.2948, np.nan, -0.2736]}
    for result in (table, read(tmp_path, PAGES[name], **positions)):
        np.testing.assert_equal(result.columns, expected)
        assert result.units == {"depth": "m", "value": "MPa", "u": "MPa"}
        assert bool(result.notes) == (name == "a footer")


def test_a_table_without_headings_keeps_its_blanks(tmp_path):
    np.testing.assert_equal(read(tmp_path, PROSE + ROWS, value="4").columns["value"], [np.nan, 0.012, 0.0131])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + ROWS + "Sounding 2\n" + HEADER + ROWS, ":6: this line stands amid the rows"),
        (HEADER + ROWS + "    4  0.060  1.5  0.2\n", "cells under"),
        (PROSE + HEADER.replace("Cone", "  qc") + ROWS, ":7: no column is headed 'Cone'"),
        (
            "       Depth            Cone          fs\n0.22       136.2      7.6\n1.11                  248\n",
            "cells under",
        ),
        ("Depth       Cone\n  0.5        1.5\n  1.0     - 12.5\n", "'- 12.5' is not a number"),
        (HEADER + ROWS + "  Max    0.040    11.8355\n" + ROWS, ":6: this row is a summary"),
        (HEADER + ROWS + "    4    0.060    refusal\n", ":6: under 'Cone' 'refusal' is not a number"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, depth="Depth", value="Cone")


def test_a_table_further_up_is_noted_and_takes_no_row_away(tmp_path):
    table = read(tmp_path, "Depth  Zero\n  1.0   2.0\n\nDepth  Cone\n  1.0   2.0\n  2.0   3.0\n", value="Cone")
    assert table.columns["value"].tolist() == [2, 3]
    assert table.notes == ["cone.asc: took row 2 for text outside the table."]


def test_a_sentence_is_not_the_header_of_a_ragged_table(tmp_path):
    table = read(tmp_path, "Cone against Depth\nDepth Cone fs\n0.5 12 1\n1 130 2\n", depth="Depth", value="Cone")
    assert table.columns["value"].tolist() == [12, 130]


def test_an_empty_cell_between_tabs_stays_in_its_column(tmp_path):
    text = "Depth\tCone\tfs\tu\n0.123456789\t\t2\t3\n0.223456789\t\t5\t6\n"
    assert read(tmp_path, text, depth="Depth", value="fs").columns["value"].tolist() == [2, 5]


@pytest.mark.parametrize("table", [HEADER + ROWS, "Depth,Cone\n0,1\n1,2\n"])
def test_what_the_preamble_states_is_said_to_be_unused(tmp_path, table):
    preamble = "Easting : 5012.5\nGround level (m) : 12.5\nVoid value = -9999\n\n"
    [note] = read(tmp_path, preamble + table, depth="Depth", value="Cone").notes
    assert "a position (row 1) and a ground level (row 2) and a marker of missing values (row 3)" in note
    assert not read(tmp_path, "Void ratio : 0.8\nDepth below ground level\n\n" + table, value="Cone").notes


def test_a_table_of_runs_may_have_no_text_under_it(tmp_path):
    (tmp_path / "out.txt").write_text("step   u\n   1   0.5\n   2   0.7\nThe solver has diverged\n")
    with pytest.raises(InputError):
        read_table(tmp_path / "out.txt", {"value": "u"})


NAMES = ["Depth", "qc", "Pore 2", "Sleeve friction", "Rf", "Slope x", "Net cone resistance", "SPT 1", "Bq"]
SENTENCES = [
    "Depth and qc were read every 2 cm",
    "Depth          : Depth [m], qc",
    "Cone area      1500",
    "Zero readings   0.01   0.02",
    "Date : 3 May 2015, 12:30",
    "CPT 12",
    "Data table:",
    "",
]


def random_page(rng):
    """Return a page of fixed width, and the values under each of its headings from left to right."""
    count = rng.integers(2, 14)
    names = rng.permutation(NAMES)[: rng.integers(2, 7)].tolist()
    values = rng.normal(size=(len(names), count)) * 10.0 ** rng.integers(0, 4, (len(names), count))
    is_blank = rng.random(values.shape) < rng.choice([0, 0.1, 0.4])
    is_blank[rng.integers(len(names))] = False
    is_blank[:, rng.integers(count)] = False
    alignments = rng.choice([">>", ">>", "<<", "<>", "^>", "^^"], len(names) if rng.random() < 0.3 else 1)
    has_units = rng.random() < 0.6
    fields = []
    for k, name in enumerate(names):
        decimals = rng.integers(0, 5)
        cells = ["" if blank else f"{value:.{decimals}f}" for value, blank in zip(values[k], is_blank[k], strict=True)]
        values[k] = [float(cell or "nan") for cell in cells]
        headings = [name, rng.choice(["m", "MPa", "[kPa]", "(%)", "-"])][: 1 + has_units]
        width = max(map(len, headings + cells)) + rng.integers(0, 5)
        of_headings, of_cells = alignments[k % len(alignments)]
        fields.append([f"{x:{of_headings}{width}}" for x in headings] + [f"{x:{of_cells}{width}}" for x in cells])
    if rng.random() < 0.3:
        labels = ["Soil", ""][: 1 + has_units] + rng.choice(["", "clay", "very soft", "BH 3"], count).tolist()
        fields.insert(rng.integers(len(fields) + 1), [f"{label:<10}" for label in labels])
    gutter = " " * rng.choice([1, 2, 3])
    lines = [gutter.join(row) for row in zip(*fields, strict=True)]
    if rng.random() < 0.3:
        lines.insert(1 + has_units, "-" * len(lines[0]))
    above = rng.choice(SENTENCES, rng.integers(0, 6)).tolist()
    below = ["", "End of the test at 12 m"] if rng.random() < 0.3 else []
    return "\n".join(above + lines + below), dict(zip(names, values, strict=True))


def test_random_pages_are_read_exactly_or_refused(tmp_path):
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(300):
        text, expected = random_page(rng)
        wanted = rng.permutation(list(expected))[:2].tolist()
        try:
            table = read(tmp_path, text, **{name: name for name in wanted})
            [(_, sheet)] = guess_table_sheets(tmp_path / "cone.asc")
            positions = {column.heading: str(column.position) for column in numeric_columns(sheet)}
            by_position = read(tmp_path, text, **{name: positions[name] for name in wanted if name in positions})
        except InputError:
            refused += 1
            continue
        for name, values in (*table.columns.items(), *by_position.columns.items()):
            np.testing.assert_equal(values, expected[name], text)
    assert refused < 30
