"""Each caution that needs runs: a study whose summary has it, and a nearby one whose summary has not."""

import numpy as np
import pytest
import yaml
from helpers import NORMAL, Folder, run_stage, summary_of, uniform
from scipy.stats import norm

LAR = {"method": "lar", "degree": 3}
NO_FIT = {"method": "none"}

OWN_MODELS = """
import numpy as np

def noisy(a, b, seed):
    return a + b + seed % 7

def damper(k, seed):
    a, y = np.random.default_rng(seed).standard_normal(40), [0.0]
    for push in a[1:]:
        y.append(y[-1] + push - k * y[-1])
    return {"a": a, "y": np.array(y)}
"""


def formula(y, size=16, inputs=None, **keys):
    study = {"inputs": inputs or {"a": NORMAL}, "model": {"kind": "formula", "outputs": {"y": y}}}
    return study | {"design": {"size": size}, "surrogate": LAR} | keys


def own(function, inputs, outputs=("y",), **keys):
    model = {"kind": "python", "function": f"models.py:{function}", "outputs": list(outputs)}
    return {"inputs": inputs, "model": model, "design": {"size": 8}, "surrogate": NO_FIT} | keys


def narx(*terms):
    surrogate = {"method": "narx", "degree": 1, "narx": {"step": 1, "excitation": "a", "equations": {"y": list(terms)}}}
    return own("damper", {"k": uniform(1.4, 1.6)}, ["a", "y"], surrogate=surrogate, validation={"size": 8})


def finer(**override):
    inputs = {"a": uniform(1, 2), "h": 0.5, "tolerance": 1e-3}
    return formula("a*(1 + h**2) + 0*tolerance", 8, inputs, error_budget={"finer": [{"inputs": override}]})


def block(modulus):
    model = {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 1], "cells": 1}, "y": {"breaks": [0, 1], "cells": 1}},
        "materials": [{"E": modulus, "nu": 0}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}],
        "loads": [{"pressure": 1, "at": "top"}],
        "outputs": {"y": {"displacement": "-y", "at": [1, 1]}},
    }
    return formula("", 4, {"E": uniform(1, 2)}, model=model, surrogate=NO_FIT, error_budget=False)


def footing(cohesion, cells=(4, 2), **changes):
    model = {
        "kind": "collapse",
        "mesh": {"x": {"breaks": [-4, 4], "cells": cells[0]}, "y": {"breaks": [-2, 0], "cells": cells[1]}},
        "materials": [{"c": "c", "weight": 20}],
        "footing": {"x": [-1, 1]},
        "outputs": {"y": {"value": "bearing"}},
    }
    return formula("", 3, {"c": cohesion}, model=model | changes, surrogate=NO_FIT, error_budget=False)


def by_form(y):
    return formula(y, surrogate=NO_FIT, reliability=[{"output": "y", "above": 3, "using": "model", "methods": "form"}])


def growing(target):
    return formula("exp(a)", design={"size": 16, "max_size": 16, "target_error": target})


def from_tests(count, **keys):
    values = norm.ppf((np.arange(count) + 0.5) / count, 100, 10).tolist()
    return formula("a", inputs={"a": {"distribution": "normal", "data": values}}, **keys)


def weaker_than(threshold):
    return from_tests(40, reliability={"output": "y", "below": threshold, "methods": "form"})


UNIT = {"a": uniform(0, 1)}
TWO = {"a": NORMAL, "b": NORMAL}
GRID = {"design": {"method": "quadrature", "level": 2}, "surrogate": {"method": "projection"}}
SEARCH = {"surrogate": {"method": "lar"}}
CHECKED = {"validation": {"size": 100}}
# A fill beside the footing, which a cohesion under about 20 cannot bear.
FILL = {
    "loads": [{"pressure": 100, "at": {"y": 0, "x": [2, 3]}}],
    "outputs": {"y": {"value": "bearing"}, "f": {"value": "safety"}},
}

