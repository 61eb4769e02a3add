"""A bound among measured values is read in whichever way it is written, and nothing else is taken for one."""

import numpy as np
import pytest
import site_files

from stochfem import InputError
from stochfem.readers.bounds import bound_texts
from stochfem.readers.tables import read_table

HEADINGS = {"depth": "Depth", "value": "N"}
LAYOUTS = ["Depth;N\n1,5;12\n2,5;{}\n", "Depth               N\n  1.5              12\n  2.5  {:>14}\n"]


def read(folder, text, bounded="value"):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return read_table(folder / "a.csv", HEADINGS, may_lack=HEADINGS, by_position=True, bounded=bounded)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("cell", "bound"),
    [
        *((cell, ">120") for cell in (">120", "> 120", "≥120", ">=120.0", "120+", "120 +")),
        *((cell, "<0.5") for cell in ("<0,5", "≤ 0.50", "<5e-1")),
        *((cell, ">50") for cell in ("50/140mm", "50/75", "50 / 75", "50 for 140mm", "N=50/14cm", '50/3"')),
        ("25/70mm", ">25"),
    ],
)
def test_every_spelling_gives_one_form(tmp_path, layout, cell, bound):
    table = read(tmp_path, layout.format(cell))
    assert table.non_numbers == {3: bound}
    np.testing.assert_equal(table.columns["value"], [12, np.nan])
    assert bound in bound_texts(cell)


def test_a_bound_follows_the_decimal_mark_of_its_table(tmp_path):
    assert read(tmp_path, "Depth;N\n1,5;>1,250\n").non_numbers == {2: ">1.25"}
    assert read(tmp_path, "Depth;N\n1.5;>1,250\n").non_numbers == {2: ">1250"}
    assert bound_texts(">1,250") == {">1.25", ">1250"}
    with pytest.raises(InputError, match=r"may be 1250 or 1\.25"):
        read(tmp_path, 'Depth,N\n1,">1,250"\n')


@pytest.mark.parametrize("cell", ["12/05", "12/05/2020", "3/4", '1/2"', "85/32", "30/300mm", ">1.2.3", "refusal", "NP"])
def test_other_text_is_refused_with_remedies_that_work(tmp_path, cell):
    files = {"a.csv": LAYOUTS[0].format(cell)}
    with pytest.raises(InputError, match=r"a.csv:3: the value .* is not a number .*such as >50.*missing"):
        site_files.read(tmp_path, files, "columns: {value: N}")
    left_out = site_files.read(tmp_path, files, f"columns: {{value: N}}, missing: ['{cell}']")
    assert left_out.lines.tolist() == [2] and bool(left_out.cautions) == (cell == "refusal")
    assert read(tmp_path, LAYOUTS[0].format("-")).drop_rows_without("value").lines == [2]


def test_a_bound_elsewhere_asks_for_an_estimate(tmp_path):
    with pytest.raises(InputError, match=r"'120\+' is not a number, but a bound.*your estimate"):
        read(tmp_path, LAYOUTS[0].format("120+"), bounded=None)
