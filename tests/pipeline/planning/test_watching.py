"""A change in what a model reads is noticed, wherever the file lies and whichever process reads it."""

import contextlib
import os
import shutil
import sqlite3
import sys

import pytest
from helpers import Folder, solve_at, study_of

from stochfem.core.errors import StudyStopped

FUNCTION = {"kind": "python", "function": "model.py:f", "outputs": "y"}
PRINTED = {"y": {"pattern": r"y=(\S+)"}}
PART = "def part(x): return x * float(open('k.txt').read())\n"


def reading(name):
    return FUNCTION, {
        "model.py": f"def f(x): return x * float(open({name!r}).read())",
        name.replace("ROOT", ".."): "1.0",
    }


def in_a_pool(method):
    source = f"import multiprocessing\n{PART}def f(x):\n"
    source += f"    with multiprocessing.get_context({method!r}).Pool(1) as pool: return pool.map(part, [x])[0]"
    return FUNCTION, {"model.py": source, "k.txt": "1.0"}


def command(*run, **keys):
    return {"kind": "command", "run": [*run, "{{ x }}"], "outputs": PRINTED, **keys}


# The file that holds the factor comes last.
FOLLOWED = {
    "a hidden folder": reading(".data/k.txt"),
    "a hidden folder away from the model": reading("ROOT/.config/soil/k.txt"),
    "a folder that is called like Python's own": reading("__pycache__/site-packages/k.txt"),
    "a hidden file that a library is asked to read": (
        FUNCTION,
        {"model.py": "import numpy\ndef f(x): return x * numpy.loadtxt('../.cache/k')", "../.cache/k": "1.0"},
    ),
    "a forked worker": in_a_pool("fork"),
    "a spawned worker": in_a_pool("spawn"),
    "a thread": (
        FUNCTION,
        {
            "model.py": f"from concurrent.futures import ThreadPoolExecutor\n{PART}"
            "def f(x): return ThreadPoolExecutor().submit(part, x).result()",
            "k.txt": "1.0",
        },
    ),
    "a Python script that puts the name together": (
        FUNCTION,
        {
            "model.py": "import subprocess, sys\n"
            "def f(x): return x * float(subprocess.check_output([sys.executable, 'k.py']))",
            "k.py": "print(open(''.join('k') + '.' + 'txt').read())",
            "k.txt": "1.0",
        },
    ),
    "the Python script of a command": (
        command(sys.executable, "ROOT/study/s.py"),
        {
            "s.py": "import sys\nprint(f\"y={float(sys.argv[1]) * float(open(sys.path[0] + '/k' + '.txt').read())}\")",
            "k.txt": "1.0",
        },
    ),
    "the shell script of a command": (
        command("./go.sh"),
        {"go.sh": '#!/bin/sh\nawk -v x="$1" \'{print "y=" $1 * x}\' "$(dirname "$0")/k.txt"', "k.txt": "1.0"},
    ),
}


@pytest.mark.parametrize("name", FOLLOWED)
def test_an_edit_of_what_any_process_reads_solves_again(tmp_path, name):
    folder = Folder(tmp_path, *FOLLOWED[name])
    assert folder.run() == (10, 1)
    folder.edit(list(FOLLOWED[name][1])[-1], "1.0", "2.0")
    assert (folder.run(), folder.codes) == ((20, 1), [])


@pytest.mark.slow
@pytest.mark.parametrize(
    "reader",
    [
        "open('current/k.txt').read()",
        "pathlib.Path('current/k.txt').resolve().read_text()",
        "open('current/../' + os.path.basename(os.path.realpath('current')) + '/k.txt').read()",
        "subprocess.check_output(['cat', 'k.txt'], cwd='current')",
        "open('k.link').read()",
    ],
)
def test_turning_a_link_solves_again(tmp_path, reader):
    source = f"import os, pathlib, subprocess\ndef f(x): return x * float({reader})"
    folder = Folder(tmp_path, FUNCTION, {"model.py": source, "../a/k.txt": "1", "../b/k.txt": "2"})
    link = tmp_path / "study" / "current"
    link.with_name("k.link").symlink_to("current/k.txt")
    for target, expected in (("a", (10, 1)), ("b", (20, 1)), ("a", (10, 0))):
        link.unlink(missing_ok=True)
        link.symlink_to(f"../{target}")
        assert (folder.run(), folder.codes) == (expected, [])