PAIRS = {
    "few_data": (from_tests(15), from_tests(1000)),
    "family_decides": (weaker_than(50), weaker_than(85)),
    "ground_fails": (footing(uniform(1, 25), **FILL), footing(uniform(25, 40), **FILL)),
    "bounds_apart": (footing(uniform(20, 40)), footing(uniform(20, 40), cells=(16, 4))),
    "fails_at_means": (block("abs(E - 1.5)"), block("abs(E - 1.5) + 1")),
    "dropped_runs": (
        formula("sqrt(a - 0.2)", inputs=UNIT, failed_runs="drop"),
        formula("sqrt(a + 0.2)", inputs=UNIT, failed_runs="drop"),
    ),
    "target_missed": (growing(1e-6), growing(0.5)),
    "constant_output": (formula("0*a + 1"), formula("2*a + 1")),
    "constant_design": (
        formula("max(a, 0.95)", 4, UNIT, **CHECKED),
        formula("max(a, 0.95)", 64, UNIT, **CHECKED),
    ),
    "no_pattern": (formula("sin(40*a)"), formula("sin(40*a)", surrogate=NO_FIT)),
    "poor_surrogate": (formula("sin(3*a)", 6, UNIT, **SEARCH), formula("sin(3*a)", 32, UNIT, **SEARCH)),
    "unchecked_surrogate": (formula("a**2", **GRID), formula("a**2", **GRID, **CHECKED)),
    "uncertain_std": (formula("a", 16, surrogate=NO_FIT), formula("a", 1024, surrogate=NO_FIT)),
    "error_in_tail": (formula("log(a)", 64, UNIT, **SEARCH), formula("log(a)", 128, UNIT, **SEARCH)),
    "long_tail": (
        formula("exp(1.2*a)", surrogate=LAR | {"logarithm": True}),
        formula("log(exp(1.2*a))"),
    ),
    "heavy_tail": (
        formula("a", inputs={"a": {"distribution": "scipy.t", "parameters": {"df": 4}}}),
        formula("a", inputs={"a": {"distribution": "scipy.t", "parameters": {"df": 4}, "truncate": [-9, 9]}}),
    ),
    "noisy_indices": (own("noisy", TWO, sensitivity={"samples": 16}), own("noisy", TWO)),
    "untrusted_probability": (by_form("min(a, 1)"), by_form("min(a, 5)")),
    "narx_diverged": (narx("a(0)", "y(1)**3"), narx("a(0)", "y(1)")),
    "poor_narx": (narx("a(0)", "y(1)**3"), narx("a(0)", "y(1)")),
    "few_runs": (formula("a", 1024, surrogate=NO_FIT), formula("a", 8192, surrogate=NO_FIT)),
    "budget_incomplete": (finer(tolerance=1e-4), finer(h=0.25)),
}


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    """Left alone, the strict bounds refine their own meshes for many seconds."""
    monkeypatch.setattr("stochfem.analyses.statistics.outputs.SAMPLES", 20_000)
    monkeypatch.setattr("stochfem.models.collapse.bounds._MOST_CELLS", 100)


def end_growth(study, root):
    """Store the only round of a design that starts at its largest size, which `summary_of` does not compute."""
    summary_of(study | {"design": {"size": study["design"]["size"]}}, root)
    folder = Folder(root, study["model"], {})
    folder.write({"study.yaml": yaml.safe_dump(study)})
    plan = folder.plan()
    case = plan.cases["study"]
    problem = plan.store.problem(case.problem)
    (points,) = (plan.points(design).path for design in plan.designs(case))
    run_stage("draw", points)
    run_stage("fit", problem.fits(case.growth.replaced(loop=None))[0].path, points)

    def compute(file):
        run_stage("next_round", file.path, points)
        return file.content().read()

    problem.fits(case.growth, compute)


@pytest.fixture(scope="module")
def codes_of(tmp_path_factory):
    """A study that stands in two pairs is run once."""
    found = {}

    def codes_of(study):
        if repr(study) not in found:
            folder = tmp_path_factory.mktemp("study")
            (folder / "models.py").write_text(OWN_MODELS)
            if "target_error" in study["design"]:
                end_growth(study, folder)
            found[repr(study)] = [caution.code for caution in summary_of(study, folder).cautions]
        return found[repr(study)]

    return codes_of


@pytest.mark.parametrize("code", PAIRS)
def test_a_summary_has_the_caution_and_its_neighbour_has_not(codes_of, code):
    raising, quiet = PAIRS[code]
    assert code in codes_of(raising)
    assert code not in codes_of(quiet)
