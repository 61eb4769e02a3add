"""AGS4 files, GEF files and tables of soundings."""

import openpyxl
import pytest
from site_files import read, rows

from stochfem.core.errors import InputError
from stochfem.readers.site.selection import Selection
from stochfem.readers.text_digests import text_digest
from stochfem.study.validation import validate

AGS = """"GROUP","LOCA"
"HEADING","LOCA_ID","LOCA_NATE","LOCA_NATN","LOCA_GL"
"UNIT","","m","m","m"
"TYPE","ID","2DP","2DP","2DP"
"DATA","A","100.00","200.00","5.00"
"DATA","B","104.00","203.00","7.50"

"GROUP","GEOL"
"HEADING","LOCA_ID","GEOL_TOP","GEOL_BASE","GEOL_DESC","GEOL_LEG"
"UNIT","","m","m","",""
"TYPE","ID","2DP","2DP","X","PA"
"DATA","A","0.00","2.00","Fill, with ""brick""\","101"
"DATA","A","2.00","3.00","Clay","201"
"DATA","B","0.00","9.00","Clay","201"

"GROUP","IVAN"
"HEADING","LOCA_ID","IVAN_DPTH","IVAN_IVAN"
"UNIT","","m","kPa"
"TYPE","ID","2DP","0DP"
"DATA","A","1.00","11"
"DATA","A","2.00","12"
"DATA","A","2.50",""
"DATA","A","3.00","13"
"DATA","B","1.00","21"
"""
GEF = """#GEFID= 1, 1, 0
#TESTID= S7
#PROJECTID= 1
#COLUMN= 3
#COLUMNINFO= 1, m, sondeerlengte, 1
#COLUMNINFO= 2, MPa, conusweerstand, 2
#COLUMNINFO= 3, m, diepte, 11
#COLUMNVOID= 2, -9999.0
#COLUMNSEPARATOR= ;
#RECORDSEPARATOR= !
#XYID= 31000, 1000.0, 2000.0, 0.1, 0.1
#ZID= 31000, -1.5, 0.01
#MEASUREMENTVAR= 13, 0.15, m, voorgegraven
#REPORTCODE= GEF-CPT-Report, 1, 1, 2
#EOH=
0.1;0.010;0.10;!
0.2;1.250;0.19;!
0.3;1.5e0;0.28;!
0.4;-9.999e3;0.37;!
"""


@pytest.mark.parametrize(
    "text", [AGS, AGS.replace("\n", "\r\n"), AGS.replace('","', '";"'), AGS.replace('"\n', '",,\n')]
)
def test_a_stratum_on_a_section(tmp_path, text):
    keys = "columns: {value: IVAN_IVAN}, where: {GEOL_LEG: [201]}, section: [[100, 200], [110, 200]]"
    readings = read(tmp_path, {"site.ags": text}, keys)
    assert rows(readings) == [[0, 3, 12], [0, 2, 13], [4, 6.5, 21]]
    assert readings.unit == "kPa" and "B at x = 4, 3 to the left" in readings.notes[-1]


def test_a_stratum_is_found_by_depth_though_the_field_has_no_level(tmp_path):
    keys = "columns: {value: IVAN_IVAN}, where: {GEOL_LEG: [201]}, holes: {A: 0, B: 9}"
    assert read(tmp_path, {"site.ags": AGS}, keys, "x").columns["value"].tolist() == [12, 13, 21]


def test_holes_by_name_with_a_range_and_a_transform(tmp_path):
    keys = "columns: {depth: IVAN_DPTH, value: IVAN_IVAN}, holes: {A: 30}, ground_level: 0, where: {depth: {to: 2}}"
    assert rows(read(tmp_path, {"site.ags": AGS}, f"{keys}, transform: 10*value + depth")) == [
        [30, -1, 111],
        [30, -2, 122],
    ]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (AGS, "holes: {C: 0}", "no hole 'C'"),
        (AGS, "where: {GEOL_LEG: [210]}", "no reading has the GEOL_LEG '210'"),
        (AGS.replace("7.50", ""), "", "hole B has no ground level"),
        (AGS.replace("7.50", "-999"), "", "hole B has no ground level"),
        (AGS.replace('"B","1.00"', '"b","1.00"'), "", "hole b has no ground level .*did you mean 'B'"),
        (AGS.replace('"2.00","12"', '"12"'), "", "ags:21: this row has 2 cells under 3"),
    ],
)
def test_refusals(tmp_path, text, keys, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, {"site.ags": text}, f"columns: {{value: IVAN_IVAN}}, {keys}")


@pytest.mark.parametrize("value", [2, "conusweerstand"])
def test_gef_against_pygef(tmp_path, value):
    import pygef

    readings = read(tmp_path, {"s7.gef": GEF}, f"columns: {{value: {value}}}")
    other = pygef.read_cpt(str(tmp_path / "s7.gef"), replace_column_voids=False).data
    other = other.filter(other["coneResistance"] > -9999)
    assert rows(readings) == pytest.approx(other.select("depthOffset", "coneResistance").to_numpy())
    assert len(readings.lines) == 2


