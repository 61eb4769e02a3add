"""A value is stored only with the point that produced it, and only if it is a result."""

import multiprocessing

import numpy as np
import pytest
from helpers import Folder, solve_at

from stochfem.pipeline.planning.changes import find_changes

FUNCTION = {"kind": "python", "function": "model.py:f", "outputs": "y", "timeout": 20}
X = [1, 2, 3, 4]
IMPORTS = "import ctypes, os, sqlite3, subprocess, sys, threading, time\nimport numpy as np\n"
UNRULY = {
    "a fork that returns": "if os.fork(): time.sleep(0.02)",
    "a fork that exits": "os.fork() or sys.exit(0); time.sleep(0.02)",
    "a fork that raises, and is waited for": "pid = os.fork(); pid or 1 / 0; assert os.waitpid(pid, 0)[1]",
    "a fork by compiled code": "if ctypes.PyDLL(None).fork(): time.sleep(0.02)",
    "a thread that exits and prints later": "threading.Timer(0.01, lambda: sys.exit(print(x))).start()",
    "closed streams": "sys.stdout.close(); sys.stderr.close()",
    "a program that writes to all its descriptors": "os.system('for n in 3 4 5 6 7 8 9; do (echo 7 >&$n); done')",
}


def solved(folder, source, *x, **keys):
    with Folder(folder, FUNCTION | keys, {"model.py": IMPORTS + source}).solver() as solver:
        return solve_at(solver, *x)


@pytest.mark.parametrize("name", UNRULY)
def test_nothing_that_a_function_starts_answers_for_another_run(tmp_path, name):
    assert solved(tmp_path, f"def f(x):\n    {UNRULY[name]}\n    return 10 * x", *X).outputs["y"].tolist() == [
        10,
        20,
        30,
        40,
    ]


def test_a_crash_fails_its_run_though_a_child_lives_on(tmp_path):
    fork_and_die = "ctypes.PyDLL(None).fork() and os._exit(3); time.sleep(60)"
    source = f"def f(x):\n    if x == 2:\n        {fork_and_die}\n    return x"
    runs = solved(tmp_path, source, *X)
    assert (runs.good.tolist(), list(runs.failures.values())) == (
        [True, False, True, True],
        ["the function's process exited with code 3"],
    )


def solve_share(folder, plan, x, start):
    with folder.solver(plan=plan) as solver:
        start.wait()
        solve_at(solver, *x)


def in_parallel(folder, *shares):
    """Solve each share in a job of its own, and return all the runs."""
    plan = folder.plan()
    context = multiprocessing.get_context("fork")
    start = context.Barrier(len(shares))
    jobs = [context.Process(target=solve_share, args=(folder, plan, x, start)) for x in shares]
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    assert [job.exitcode for job in jobs] == [0] * len(jobs)
    with folder.solver() as solver:
        runs = solve_at(solver, *(x for share in shares for x in share))
    assert solver.solved == 0
    return runs


COUNTED = "def f(x):\n    open('calls', 'a').write('.')\n"
SCRATCH = {
    "an input that a solver reads": (
        "open(NAME, 'w').write(str(x)); return float(os.popen(f'sleep 0.2; cat {NAME}').read())"
    ),
    "an output that a solver writes": "os.system(f'echo {x} | tee {NAME}; sleep 0.2'); return float(open(NAME).read())",
    "a file of Python's own": "np.savetxt(NAME, [x]); time.sleep(0.2); return np.loadtxt(NAME)",
    "a file that only a solver opens": "return solver(x, 'fort.10')",
    "a file that only a solver opens, in a subfolder": "return solver(x, 'work/fort.10')",
    "a file in the one folder where all solvers start": "return solver(x, 'fort.10', cwd='work')",
    "a file that the solver deletes": "return solver(x, 'fort.10', 'rm -f $n')",
    "a file that is read, saved back and read again": (
        "open('work/kept').read(); np.savetxt('work/kept', [x]); time.sleep(0.2); return np.loadtxt('work/kept')"
    ),
    "a database": "return through(sqlite3.connect('work.db', isolation_level=None), x)",
    "a database that stays open": "return through(OPEN, x)",
}
HELPERS = """
def solver(x, name, then='', cwd='.'):
    line = f'n={name}; echo {x} | dd status=none of=$n; sleep 0.2; cat $n; {then}'
    return float(subprocess.check_output(line, shell=True, cwd=cwd))
def through(database, x):
    database.executescript(f'create table if not exists t(v); delete from t; insert into t values({x})')
    time.sleep(0.2)
    return database.execute('select max(v) from t').fetchone()[0]
"""
OPENS_DATABASE = "OPEN = sqlite3.connect('work.db', isolation_level=None); OPEN.execute('pragma journal_mode=wal')\n"


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRATCH)
def test_parallel_runs_do_not_swap_values_through_a_scratch_file(tmp_path, name):
    setup = OPENS_DATABASE if "OPEN" in SCRATCH[name] else "NAME = 'job.txt'\n"
    source = f"{IMPORTS}{HELPERS}{setup}{COUNTED}    {SCRATCH[name]}"
    folder = Folder(tmp_path, FUNCTION, {"model.py": source, "calls": "", "work/kept": ""})
    assert in_parallel(folder, [1, 2], [3, 4]).outputs["y"].tolist() == X
    assert set(folder.codes) <= {"shared_file"}


