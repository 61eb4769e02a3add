"""A table as people save it gives the clean file's numbers, or a message that names the cause."""

import numpy as np
import openpyxl
import pytest
from helpers import study_of

from stochfem import InputError
from stochfem.readers.tables import read_table
from stochfem.study.built import BuiltProblem

CLEAN = "x,Su\n0,1250.5\n-1.5,2e-3\n3,7\n"
SAVED = {
    "clean": CLEAN,
    "semicolons": "x;Su;\r\n0;1250,5;\r\n-1,5;2E-03;\r\n3;7;\r\n;;\r\n",
    "grouped": "sep=;\nx;Su\n0;1.250,50\n−1,5;0,002\n3;7\n",
    "quoted": '"x","Su"\n"0","1,250.5"\n"-1.5","0.002"\n"3","7"\n',
    "quoted commas": 'x,Su\n0,"1250,5"\n"-1,5","0,002"\n3,7\n',
    "title and units": "Su against x, Zürich\n\nX,SU\n[m],[kPa]\n0,1250.5\n\n-1.5,2e-3\n# checked\n3,7",
    "units in headings": "Su [kPa]\tnote\tx (m)\n1250.5\tsoft, grey\t0\n0.002\t\t-1.5\n7\t°\t3\n",
    "dakota": "%eval_id interface   x   Su\n1  NO_ID  0  1250.5\n2  NO_ID  -1.5  2.0D-03\n3  NO_ID  3  7\n",
    "numpy": "# x [m] Su\n0 1250.5\n-1.5 0.002\n3 7\n",
    "index column": ",x,Su\n0,0,1250.5\n1, -1.5 , 2e-3\n,x,Su\n2,+3,7.\n",
    "markdown": "| x | Su |\n|---|---|\n| 0 | 1250.5 |\n| -1.5 | 0.002 |\n| 3 | 7 |\n",
}


def read(path, **options):
    table = read_table(path, {"x": "x", "value": "Su"}, **options)
    return [table.columns["x"].tolist(), table.columns["value"].tolist()]


EXPECTED = [[0, -1.5, 3], [1250.5, 0.002, 7]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", SAVED)
def test_saved_forms(tmp_path, name, encoding):
    text = SAVED[name].replace("−", "-") if encoding == "cp1252" else SAVED[name]
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    assert read(tmp_path / "data.csv") == EXPECTED


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    data = book.create_sheet("Boreholes")
    for row in (["Site A"], [], [None, "x", "Su [kPa]"], [None, 0, 1250.5], [None, "-1.5", 0.002], [None, 3, 7]):
        data.append(row)
    book.save(tmp_path / "data.xlsx")
    assert read(tmp_path / "data.xlsx") == EXPECTED
    book.copy_worksheet(data)
    book.save(tmp_path / "data.xlsx")
    assert read(tmp_path / "data.xlsx", sheet="Boreholes") == EXPECTED
    with pytest.raises(InputError, match="name one under 'sheet'"):
        read(tmp_path / "data.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('x,Su\n1,"1,250"\n', r":2: '1,250' under 'Su' may be 1250 or 1.25"),
        ("x,Su\n1,2\n1,5,3\n", r":3: this row has 3 cells under 2 headings"),
        ("x,Su\n1,2\n2,\n", r":3: under 'Su' the cell is empty"),
        ("x,Su\n1,<5\n", r":2: under 'Su' '<5' is not a number"),
        ("x,Su\n1 m,5 kPa\n2,3\n", r":2: under 'x' '1 m' is not a number"),
        ("x,Su\n1,2\nNaN,3\n", r":3: under 'x' 'NaN' is not a number"),
        ("x,Suu\n1,2\n", r"no column is headed 'Su'.*did you mean 'Suu'"),
        ("x,Su,Su\n1,2,3\n", "two columns are headed 'Su'"),
        ("1,2\n3,4\n", "no headings"),
        ("x,Su\n", "no row of numbers"),
        ("", "no headings"),
        ("id,x,Su\na,1,2\nTotal,1,2\n", ":3: this row is a summary"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, text, message):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "data.csv")


def test_names_that_differ_only_in_case_stay_apart(tmp_path):
    (tmp_path / "data.csv").write_text("e,E [Pa]\n1,2\n")
    table = read_table(tmp_path / "data.csv", {"E": "E", "e": "e"})
    assert (table.columns["E"], table.columns["e"]) == (2, 1)
    assert "No unit is converted" in table.unit_cautions({"E": "MPa", "e": "m"})[0].text


def observed_field(folder, rows, distribution="lognormal", mean=10, **observations):
    (folder / "holes.csv").write_text(f"chainage,Su\n{rows}")
    field = {"distribution": distribution, "mean": mean, "cov": 0.2, "kernel": "matern32", "length": 2, "terms": 5}
    field |= {
        "domain": [0, 9],
        "observations": {"file": "holes.csv", "columns": {"x": "chainage", "value": "Su"}, **observations},
    }
    study = study_of(
        {"inputs": {"k": 2}, "fields": {"S": field}, "model": {"kind": "formula", "outputs": {"y": "S(1)"}}}, folder
    )
    problem = BuiltProblem(study)
    return problem.fields["S"], problem.observations["S"]


def test_one_location_twice(tmp_path):
    assert observed_field(tmp_path, "4,9\n1,12\n4,9\n")[1].values.tolist() == [12, 9]
    with pytest.raises(InputError, match=r"rows 2 and 4 give different values \(9 and 8\)"):
        observed_field(tmp_path, "4,9\n1,12\n4,8\n")
    field, _ = observed_field(tmp_path, "4,9\n4,8\n", "normal", error=1)
    assert field.at(np.array([[4.0]])).offset == pytest.approx((10 / 4 + 17) / (1 / 4 + 2))


def test_a_lognormal_field_refuses_zero(tmp_path):
    with pytest.raises(InputError, match=r"holes\.csv:3: a lognormal field cannot take the value 0"):
        observed_field(tmp_path, "4,9\n1,0\n")


def test_a_mean_that_varies_in_space_and_a_borehole_outside_the_domain(tmp_path):
    field, observed = observed_field(tmp_path, "1,12\n-30,4\n", "normal", mean="10 + k*x")
    assert field.at(np.array([[1.0], [8.5]])).offset == pytest.approx([12, 27], abs=1e-6)
    assert "1 of the 2 observations" in observed.cautions[0].text
