"""Two problems share runs only if they would give the same values."""

import copy
import math
import shutil
import sys

import numpy as np
import pytest
import yaml
from helpers import DATA, NORMAL, Folder, model_function, study_of, summary_of, uniform

from stochfem.core.errors import InputError, RunFailed

FUNCTION = {"kind": "python", "function": "m.py:f", "outputs": "y"}
READS_LOAD = "def f(x): return x * float(open('load.txt').read())"
# Each has the same model and code at two sites, whose loads are 1 and 100.
SITES = {
    "a function that reads a file": (FUNCTION, {"m.py": READS_LOAD, "load.txt": "LOAD"}),
    "a function that reads a file named after its folder": (
        FUNCTION,
        {
            "m.py": "import pathlib\nSITE = pathlib.Path(__file__).parent.name\n"
            "def f(x): return x * float(open(f'../{SITE}.txt').read())",
            "../SITE.txt": "LOAD",
        },
    ),
    "a script that puts the name of its data together": (
        {"kind": "command", "run": ["./go.sh", "{{ x }}"], "outputs": {"y": {"pattern": r"y=(\S+)"}}},
        {
            "go.sh": '#!/bin/sh\nn=load\nawk -v x="$1" \'{print "y=" $1 * x}\' "$(dirname "$0")/$n.txt"',
            "load.txt": "LOAD",
        },
    ),
    "a Python script that reads a file beside it": (
        {
            "kind": "command",
            "run": [sys.executable, "ROOT/SITE/s.py", "{{ x }}"],
            "outputs": {"y": {"pattern": r"y=(.+)"}},
        },
        {
            "s.py": "import sys\nprint(f\"y={float(sys.argv[1]) * float(open(sys.path[0] + '/load.txt').read())}\")",
            "load.txt": "LOAD",
        },
    ),
}


def sites(root, model, files, loads=(1, 100)):
    folder = Folder(root, model, {})
    study = yaml.safe_dump({"inputs": {"x": uniform(0, 20)}, "model": model})
    for site, load in zip("ab", loads, strict=True):
        for name, text in {"SITE.yaml": study, **files}.items():
            own = text if name.endswith(".py") else text.replace("SITE", site).replace("LOAD", str(load))
            folder.write({f"../{site}/{name.replace('SITE', site)}": own})
    return folder


@pytest.mark.parametrize("name", SITES)
@pytest.mark.parametrize("together", [True, False])
def test_the_same_code_in_two_folders_has_its_own_runs_in_each(tmp_path, name, together):
    folder = sites(tmp_path, *SITES[name])
    both = folder.plan("a", "b") if together else None
    assert [folder.run(plan=both or folder.plan(site), name=site) for site in "ab"] == [(10, 1), (1000, 1)]
    both = folder.plan("b", "a")
    assert [(folder.run(plan=both, name=site), folder.codes) for site in "ab"] == [((10, 0), []), ((1000, 0), [])]


def test_variants_with_the_same_code_in_two_folders_have_their_own_runs(tmp_path):
    folder = sites(tmp_path, FUNCTION, {"m.py": READS_LOAD, "load.txt": "LOAD"})
    (tmp_path / "b" / "m.py").unlink()
    (tmp_path / "b" / "m.py").symlink_to("../a/m.py")
    study = {"inputs": {"x": uniform(0, 20)}, "model": FUNCTION | {"function": "../a/m.py:f"}}
    folder.write({"study.yaml": yaml.safe_dump(study | {"variants": {"b": {"model": {"function": "../b/m.py:f"}}}})})
    plan = folder.plan()
    assert [folder.run(plan=plan, name=name) for name in ("study", "study/b")] == [(10, 1), (1000, 1)]