def test_runs_with_scratch_files_of_their_own_are_made_once(tmp_path):
    source = f"{IMPORTS}{COUNTED}    NAME = f'job{{x}}.txt'\n    {SCRATCH['an input that a solver reads']}"
    folder = Folder(tmp_path, FUNCTION, {"model.py": source})
    assert in_parallel(folder, [1, 2], [3, 4]).outputs["y"].tolist() == X
    assert ((tmp_path / "study" / "calls").read_text(), folder.codes) == ("....", [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "most_calls"),
    [
        ("open(f'job{x}.inp', 'w').close(); return solver(x, f'job{x}.dat')", 4),
        ("os.mkdir(f'case{x}'); return solver(x, 'fort.10', cwd=f'case{x}')", 4),
        ("return through(sqlite3.connect(':memory:'), x)", 4),
        ("return solver(x, f'job{x}.dat')", 6),
    ],
)
def test_a_solver_whose_files_are_named_by_the_run_stays_parallel(tmp_path, body, most_calls):
    folder = Folder(tmp_path, FUNCTION, {"model.py": f"{IMPORTS}{HELPERS}{COUNTED}    {body}"})
    assert in_parallel(folder, [1, 2], [3, 4]).outputs["y"].tolist() == X
    assert len((tmp_path / "study" / "calls").read_text()) <= most_calls
    assert folder.codes == []


def test_two_jobs_that_want_the_same_points_solve_each_once(tmp_path):
    folder = Folder(tmp_path, FUNCTION, {"model.py": f"{IMPORTS}{COUNTED}    time.sleep(0.1)\n    return x"})
    assert in_parallel(folder, X, X).outputs["y"].tolist() == X + X
    assert (tmp_path / "study" / "calls").read_text() == "...."


@pytest.mark.parametrize(("body", "is_good"), [("x.max()", False), ("x.sum()", False), ("7.0", True)])
def test_one_value_for_many_runs_must_be_a_constant(tmp_path, body, is_good):
    assert solved(tmp_path, f"def f(x): return {body}", *X, vectorized=True).good.tolist() == [is_good] * 4


@pytest.mark.parametrize(
    "result",
    [
        "np.ma.masked_greater([x, x], 3).max()",
        "np.ma.masked_greater([x, 1], 3)",
        "[np.ma.masked_greater([x], 3), np.ma.array([1])]",
        "np.ones(3 if x > 3 else 5)",
        "np.ones(9 if x > 3 else 5)",
        "x if x > 3 else [x, x]",
        "[x, x] if x > 3 else x",
        "[] if x > 3 else [x]",
        "np.finfo(float).max if x > 3 else x",
    ],
)
def test_what_is_not_a_result_is_a_failed_run(tmp_path, result):
    runs = solved(tmp_path, f"def f(x): return {result}", *X[::-1])
    assert runs.good.tolist() == [False, True, True, True]
    assert np.isfinite(runs.outputs["y"][1:]).all()


def test_a_masked_run_among_many_fails_alone(tmp_path):
    runs = solved(tmp_path, "def f(x): return np.ma.masked_greater(x, 3)", *X, vectorized=True)
    assert runs.good.tolist() == [True, True, True, False]


def test_a_run_of_another_length_can_be_retried(tmp_path, monkeypatch):
    source = f"{IMPORTS}def f(x): return np.ones(int(os.environ['LENGTH']) if x > 3 else 5)"
    folder = Folder(tmp_path, FUNCTION, {"model.py": source})
    outcomes = []
    for length, retry in (("2", False), ("5", False), ("5", True)):
        monkeypatch.setenv("LENGTH", length)
        plan = folder.plan()
        find_changes(plan, retry).apply(plan.store)
        with folder.solver(plan=plan) as solver:
            outcomes.append((list(solve_at(solver, *X).failures.values()), solver.solved))
    reason = "it gives 2 values of y, where the other runs give 5"
    assert outcomes == [([reason], 4), ([reason], 0), ([], 1)]


SLEEPS = {
    "python": FUNCTION,
    "command": {
        "kind": "command",
        "run": ["sh", "-c", "sleep 0.5; echo y=1 {{ x }}"],
        "outputs": {"y": {"pattern": "y=(1)"}},
    },
}


@pytest.mark.parametrize("kind", SLEEPS)
def test_a_run_that_timed_out_counts_as_failed_only_under_that_timeout(tmp_path, kind):
    folder = Folder(tmp_path, SLEEPS[kind], {"model.py": f"{IMPORTS}def f(x): return time.sleep(0.5) or 1"})
    outcomes = []
    for timeout in (0.1, 0.05, 20):
        folder.set_model(SLEEPS[kind] | {"timeout": timeout})
        with folder.solver() as solver:
            outcomes.append((len(solve_at(solver, 1).failures), solver.solved))
    assert outcomes == [(1, 1), (1, 0), (0, 1)]