def reads_from_root(root, path):
    return f'#!/bin/sh\nTOP={root}\ncd "$TOP"\nawk -v x="$1" \'{{print "y=" $1 * x}}\' {path}'


UNTRACED = {
    "a script that works out its project's root": (
        command("./go.sh"),
        {"go.sh": reads_from_root('$(dirname "$0")/..', "$TOP/data/k.txt"), "../data/k.txt": "1.0"},
    ),
    "a script that enters its project's root": (
        command("./go.sh"),
        {"go.sh": reads_from_root('$(dirname "$(dirname "$0")")', "data/k.txt"), "../data/k.txt": "1.0"},
    ),
    "a function's script that works out its project's root": (
        FUNCTION,
        {
            "model.py": "import os\ndef f(x): return float(os.popen(f'./go.sh {x}').read()[2:])",
            "go.sh": reads_from_root('$(dirname "$PWD")', '"${TOP}"/k.txt'),
            "../k.txt": "1.0",
        },
    ),
    "a shell that puts the name together": (
        FUNCTION,
        {"model.py": "import os\ndef f(x): return x * float(os.popen('n=k; cat $n.txt').read())", "k.txt": "1.0"},
    ),
    "compiled code": (
        FUNCTION,
        {
            "model.py": "import ctypes, ctypes.util, os\nC = ctypes.CDLL(ctypes.util.find_library('c'))\n"
            "def f(x): return x * float(os.read(C.open(b'../data/k.txt', 0), 9))",
            "../data/k.txt": "1.0",
        },
    ),
    "a command that puts the name together": (
        command("awk", 'BEGIN {getline k < ("ROOT/data/" "k" ".txt"); print "y=" k * ARGV[1]}'),
        {"../data/k.txt": "1.0"},
    ),
}


@pytest.mark.parametrize("name", UNTRACED)
def test_where_reading_cannot_be_followed_a_nearby_change_draws_a_caution(tmp_path, name):
    model, files = UNTRACED[name]
    folder = Folder(tmp_path, model, {"notes.md": "", "other.yaml": "inputs: {}\nmodel: {}", **files})
    assert folder.run() == (10, 1)
    folder.write({"notes.md": "new", "other.yaml": "inputs: {a: 1}\nmodel: {}", "plot.py": ""})
    assert (folder.run(), folder.codes) == ((10, 0), [])
    folder.edit(list(files)[-1], "1.0", "2.0")
    assert (folder.run(), folder.codes) == ((10, 0), ["data_unsure"])
    folder.set_model(model | {"unwatched": list(files)[-1].replace("k.txt", "*.txt")})
    assert (folder.run(), folder.codes) == ((10, 0), [])
    folder.set_model(model)
    assert (folder.run(solve_changed=True), folder.codes) == ((20, 1), [])


@pytest.mark.parametrize("name", ["a hidden folder", "a forked worker", "the Python script of a command"])
def test_where_all_reading_is_followed_no_other_file_matters(tmp_path, name):
    model, files = FOLLOWED[name]
    folder = Folder(tmp_path, model, files | {"other.txt": "1"})
    folder.run()
    folder.write({"other.txt": "2"})
    assert (folder.run(), folder.codes) == ((10, 0), [])


@pytest.mark.parametrize("view", ["/proc", "/sys", "/dev"])
def test_views_of_the_machine_are_not_nearby_files(tmp_path, view):
    (tmp_path / "view").symlink_to(view)
    (tmp_path / "k.txt").write_text("1.0")
    os.mkfifo(tmp_path / "pipe")
    model = {"kind": "command", "run": ["sh", "-c", f"ls {view}/$name"], "outputs": {"y": {"pattern": "(1)"}}}
    assert [use.path for use in study_of({"model": model}).model.nearby(tmp_path)] == [str(tmp_path / "k.txt")]


def test_the_files_that_a_solver_leaves_nearby_draw_no_caution(tmp_path):
    source = (
        "import os\ndef f(x):\n    os.system(f'n=out; echo {x} | tee $n.dat $n{x}.res work/$n{x}.dat')\n    return x"
    )
    folder = Folder(tmp_path, FUNCTION, {"model.py": source, "out.dat": "old", "work/out.dat": "old"})
    assert folder.run(x=(1, 2, 3)) == (1, 3)
    assert (folder.run(x=(1, 2, 3, 4)), folder.run(x=[1]), folder.codes) == ((1, 1), (1, 0), [])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a hidden folder", "a forked worker", "the Python script of a command"])
