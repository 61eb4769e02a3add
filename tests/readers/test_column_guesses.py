"""The guess at a table's columns names a test result and a true position, or says why there is none."""

import pytest

from stochfem.readers.site.columns.guess import guess_columns, guess_table_sheets
from stochfem.readers.site.columns.numeric import numeric_columns
from stochfem.readers.site.columns.roles import NothingToFit

RESULTS = [31, 27, 44, 38, 52, 35, 61, 49, 58, 47]
DEPTHS = [0.5, 1.2, 2.0, 2.4, 3.5, 4.1, 5.0, 6.3, 7.0, 8.2]
BASES = [*DEPTHS[1:], 9]
SERIALS = list(range(101, 111))
NUMBERS = [3, 8, 9, 15, 21, 22, 30, 41, 42, 57]
HOLES = ["A"] * 5 + ["B"] * 5


def listed(folder, columns, preamble=""):
    rows = [columns, *zip(*columns.values(), strict=True)]
    (folder / "a.csv").write_text(preamble + "\n".join(",".join(map(str, row)) for row in rows))
    [(_, sheet)] = guess_table_sheets(folder / "a.csv")
    return sheet, numeric_columns(sheet)


@pytest.mark.parametrize(
    ("columns", "guess"),
    [
        ({"n°": SERIALS, "Depth": DEPTHS, "Sample No": NUMBERS, "w": RESULTS}, "depth=Depth value=w"),
        ({"Depth": DEPTHS, "Time [s]": NUMBERS, "SPT 1": NUMBERS, "SPT N": RESULTS}, "depth=Depth value=SPT N"),
        ({"z [m]": DEPTHS, "fs [MPa]": NUMBERS, "qc [MPa]": RESULTS}, "depth=z value=qc"),
        ({"z [m]": DEPTHS[::-1], "Su": RESULTS}, "y=z value=Su"),
        ({"Depth": [-depth for depth in DEPTHS], "Su": RESULTS}, "y=Depth value=Su"),
        ({"Top": DEPTHS, "Base": [depth + 0.2 for depth in DEPTHS], "Su": RESULTS}, "depth=Top value=Su"),
        ({"From": range(10), "To": range(1, 11), "Blows": RESULTS}, "depth=From value=Blows"),
        ({"Easting": NUMBERS, "Northing": DEPTHS, "CBR": RESULTS}, "x=Easting value=CBR y=Northing"),
        ({"x": NUMBERS, "y": BASES, "z": DEPTHS, "Su": RESULTS}, "z=z value=Su x=x y=y"),
        (
            {"East": [0] * 5 + [9] * 5, "North": [2] * 10, "Depth": DEPTHS, "Su": RESULTS},
            "depth=Depth value=Su east=East north=North hole=East",
        ),
        ({"s [m]": DEPTHS, "Su": RESULTS}, "depth=s value=Su"),
        (
            {"Hole": HOLES, "X": [0] * 5 + [9] * 5, "Y": [2] * 5 + [4] * 5, "Depth": DEPTHS, "Su": RESULTS},
            "depth=Depth value=Su east=X north=Y hole=Hole",
        ),
    ],
)
def test_guesses(tmp_path, columns, guess):
    guessed = guess_columns(*listed(tmp_path, columns, "Site A, by the river, 2020\nProject,12\n\n"))
    assert " ".join(f"{key}={heading}" for key, heading in guessed.items()) == guess


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"Time [s]": DEPTHS, "Settlement [mm]": RESULTS}, "no column of depths or coordinates"),
        ({"Su": RESULTS}, "no column of depths or coordinates"),
        ({"Depth from": DEPTHS, "Depth to": BASES, "Unit weight": RESULTS}, "log of layers"),
        ({"RecID": NUMBERS, "Depth": DEPTHS, "Remark": HOLES}, "no column that looks like the result"),
        ({"Depth": DEPTHS, "Recovery": NUMBERS, "Su": [*RESULTS[:7], "", "", ""]}, "only 7 of the 8 readings of 'Su'"),
        ({"Depth": DEPTHS, "Su": [40] * 10}, "every reading of 'Su' is 40"),
    ],
)
def test_reasons_for_no_guess(tmp_path, columns, reason):
    with pytest.raises(NothingToFit, match=reason):
        guess_columns(*listed(tmp_path, columns))


def test_bounds_count_as_readings(tmp_path):
    _, columns = listed(tmp_path, {"Depth": DEPTHS, "N": [*RESULTS[:4], *["50/75", ">120"] * 3]})
    assert (columns[1].count, columns[1].minimum, columns[1].maximum) == (10, 27, 120)
