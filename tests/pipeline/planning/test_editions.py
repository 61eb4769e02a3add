"""A stored run is what the model gives today, or a caution says that it may not be."""

import os
import shutil
import sys

import pytest
from helpers import DATA, Folder, Project, command, solve_at, uniform

from stochfem.core.errors import StudyStopped
from stochfem.pipeline.planning.plan import Plan

FUNCTION = {"kind": "python", "function": "model.py:f", "outputs": "y"}
PRINTED = {"y": {"pattern": r"y=(\S+)"}}
COMMON = "import sys, pathlib\nsys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[1] / 'common'))\n"


def script(*run, **keys):
    return {"kind": "command", "run": [*run, "{{ x }}"], "outputs": PRINTED, **keys}


# The file that holds the factor comes last.
MODELS = {
    "a module in another folder": (
        FUNCTION,
        {"model.py": f"{COMMON}import mat\ndef f(x): return mat.K * x", "../common/mat.py": "K = 1.0"},
    ),
    "a module that is imported in the run, by a name that is computed": (
        FUNCTION,
        {"model.py": "def f(x): return __import__('m' + 'at').K * x", "mat.py": "K = 1.0"},
    ),
    "a file that is executed": (
        FUNCTION,
        {"model.py": "import runpy\ndef f(x): return runpy.run_path('mat.py')['K'] * x", "mat.py": "K = 1.0"},
    ),
    "data that a function reads": (
        FUNCTION,
        {"model.py": "import numpy\ndef f(x): return numpy.loadtxt('../k.txt') * x", "../k.txt": "1.0"},
    ),
    "a script that a function starts, and its import": (
        FUNCTION,
        {
            "model.py": "import subprocess, sys\n"
            "def f(x): return x * float(subprocess.check_output([sys.executable, '-B', 'k.py']))",
            "k.py": "import mat\nprint(mat.K)",
            "mat.py": "K = 1.0",
        },
    ),
    "the include of a deck that a function writes for a solver": (
        FUNCTION,
        {
            "model.py": "import os\ndef f(x):\n    open('work/job.inp', 'w').write('*INCLUDE, INPUT=mat.inp')\n"
            "    os.system('cd work && sh solve job > out')\n    return x * float(open('work/out').read())",
            "work/solve": 'cat "$(cut -d= -f2 "$1.inp")"',
            "work/mat.inp": "1.0",
        },
    ),
    "data that a function's script names": (
        FUNCTION,
        {
            "model.py": "import subprocess\ndef f(x): return x * float(subprocess.check_output('./k.sh'))",
            "k.sh": "#!/bin/sh\ncat ../k.txt",
            "../k.txt": "1.0",
        },
    ),
    "data that are opened for an update, and only read": (
        FUNCTION,
        {"model.py": "def f(x): return x * float(open('k.txt', 'r+').read())", "k.txt": "1.0"},
    ),
    "a helper beside a script": (
        script(sys.executable, "-B", "ROOT/study/s.py"),
        {"s.py": "import sys, mat\nprint(f'y={mat.K * float(sys.argv[1])}')", "mat.py": "K = 1.0"},
    ),
    "a package in a folder that a script adds": (
        script(sys.executable, "-B", "ROOT/study/s.py"),
        {
            "s.py": f"{COMMON}from soil import K\nprint(f'y={{K * float(sys.argv[1])}}')",
            "../common/soil/__init__.py": "from .clay import K",
            "../common/soil/clay.py": "K = 1.0",
        },
    ),
    "a script that a shell script calls": (
        script("./go.sh"),
        {"go.sh": '#!/bin/sh\nawk -v x="$1" -f "$(dirname "$0")/k.awk"', "k.awk": 'BEGIN {print "y=" 1.0 * x}'},
    ),
    "an include of a deck's include": (
        script("awk", "-f", "ROOT/study/k.awk", "deck.inp", templates={"deck.inp": "deck.inp"}),
        {
            "deck.inp": "*Heading\n*INCLUDE, INPUT=ROOT/lib/all.inp\n",
            "../lib/all.inp": '*include,input="ROOT/lib/my steel.inp"\n',
            "k.awk": 'BEGIN {getline k < "ROOT/lib/my steel.inp"; print "y=" k * ARGV[2]}',
            "../lib/my steel.inp": "1.0\n",
        },
    ),
    "a listed file": (
        script("awk", 'BEGIN {getline k < "ROOT/study/k.txt"; print "y=" k * ARGV[1]}', files=["k.txt"]),
        {"k.txt": "1.0\n"},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_an_edit_solves_again_and_undoing_it_finds_the_old_runs(tmp_path, name):
    folder, edited = Folder(tmp_path, *MODELS[name]), list(MODELS[name][1])[-1]
    assert [folder.run(), folder.run()] == [(10, 1), (10, 0)]
    folder.edit(edited, "1.0", "2.0")
    assert [folder.run(), folder.run()] == [(20, 1), (20, 0)]
    folder.edit(edited, "2.0", "1.0")
    assert folder.run() == (10, 0)
    assert folder.codes == []


def test_a_copied_project_follows_its_own_files(tmp_path):
    folder = Folder(tmp_path / "first", *MODELS["a module in another folder"])
    folder.run()
    folder.root = shutil.copytree(folder.root, tmp_path / "second")
    assert folder.run() == (10, 0)
    folder.edit("../common/mat.py", "1.0", "3.0")
    assert folder.run() == (30, 1)


def test_another_module_of_the_same_name_solves_again(tmp_path, monkeypatch):
    files = {"model.py": "import mat\ndef f(x): return mat.K * x", "a/mat.py": "K = 1", "b/mat.py": "K = 2"}
    folder = Folder(tmp_path, FUNCTION, files)
    for place, expected in (("a", (10, 1)), ("b", (20, 1)), ("a", (10, 0))):
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "study" / place))
        assert folder.run() == expected