@pytest.mark.parametrize("same_job", [True, False])
def test_an_edit_of_data_between_two_runs_stops_the_study(tmp_path, name, same_job):
    folder = Folder(tmp_path, *FOLLOWED[name])
    plan = folder.plan()
    solver = folder.solver(plan=plan)
    solve_at(solver, 1)
    folder.edit(list(FOLLOWED[name][1])[-1], "1.0", "2.0")
    with pytest.raises(StudyStopped, match=r"k\.txt was changed while the study ran"):
        solve_at(solver if same_job else folder.solver(plan=plan), 2)
    assert folder.run(x=(1, 2)) == (2, 2)


def test_an_edit_of_data_during_the_first_run_of_a_solver_stops_the_study(tmp_path):
    # The shell stands for the user, who saves the file once while the solver runs.
    source = "import os\ndef f(x):\n    k = float(open('k.txt').read())\n"
    source += "    os.system(f'n=k; [ {k} = 2.0 ] || echo 2.0 | tee $n.txt')\n    return k * x"
    folder = Folder(tmp_path, FUNCTION, {"model.py": source, "k.txt": "1.0"})
    with pytest.raises(StudyStopped, match=r"k\.txt was changed while the study ran"):
        folder.run(x=(1, 2))
    assert (folder.run(x=(1, 2)), folder.codes) == ((2, 2), [])


def test_a_file_that_the_model_made_once_is_watched_but_may_be_deleted(tmp_path):
    source = "import os\ndef f(x):\n    if not os.path.exists('k.txt'): open('k.txt', 'w').write('1.0')\n"
    folder = Folder(tmp_path, FUNCTION, {"model.py": source + "    return x * float(open('k.txt').read())"})
    assert folder.run(x=(1, 2)) == (1, 2)
    folder.edit("k.txt", "1.0", "2.0")
    assert (folder.run(x=[1]), folder.codes) == ((1, 0), ["data_unsure"])
    (tmp_path / "study" / "k.txt").unlink()
    assert (folder.run(x=[1]), folder.codes) == ((1, 0), [])


READS_DATABASE = """import sqlite3
def f(x):
    with sqlite3.connect('k.db') as database:
        return x * database.execute('select k from soil').fetchone()[0]
"""


def open_database(folder, journal_mode):
    database = sqlite3.connect(folder / "study" / "k.db", isolation_level=None)
    database.execute(f"pragma journal_mode={journal_mode}")
    database.executescript("create table soil(k); insert into soil values(1); create table log(x)")
    return contextlib.closing(database)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"files": "k.db"}])
def test_a_change_in_a_write_ahead_log_solves_again_and_its_checkpoint_does_not(tmp_path, keys):
    folder = Folder(tmp_path, FUNCTION | keys, {"model.py": READS_DATABASE})
    with open_database(tmp_path, "wal") as database:
        assert folder.run() == (10, 1)
        database.execute("update soil set k = 2")
        assert (folder.run(), folder.codes) == ((20, 1), [])
    assert (folder.run(), folder.codes) == ((20, 0), [])