def test_several_files_make_one_set(tmp_path):
    spaced = GEF.replace("#COLUMNSEPARATOR= ;\n#RECORDSEPARATOR= !\n", "").replace(";!", "").replace(";", "  ")
    readings = read(
        tmp_path,
        {"a.gef": GEF, "b.gef": spaced.replace("S7", "S8")},
        "columns: {depth: 1, value: 2}, holes: {S7: 0, b: 9}",
    )
    assert rows(readings) == [[0, -1.7, 1.25], [0, -1.8, 1.5], [9, -1.7, 1.25], [9, -1.8, 1.5]]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("1,5,10\n2,6,20\n", "depth: 1, value: 3"),
        ("Cone 4\nd;fs;qc\nm;kPa;MPa\n1;5;10\n2;6;20\n", "depth: 1, value: 3"),
        ("P1,1,10\nP1,2,20\n", "hole: 1, depth: 2, value: 3"),
        ("BH,d,qc,soil\n,-,-,\nP1,1,10,clay\nP1,2,20,clay\n", "hole: 1, depth: 2, value: 3"),
        ("d,qc\n0,\n1,10\n2,20\n", "depth: 1, value: 2"),
        ("d qc\n1 10\n2 20\n", "depth: d, value: 2"),
        ("d,4,2\n1,5,10\n2,6,20\n", "depth: d, value: 2"),
        ("d,4,2\n1,5,10\n2,6,20\n", "depth: 1, value: 2"),
        ("Depth [m],value\n1,10\n2,20\n", ""),
    ],
)
def test_a_column_by_its_position(tmp_path, text, columns):
    assert rows(read(tmp_path, {"t.csv": text}, f"columns: {{{columns}}}")) == [[-1, 10], [-2, 20]]


def test_a_table_that_names_each_hole_once(tmp_path):
    text = "BH,GL,depth,value,soil\nP1,3,1,10,Clay\n,,2,11,clay\n,,3,90,sand\nP2,4,1,12,clay\n"
    keys = "columns: {hole: BH, ground_level: GL}, holes: {P1: 0, P2: 5}, where: {soil: clay}"
    assert rows(read(tmp_path, {"t.csv": text}, keys)) == [[0, 2, 10], [0, 1, 11], [5, 3, 12]]


def test_a_range_on_the_depths_own_heading_keeps_the_depth(tmp_path):
    readings = read(tmp_path, {"site.ags": AGS}, "columns: {value: IVAN_IVAN}, where: {IVAN_DPTH: {from: 2}}")
    assert rows(readings) == [[3, 12], [2, 13]]


@pytest.mark.parametrize(
    ("old", "new", "words"), [("MPa", "kPa", "convert one"), ("1000.0", "1040.0", "another place")]
)
def test_files_that_do_not_go_together(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, {"a.gef": GEF, "b.gef": GEF.replace(old, new)}, "columns: {value: 2}")


def test_a_sheet_for_each_sounding(tmp_path):
    book = openpyxl.Workbook()
    for name, value in (("C1", 5), ("C2", 6)):
        sheet = book.create_sheet(name)
        sheet.append(["depth", "value"])
        sheet.append([1, value])
    book.save(tmp_path / "cones.xlsx")
    readings = read(tmp_path, {}, "file: cones.xlsx, sheet: [C1, C2], holes: {C1: 0, C2: 8}")
    assert rows(readings) == [[0, -1, 5], [8, -1, 6]]


def test_one_file_and_one_sheet_stand_alone_in_the_key_of_the_runs(tmp_path):
    (tmp_path / "a.csv").write_text("x,value\n")
    identity = validate(Selection, {"file": ["a.csv"], "sheet": "S"}, tmp_path).identity()
    assert identity == {"file": text_digest(tmp_path / "a.csv"), "sheet": "S"}


@pytest.mark.parametrize("where", ["", "value: {to: 200},", "IVAN_IVAN: {to: 200},"])
def test_a_bound_is_left_out_only_on_request(tmp_path, where):
    def readings(strata, more=""):
        keys = f"columns: {{value: IVAN_IVAN}}, where: {{{where} GEOL_LEG: {strata}}}, holes: {{A: 0, B: 9}}, {more}"
        return read(tmp_path, {"site.ags": AGS.replace('"11"', '"> 120"')}, keys)

    kept = readings([101, 201])
    assert (kept.columns["value"].tolist(), kept.sides.tolist()) == ([120, 12, 13, 21], [1, 0, 0, 0])
    left_out = readings([101, 201], "missing: ['>120', -1]")
    assert left_out.columns["value"].tolist() == readings([201]).columns["value"].tolist() == [12, 13, 21]
    assert [caution.code for caution in left_out.cautions] == ["bounds_left_out"]