def test_a_copy_takes_the_runs_that_read_the_same_data_and_then_goes_its_own_way(tmp_path):
    source = "def f(x): return x * float(open('load.txt' if x > 15 else 'usual.txt').read())"
    folder = sites(tmp_path, FUNCTION, {"m.py": source, "usual.txt": "2", "load.txt": "LOAD"})
    assert folder.run(plan=folder.plan("a"), name="a") == (20, 1)
    both = folder.plan("a", "b")
    assert [folder.run(x=(16, 10), plan=both, name=site) for site in "ab"] == [(16, 1), (1600, 1)]
    assert folder.run(x=(16, 10), plan=folder.plan("a"), name="a") == (16, 0)


def test_a_model_that_has_moved_keeps_its_runs_and_its_files_stay_watched(tmp_path):
    source = "def f(x): return x * float(open('load.txt').read()) * float(open('ROOT/k.txt').read())"
    folder = Folder(tmp_path, FUNCTION, {"m.py": source, "load.txt": "1", "../k.txt": "1"})
    folder.run()
    (tmp_path / "study" / "deep").mkdir()
    for name in ("m.py", "load.txt"):
        shutil.move(tmp_path / "study" / name, tmp_path / "study" / "deep")
    folder.write({"k.txt": "1"})
    folder.set_model(FUNCTION | {"function": "deep/m.py:f"})
    assert (folder.run(), folder.codes) == ((10, 0), [])
    folder.write({"../k.txt": "2"})
    assert folder.run() == (20, 1)
    folder.write({"deep/load.txt": "3"})
    assert folder.run() == (60, 1)


def test_another_order_of_outputs_that_hide_a_name_is_another_model(tmp_path):
    model = {"kind": "formula", "define": {"w": "2*a"}, "outputs": {"w": "1000*w", "t": "w"}}
    study = {"inputs": {"a": uniform(1, 2)}, "model": model, "design": {"size": 8}}
    assert summary_of(study, tmp_path).outputs["t"].mean == pytest.approx(3000)
    model["outputs"] = {"t": "w", "w": "1000*w"}
    assert summary_of(study, tmp_path).outputs["t"].mean == pytest.approx(3)


def test_runs_of_release_2_are_kept_only_where_they_are_the_studys_own(tmp_path):
    """In this folder, release 2 gave the runs of site a to site b, and those of `first` to `second`."""
    shutil.copytree(DATA / "release_2_mixed", tmp_path, dirs_exist_ok=True)
    folder = Folder(tmp_path, FUNCTION, {})
    plan = folder.plan("a", "b", "same", "hidden", "first", "second")
    stored = {name: bool(plan.store.problem(case.problem).sources()) for name, case in plan.cases.items()}
    assert stored == {"a": True, "b": False, "same": True, "hidden": True, "first": True, "second": False}
    assert not any(case.changed for case in plan.cases.values())
    folder.write({"../hidden/.data/k.txt": "5"})
    assert [caution.code for caution in folder.plan("hidden").cases["hidden"].changed] == ["data_unsure"]


def test_runs_stored_with_another_last_digit_of_a_scale_are_kept(tmp_path):
    """With AVX-512, releases 1 and 2 computed 10**-5 as the number just under 1e-5."""
    folder = Folder(tmp_path, FUNCTION, {})

    def solved_with(scale):
        outputs = {"y": {"pattern": r"(\S+)", "scale": scale}}
        folder.set_model({"kind": "command", "run": ["echo", "{{ x }}"], "outputs": outputs})
        return folder.run()

    assert solved_with(math.nextafter(1e-5, 0)) == (pytest.approx(1e-4), 1)
    assert solved_with("10**-5") == (pytest.approx(1e-4), 0)
    assert solved_with(1.000001e-5)[0] == pytest.approx(1.000001e-4, rel=1e-12)