def test_files_that_the_model_writes_itself_are_no_inputs(tmp_path):
    source = """
import os, pathlib
def f(x):
    log = pathlib.Path("log.txt")
    log.write_text(log.read_text() + ".")
    os.system(f"echo {x} > out.txt")
    return float(open("out.txt").read())
"""
    folder = Folder(tmp_path, FUNCTION, {"model.py": source, "log.txt": "", "out.txt": "0"})
    assert folder.run() == (10, 1)
    folder.write({"out.txt": "5"})
    assert (folder.run(), folder.codes) == ((10, 0), [])
    # The function reads its log before it writes it, so the log may be an input.
    folder.write({"log.txt": "other"})
    assert (folder.run(), folder.codes) == ((10, 0), ["data_unsure"])


@pytest.mark.parametrize(
    "factor",
    [
        "sum(float(open(name).read()) for name in glob.glob('loads/*.txt'))",
        "sum(float(path.read_text()) for path in pathlib.Path('loads').iterdir())",
        "2 if os.path.exists('loads/b.txt') else 1",
    ],
)
def test_a_new_file_where_the_function_looked_draws_a_caution(tmp_path, factor):
    source = f"import glob, os, pathlib\ndef f(x): return x * ({factor})"
    folder = Folder(tmp_path, FUNCTION, {"model.py": source, "loads/a.txt": "1"})
    assert (folder.run(), folder.run(), folder.codes) == ((10, 1), (10, 0), [])
    folder.write({"loads/b.txt": "1"})
    assert (folder.run(), folder.codes) == ((10, 0), ["data_unsure"])
    assert (folder.run(solve_changed=True), folder.run(), folder.codes) == ((20, 1), (20, 0), [])


def test_listing_a_file_that_has_not_changed_solves_nothing(tmp_path):
    model, files = MODELS["a listed file"]
    folder = Folder(tmp_path, model | {"files": []}, files)
    folder.run()
    folder.set_model(model)
    assert folder.run() == (10, 0)
    folder.edit("k.txt", "1.0", "2.0")
    assert folder.run() == (20, 1)


def test_another_pattern_does_not_read_the_folders_of_an_older_helper(tmp_path):
    model, files = MODELS["a helper beside a script"]
    folder = Folder(tmp_path, model, files)
    folder.run()
    folder.edit("mat.py", "1.0", "2.0")
    folder.set_model(model | {"outputs": {"y": {"pattern": r"=(\S+)"}}})
    assert folder.run()[0] == 20


