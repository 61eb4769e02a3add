"""A table as people save it gives the clean file's numbers, or a message that names the cause."""

import contextlib
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from helpers import altered, study_of

from stochfem import InputError
from stochfem.readers.suspicious_values import find_missing_markers, find_outliers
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
    "labels with #": "hole,x,Su\n# from the log\n#1,0,1250.5\n#2a,-1.5,0.002\n#BH3,3,7\n",
    "every row with #": "# x,Su\n# 0,1250.5\n#-1.5,0.002\n# 3,7\n",
    "commented rows": "run,x,Su\n1,0,1250.5\n#2,5,5\n3,-1.5,0.002\n# 4,6,6\n5,3,7\n",
    "fixed width": "id    x  note      Su\nA   0.0        1250.5\n   -1.5  soft   0.002\n    3.0           7.0\n",
    "cells of several words": "hole     x  note           Su\nBH 3   0.0  very soft  1250.5\n"
    "BH 4  -1.5              0.002\n       3.0  stiff         7.0\n",
    "fixed, with #": "#     x  note      Su\n#   0.0        1250.5\n#  -1.5  soft   0.002\n#   3.0           7.0\n",
    "a second #": "hole,x,Su\n#1,0,1250.5\n#2,-1.5,0.002\n# #3,9,9\n#4,3,7\n",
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


def test_rows_that_are_left_out_are_counted(tmp_path):
    (tmp_path / "data.csv").write_text(SAVED["commented rows"] + "6,4,–\n7,,n/a\n")
    table = read_table(tmp_path / "data.csv", {"x": "x", "value": "Su"}, may_lack=["x", "value"]).drop_rows_without(
        "value"
    )
    assert [note[note.index("(") :] for note in table.notes] == ["(rows 3 and 5).", "(rows 7 and 8)."]
    assert table.lines == [2, 4, 6]


def test_a_blank_is_placed_only_where_the_columns_line_up(tmp_path):
    (tmp_path / "data.csv").write_text("x y Su\n1 2 3\n4 5\n")
    with pytest.raises(InputError, match="2 cells under 3 headings"):
        read(tmp_path / "data.csv", may_lack=["value"])


def workbook(*rows, edit=lambda data: data):
    book = openpyxl.Workbook()
    saved = io.BytesIO()
    edited = io.BytesIO()
    for row in (["x", "Su"], *rows):
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            target.writestr(name, edit(source.read(name)))
    return edited.getvalue()


def strict(data):
    return data.replace(b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (workbook([1, 2])[:-300], "damaged"),
        (workbook([1, 2], edit=lambda data: data.replace(b"</sheetData>", b"<")), "damaged"),
        (workbook([1, 2], edit=strict), "Strict Open XML"),
        (workbook([1, "=A2*2"], [2, 3]), r":2: under 'Su' the formula =A2\*2 was saved without its value"),
    ],
    ids=["cut", "altered", "strict", "formula"],
)
def test_a_workbook_that_cannot_be_read_gets_its_true_cause(tmp_path, data, message):
    (tmp_path / "data.xlsx").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "data.xlsx", may_lack=["value"])


def test_a_workbook_that_has_lost_a_sheet_is_damaged(tmp_path):
    with zipfile.ZipFile(io.BytesIO(workbook([1, 2]))) as whole, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as cut:
        for name in set(whole.namelist()) - {"xl/worksheets/sheet1.xml"}:
            cut.writestr(name, whole.read(name))
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "a.xlsx")


def test_order_and_spelling_change_nothing(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(60):
        values = rng.integers(-40_000, 40_000, (6, 3)) / 16
        separator = rng.choice(list(",;\t| "))
        order = rng.permutation(3)
        rows = rng.permutation(6)
        style = rng.choice([".4f", ".9e", "+.9E", ">14.4f"])
        decimal = "," if separator == ";" else "."
        lines = [np.array(["x", "Su", "other"])[order]]
        lines += [[format(value, style).replace(".", decimal) for value in row[order]] for row in values[rows]]
        (tmp_path / "data.csv").write_text("\n".join(map(separator.join, lines)))
        assert read(tmp_path / "data.csv") == values[rows, :2].T.tolist()


@pytest.mark.parametrize("name", [*SAVED, "workbook"])
def test_a_cut_or_altered_table_gives_an_error_or_numbers(tmp_path, name):
    rng = np.random.default_rng(0)
    for _ in range(60):
        data = workbook([1, 2], [3, "4,5"]) if name == "workbook" else SAVED[name].encode()
        (tmp_path / "data").write_bytes(altered(data, rng))
        with contextlib.suppress(InputError):
            assert np.isfinite(read(tmp_path / "data")).all()


def test_markers_are_found_and_repeated_results_are_not():
    rng = np.random.default_rng(0)
    results = rng.lognormal(2, 0.6, 40).round(1)
    assert find_missing_markers(np.r_[results, -1, -1]) == [-1]
    assert find_missing_markers(np.r_[results + 30, 0, 0]) == [0]
    assert find_missing_markers(np.r_[results, -999, -999, -1, -1, 9999, 9999]) == [-999, -1, 9999]
    for sound in (results, np.maximum(results - 6, 0), np.minimum(results, 10), results.round(-1), results > 5):
        assert find_missing_markers(sound * 1.0) == []


def test_a_slipped_decimal_point_is_an_outlier_and_a_long_tail_is_not():
    rng = np.random.default_rng(0)
    needless = 0
    for _ in range(50):
        u = rng.standard_normal((40, 3))
        y = np.exp(0.4 * u[:, 0] + 0.2 * u[:, 1]) * (3 + 0.2 * np.sin(u[:, 2]))
        needless += (
            len(find_outliers(y, u))
            + len(find_outliers(np.exp(1.5 * u[:, 0])))
            + len(find_outliers(u[:, 0] * u[:, 1], u))
        )
        y[7] *= 10
        assert find_outliers(y, u).tolist() == [7]
    assert needless <= 1


def test_names_that_differ_only_in_case_stay_apart(tmp_path):
    (tmp_path / "data.csv").write_text("e,E [Pa]\n1,2\n")
    table = read_table(tmp_path / "data.csv", {"E": "E", "e": "e"})
    assert (table.columns["E"], table.columns["e"]) == (2, 1)
    assert "does not convert units" in table.unit_cautions({"E": "MPa", "e": "m"})[0].text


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


@pytest.mark.parametrize("marker", ["1e30", "-3.4028235e38"])
def test_a_huge_marker_is_refused_with_a_remedy_that_works(tmp_path, marker):
    rows = f"4,9\n1,{marker}\n7,11\n"
    with pytest.raises(InputError, match=r"cannot come near .*row 3") as refusal:
        observed_field(tmp_path, rows, "normal")
    missing = re.search(r"missing: \[(.*)\]", str(refusal.value))[1]
    assert observed_field(tmp_path, rows, "normal", missing=missing)[1].values.tolist() == [9, 11]


def test_a_mean_that_varies_in_space_and_a_borehole_outside_the_domain(tmp_path):
    field, observed = observed_field(tmp_path, "1,12\n-30,4\n", "normal", mean="10 + k*x")
    assert field.at(np.array([[1.0], [8.5]])).offset == pytest.approx([12, 27], abs=1e-6)
    assert len(observed.values) == 2
