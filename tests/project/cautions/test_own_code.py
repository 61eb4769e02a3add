"""Each caution on the files of a user's own model: a model that draws it, and a nearby one that does not."""

import multiprocessing
import sys
from functools import partial

import pytest
from helpers import Folder, codes, solve_at

SCRIPT = """
import os, sys
sys.path.insert(0, os.environ["SOILS"])
import clay
print("y =", clay.K)
"""

# Each run waits until the other has begun, so that they overlap however busy the machine is.
SCRATCH = """
import os, time
def f(x):
    with open(NAME, "w") as file:
        file.write(str(x))
    os.makedirs(f"begun/{x}", exist_ok=True)
    while len(os.listdir("begun")) < 2:
        time.sleep(0.01)
    with open(NAME) as file:
        return float(file.read() or 0)
"""


def of_a_script(root, **keys):
    (root / "soils").mkdir()
    (root / "soils" / "clay.py").write_text("K = 1")
    (root / "solve.py").write_text(SCRIPT)
    run = [sys.executable, str(root / "solve.py")]
    return codes({"kind": "command", "run": run, "outputs": {"y": {"pattern": r"y = (\S+)"}}} | keys, root)


def of_parallel_runs(root, name):
    model = {"kind": "python", "function": "model.py:f", "outputs": "y", "timeout": 60}
    folder = Folder(root, model, {"model.py": SCRATCH.replace("NAME", name)})
    plan = folder.plan()

    def solve(x):
        with folder.solver(plan=plan) as solver:
            solve_at(solver, x)

    jobs = [multiprocessing.get_context("fork").Process(target=solve, args=(x,)) for x in (1, 2)]
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    assert [folder.run(x=[x]) for x in (1, 2)] == [(1, 0), (2, 0)]
    return folder.codes


PAIRS = {
    "unfollowed_import": (of_a_script, partial(of_a_script, files=["soils/clay.py"])),
    "shared_file": (partial(of_parallel_runs, name="'job.txt'"), partial(of_parallel_runs, name="f'job{x}.txt'")),
}


@pytest.mark.parametrize("code", PAIRS)
def test_a_model_draws_the_caution_and_its_neighbour_does_not(tmp_path_factory, code):
    raising, quiet = PAIRS[code]
    assert code in raising(tmp_path_factory.mktemp("raising"))
    assert code not in quiet(tmp_path_factory.mktemp("quiet"))