def test_an_edit_while_the_study_runs_stops_it_and_stores_nothing(tmp_path):
    folder = Folder(tmp_path, *MODELS["a helper beside a script"])
    solver = folder.solver()
    folder.edit("mat.py", "1.0", "2.0")
    with pytest.raises(StudyStopped, match=r"mat\.py was changed while"), solver:
        solve_at(solver, 10)
    folder.edit("mat.py", "2.0", "1.0")
    assert folder.run() == (10, 1)


SOFTWARE = {
    "a solver": (script("fe"), {"bin/fe": "#!/bin/sh\necho y=$((1 * ${1%.*}))"}),
    "a solver that a function starts": (
        FUNCTION,
        {
            "model.py": "import subprocess\ndef f(x): return x * float(subprocess.check_output(['fe']))",
            "bin/fe": "#!/bin/sh\necho $((1 * 1))",
        },
    ),
    "a library": (
        FUNCTION,
        {"model.py": "import fe\ndef f(x): return fe.K * x", "site-packages/fe/__init__.py": "K = (1 * 1)"},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SOFTWARE)
def test_changed_software_draws_a_caution_until_a_flag_solves_again(tmp_path, monkeypatch, name):
    monkeypatch.setenv("PATH", str(tmp_path / "study" / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "study" / "site-packages"))
    folder = Folder(tmp_path, *SOFTWARE[name])
    assert (folder.run(), folder.run(solve_changed=True), folder.codes) == ((10, 1), (10, 0), [])
    folder.edit(list(SOFTWARE[name][1])[-1], "(1 *", "(2 *")
    assert (folder.run(), folder.codes) == ((10, 0), ["software_changed"])
    assert (folder.run(solve_changed=True), folder.codes) == ((20, 1), [])
    assert (folder.run(), folder.codes) == ((20, 0), [])


def test_runs_without_a_record_adopt_the_files_as_first_seen(tmp_path):
    folder = Folder(tmp_path, *MODELS["a module in another folder"])
    folder.run()
    shutil.rmtree(tmp_path / "results" / ".store" / "used")
    assert folder.run() == (10, 0)
    folder.edit("../common/mat.py", "1.0", "2.0")
    assert folder.run() == (20, 1)


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_observations_saved_another_way_keep_their_key(tmp_path, encoding, end):
    shutil.copytree(DATA / "format_1", tmp_path, dirs_exist_ok=True)
    table, keys = tmp_path / "tested.csv", []
    text = table.read_text()
    for saved in (text.encode(), text.replace("\n", end).encode(encoding), (text + "2.9,10.1\n").encode()):
        table.write_bytes(saved)
        keys.append(Plan([tmp_path / "bar.yaml"], tmp_path / "results").cases["bar"].problem)
    assert keys[0] == keys[1] != keys[2]
    assert (tmp_path / "results" / ".store" / keys[0]).is_dir()


@pytest.mark.slow
def test_the_workflow_says_what_changed_and_the_flag_reaches_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "study" / "bin"), prepend=os.pathsep)
    files = {"bin/fe": "#!/bin/sh\necho y=$1", "k.txt": ""}
    model = script("fe", files=["k.txt"])
    folder = Folder(tmp_path, model, files)
    project = Project(tmp_path / "study", {"inputs": {"x": uniform(0, 20)}, "model": model, "design": {"size": 8}})
    assert project.run() == 8
    folder.edit("bin/fe", "y=", "y=-")
    assert project.run() == 0
    assert [caution["code"] for caution in project.summary()["cautions"]] == ["software_changed"]
    assert project.run("--solve-changed") == 8
    assert (project.summary()["outputs"]["y"]["mean"], project.summary()["cautions"]) == (pytest.approx(-10), [])
    folder.write({"k.txt": "new"})
    assert project.run() == 8
    assert "solved again, since k.txt changed" in project.done.stderr
    assert command("clean", cwd=project.folder).stdout.count("8 runs") == 2