FIELD = {"distribution": "lognormal", "mean": 2, "cov": 0.2, "kernel": "gaussian", "length": 2, "terms": 2}
AXIS = {"breaks": [0, 2], "cells": 2}
STUDIES = {
    "formula": {
        "inputs": {"a": uniform(1, 2), "b": NORMAL | {"truncate": [-1, 2]}, "c": 3},
        "correlation": {"kind": "spearman", "pairs": [["a", "b", 0.3]]},
        "fields": {"E": FIELD | {"domain": [0, 1]}, "G": FIELD | {"domain": [0, 2]}},
        "model": {
            "kind": "formula",
            "define": {"u": "pi * a", "pi": "3", "w": "2*a + b"},
            "outputs": {"w": "c * w + E(0.5)", "t": "w + u * G(1)"},
        },
    },
    "python": {
        "inputs": {"a": uniform(1, 2), "c": 3, "d": 4},
        "model": {"kind": "python", "function": "model.py:f", "outputs": "y"},
    },
    "frame": {
        "inputs": {"P": uniform(1, 2), "I": 0.1},
        "model": {
            "kind": "frame",
            "nodes": {"a": [0, 0], "b": [1, 2], "c": [3, 2]},
            "sections": {
                "post": {"theory": "euler-bernoulli", "E": 9, "A": 1, "I": "I", "members": [["a", "b"]]},
                "arm": {"theory": "timoshenko", "E": 5, "A": 2, "I": 0.2, "nu": 0.3, "members": [["b", "c"]]},
            },
            "supports": [{"at": "a", "fix": ["x", "y", "rotation"]}],
            "loads": [{"force": [1, "P"], "at": "c"}, {"pressure": 2, "at": ["b", "c"]}],
            "outputs": {"v": {"displacement": "y", "at": "c", "scale": 2}, "M": {"force": "moment", "at": ["a", "b"]}},
        },
    },
    "plane": {
        "fields": {"E": FIELD},
        "model": {
            "kind": "plane",
            "mesh": {
                "x": AXIS,
                "y": AXIS,
                "blocks": {"p": {"x": [0, 1], "height": 1}, "q": {"x": [1, 2], "height": 1}},
            },
            "materials": [{"E": "E", "nu": 0.3, "weight": 1}, {"E": 7, "nu": 0.2, "region": "p"}],
            "supports": [{"at": "bottom", "fix": ["x", "y"]}],
            "loads": [{"pressure": 1, "at": "q.top"}],
            "outputs": {"s": {"displacement": "y", "at": [1, 2]}, "t": {"stress": "yy", "at": [0.5, 0.5]}},
        },
    },
}


def edits(node, path=()):
    """Each way to change one number, to drop one entry, or to reverse the order within one map or list."""
    if isinstance(node, dict | list):
        yield path, dict(reversed(node.items())) if isinstance(node, dict) else node[::-1]
        for key in node if isinstance(node, dict) else range(len(node)):
            rest = copy.copy(node)
            del rest[key]
            yield path, rest
            yield from edits(node[key], (*path, key))
    elif isinstance(node, int | float):
        yield path, node + 1 if isinstance(node, int) else node * 1.1


def edited(study, path, value):
    if not path:
        return value
    changed = copy.copy(study)
    changed[path[0]] = edited(study[path[0]], path[1:], value)
    return changed


def solved(study):
    joint, outputs = model_function(study)
    return outputs(joint.physical(np.linspace(-1, 1.5, joint.size)[None]))


@pytest.mark.parametrize("name", STUDIES)
def test_any_edit_that_changes_a_solve_changes_the_key(tmp_path, name):
    (tmp_path / "model.py").write_text("def f(**p): return sum(k * v for k, v in enumerate(p.values()))")
    original = study_of(STUDIES[name], tmp_path)
    values = solved(original)
    kept = 0
    for path, value in edits(STUDIES[name]):
        try:
            study = study_of(edited(STUDIES[name], path, value), tmp_path)
            if study.key() != original.key():
                continue
            again = solved(study)
        except (InputError, RunFailed):
            continue
        kept += 1
        for output, expected in values.items():
            assert again[output] == pytest.approx(expected, rel=1e-12), path
    assert kept > 2, "the order of a section's own keys changes nothing"
