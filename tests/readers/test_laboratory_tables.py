"""Tables as laboratories write them give the values of the clean table, or say why they do not."""

import numpy as np
import openpyxl
import pytest

from stochfem.core.errors import InputError
from stochfem.readers.tables import read_table
from stochfem.study.input_data import DataSpec

VALUES = [355.2, 362.4, 371.9, 349.5, 380.1, 366.3, 358.8, 391.0, 374.6, 368.2, 344.7, 377.3]
TESTS = "".join(f"S{i},{value}\n" for i, value in enumerate(VALUES))


def sample(folder, text, unit=None, name="a.csv", **keys):
    if text:
        (folder / name).write_text(text, encoding="utf-8")
    return DataSpec.model_construct(file=[folder / name], **keys).read("x", unit, {})


def codes(*arguments, **keys):
    return [caution.code for caution in sample(*arguments, **keys).cautions]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a;F\n3,5;2.355\n4,5;2.401", [2355, 2401]),
        ("a\tF\n3,5\t985\n4,5\t1.020", [985, 1020]),
        ("a\tF\n3,5\t1,250\n4,5\t1,020", [1.25, 1.02]),
        ('a,F\n3.5,985\n4.5,"1,020"', [985, 1020]),
        ("a;F\n3.5;2.355\n4.5;2.401", [2.355, 2.401]),
        ("a;F\nA;2.3550\nB;2.401", [2.355, 2.401]),
        ("F\n2.355\n2.401", [2.355, 2.401]),
        ("a,F\nA,999\nB,2.401\nC,999", [999, 2.401, 999]),
    ],
)
def test_the_whole_table_decides_the_decimal_mark(tmp_path, text, values):
    assert sample(tmp_path, text, column="F").values.tolist() == values
    assert read_table(tmp_path / "a.csv", {"F": "F"}).columns["F"].tolist() == values


@pytest.mark.parametrize("text", ["a;F\nA;2.355\nB;2.401", "F\n985\n940\n1.020", "a;b;F\n1,5;1.5;2.355"])
def test_an_open_decimal_mark_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"may be .* by writing \d\.\d{3}0"):
        sample(tmp_path, text, column="F")


def test_points_between_semicolons_are_decimal_in_other_tables(tmp_path):
    (tmp_path / "a.csv").write_text("a;F\n1;2.355\n2;2.401")
    assert read_table(tmp_path / "a.csv", {"F": "F"}).columns["F"].tolist() == [2.355, 2.401]


def test_bounds_and_ranges_have_the_decimal_mark_of_the_table(tmp_path):
    text = "rho;w;N\n2.310;1,5;850\n2.420;2,5;>2.000\n2.450;3,5;700"
    assert sample(tmp_path, text, column="N", where={"rho": {"from": 2400}}).values.tolist() == [2000, 700]


def test_a_merged_label_counts_in_all_its_rows_and_a_merged_result_once(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Heat", "Grade", "fy"], *(["H", "S355" if i < 6 else "S460", v] for i, v in enumerate(VALUES))]:
        book.active.append(row)
    for cells in ("B2:B7", "B8:B13", "C6:C7"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    merged = sample(tmp_path, "", name="a.xlsx", column="fy", where={"Grade": ["S355"]})
    assert (merged.values.tolist(), merged.cautions) == (VALUES[:5], [])


def test_a_ditto_mark_repeats_the_label(tmp_path):
    text = 'Grade,fy\nA,1\n"""",2\nB,3\nditto,4'
    assert sample(tmp_path, text, column="fy", where={"Grade": ["A"]}).values.tolist() == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        *(f"Id,fy\n{TESTS}{label},355" for label in ("5% fractile", "fyk", "Min. spec", "")),
        f"Id,fy\nNominal,355\n{TESTS}",
        f"Id,fy\n{TESTS}Mittelwert,366.7\nStandardabweichung,13.3",
        f"Id,fy\n{TESTS}Moyenne,366.7\nS20,351\nS21,372",
        "By,On,fy\n" + "".join(f"Eva,Monday,{value}\n" for value in VALUES) + "Required,,355",
        "\n".join(map(str, ["fy", *VALUES, round(np.mean(VALUES), 1), round(np.std(VALUES, ddof=1), 1)])),
    ],
)
def test_a_row_of_statistics_draws_a_caution(tmp_path, text):
    assert "summary_row" in codes(tmp_path, text, column="fy")


@pytest.mark.parametrize(
    "labels",
    [
        ["Eva", "Max"] * 6,
        ["Eva"] * 11 + ["Max"],
        [*(f"S{i}" for i in range(11)), "S10b retest"],
        [*(f"BH {i}" for i in range(11)), "TP-1"],
        ["S355"] * 9 + ["Alloy"] * 3,
        ["H1", "", ""] * 4,
        [*VALUES[1:], ""],
    ],
)
def test_other_labels_are_quiet(tmp_path, labels):
    text = "Label,fy\n" + "".join(f"{label},{value}\n" for label, value in zip(labels, VALUES, strict=True))
    assert codes(tmp_path, text, column="fy") == []


@pytest.mark.parametrize(
    ("stated", "unit", "is_same"),
    [("N/mm²", "MPa", True), ("kN/mm^2", "GPa", True), ("kg/m³", "kg/m3", True), ("kN/mm2", "MPa", False)],
)
def test_another_spelling_is_the_same_unit(tmp_path, stated, unit, is_same):
    assert codes(tmp_path, f"Id,fy [{stated}]\n{TESTS}", unit) == ([] if is_same else ["other_unit"])
    assert bool(read_table(tmp_path / "a.csv", {"fy": "fy"}).unit_cautions({"fy": unit})) != is_same


def test_a_number_beyond_the_last_column_is_a_heading(tmp_path):
    assert sample(tmp_path, "Mix,7,28\nA,20.5,31.5\nB,22.5,33.5", column="28").values.tolist() == [31.5, 33.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Id,w\n" + TESTS.replace("\n", "%\n"), r"as 355.2, and put \[%\] after"),
        ("Id,fy\n" + TESTS.replace("\n", " MPa\n"), r"put \[MPa\] after"),
        (f"Id,fy\n{TESTS}S13,350.2*", "write 350.2 alone"),
        (f"Id,fy\n{TESTS}Id,fu\n{TESTS}", "seems to be headings"),
        ("By,fy\nEva,351\nIda,362\nJo,355\nMax,362", "is a summary"),
    ],
)
def test_the_error_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        sample(tmp_path, text)