def test_a_log_counts_as_data_unless_a_run_or_a_tool_writes_it(tmp_path):
    source = "import os\ndef f(x): return x * float(os.popen('n=solver; echo | tee -a $n.log; n=k; cat $n.log').read())"
    logs = {"solver.log": "old", "run.log": "", "earlier.log": "old", "paper.log": "This is pdfTeX", "logs/1.log": "1"}
    folder = Folder(tmp_path, FUNCTION, {"model.py": source, "k.log": "1.0", **logs})
    assert folder.run(x=(1, 2)) == (1, 2)
    folder.write({"run.log": "text", "earlier.log": "", "paper.log": "This is pdfTeX, again", "logs/2.log": "2"})
    assert (folder.run(x=[1]), folder.codes) == ((1, 0), [])
    folder.write({"earlier.log": "what the second command printed"})
    assert (folder.run(x=[1]), folder.codes) == ((1, 0), [])
    folder.edit("k.log", "1.0", "2.0")
    assert (folder.run(x=[1]), folder.codes) == ((1, 0), ["data_unsure"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "body",
    [
        "import joblib; joblib.Parallel(2)(joblib.delayed(abs)(x) for _ in range(2))",
        "import shutil, tempfile; shutil.rmtree(tempfile.mkdtemp())",
        "import shutil, tempfile; made.append(tempfile.mkdtemp()); shutil.rmtree(made.pop(0)) if x > 1 else None",
    ],
)
def test_temporary_folders_that_the_runs_make_draw_no_caution(tmp_path, monkeypatch, body):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    folder = Folder(tmp_path, FUNCTION, {"model.py": f"made = []\ndef f(x):\n    {body}\n    return x"})
    assert (folder.run(x=(1, 2)), folder.run(x=[1]), folder.codes) == ((1, 2), (1, 0), [])


SAVES_BACK = """import json, os, pathlib
def f(x):
    project = json.loads(pathlib.Path('k.json').read_text())
    pathlib.Path(NAME).write_text(json.dumps(project))
    os.replace(NAME, 'k.json')
    return x * project['k']
"""


@pytest.mark.slow
@pytest.mark.parametrize("saved_as", ["k.json", "k.new"])
@pytest.mark.parametrize("text", ['{"k": 1.0}', '{"k":1.0}'])
def test_a_file_that_is_saved_back_unchanged_is_a_plain_input(tmp_path, saved_as, text):
    folder = Folder(tmp_path, FUNCTION, {"model.py": SAVES_BACK.replace("NAME", repr(saved_as)), "k.json": text})
    assert (folder.run(x=(1, 2)), folder.run(x=(1, 2)), folder.codes) == ((1, 2), (1, 0), [])
    folder.write({"k.json": text.replace("1.0", "2.0")})
    assert (folder.run(x=(1, 2)), folder.run(x=(1, 2)), folder.codes) == ((2, 2), (2, 0), [])
    folder.edit("k.json", "2.0", "1.0")
    assert (folder.run(x=(1, 2)), folder.codes) == ((1, 0), [])
    solver = folder.solver()
    folder.edit("k.json", "1.0", "3.0")
    with pytest.raises(StudyStopped, match=r"k\.json was changed while the study ran"):
        solve_at(solver, 3)


LOGS_TO_DATABASE = READS_DATABASE.replace(
    "        return", "        database.execute(f'insert into log values({x})')\n        return"
)


@pytest.mark.slow
@pytest.mark.parametrize("journal_mode", ["delete", "wal"])
def test_an_edit_of_a_database_that_the_model_also_writes_draws_a_caution(tmp_path, journal_mode):
    folder = Folder(tmp_path, FUNCTION, {"model.py": LOGS_TO_DATABASE, "other.py": f"{LOGS_TO_DATABASE}# another"})
    with open_database(tmp_path, journal_mode) as database:
        assert (folder.run(x=(1, 2)), folder.run(x=(1, 3)), folder.codes) == ((1, 2), (1, 1), [])
        folder.set_model(FUNCTION | {"function": "other.py:f"})
        assert folder.run(x=[1]) == (1, 1)
        folder.set_model(FUNCTION)
        assert (folder.run(x=[1]), folder.codes) == ((1, 0), [])
        database.execute("update soil set k = 2")
    for solved in (1, 0):
        assert (folder.run(x=(1, 4)), folder.codes) == ((1, solved), ["data_unsure"])
    assert (folder.run(x=(1, 2), solve_changed=True), folder.run(x=[1]), folder.codes) == ((2, 2), (2, 0), [])
    folder.root = shutil.move(tmp_path, tmp_path.with_name(f"{tmp_path.name}-moved"))
    assert (folder.run(x=(1, 5)), folder.run(x=[1]), folder.codes) == ((2, 1), (2, 0), [])


def test_a_file_that_the_model_changes_must_not_be_listed(tmp_path):
    folder = Folder(tmp_path, FUNCTION | {"files": "k.db"}, {"model.py": LOGS_TO_DATABASE})
    with open_database(tmp_path, "delete"), pytest.raises(StudyStopped, match="must not be listed under 'files'"):
        folder.run(x=range(1, 10))
