"""Limit analysis beside exact and published values: `python benchmarks/collapse.py [values] [studies]`."""

import sys
import tempfile
from typing import Any

from common import ROOT, show, timed

# isort: split
import numpy as np
import scipy
import yaml

import stochfem
from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Study
from stochfem.study.validation import validate

LEVEL = "mesh: {ground: [[-15, 0], [15, 0]], base: -8}, footing: {x: [-1, 1], rough: true}"
SURCHARGE = "loads: [{pressure: 1, at: top}]"
FLAT = "mesh: {ground: [[0, 10], [12, 10], [32, 0], [40, 0]], base: -3}"
# Prandtl; Martin (2005); Chen (1975); Bishop and Morgenstern (1960).
VALUES = {
    "Nc, phi 0": (f"{LEVEL}, materials: [{{c: 1}}]", 5.1416),
    "Nc, phi 20": (f"{LEVEL}, materials: [{{c: 1, phi: 20}}]", 14.835),
    "Nc, phi 30": (f"{LEVEL}, materials: [{{c: 1, phi: 30}}]", 30.140),
    "Nq, phi 20": (f"{LEVEL}, {SURCHARGE}, materials: [{{phi: 20}}]", 6.399),
    "Nq, phi 30": (f"{LEVEL}, {SURCHARGE}, materials: [{{phi: 30}}]", 18.401),
    "Ngamma, rough": (f"{LEVEL}, materials: [{{phi: 30, weight: 1}}]", 14.75),
    "Ngamma, smooth": (f"{LEVEL.replace('true', 'false')}, materials: [{{phi: 30, weight: 1}}]", 7.65),
    "all three": (
        "mesh: {ground: [[-70, 0], [70, 0]], base: -35}, footing: {x: [-5, 5]}, loads: [{pressure: 20, at: top}], "
        "materials: [{c: 20, phi: 30, weight: 20}]",
        None,
    ),
    "vertical cut": (
        "mesh: {ground: [[0, 1], [2, 1], [2, 0], [3, 0]], base: -1}, materials: [{c: 1, weight: 1}]",
        3.776,
    ),
    "45 degrees": (
        "mesh: {ground: [[0, 10], [10, 10], [20, 0], [30, 0]], base: -5}, materials: [{c: 12.38, phi: 20, weight: 20}]",
        1.0,
    ),
    "2:1": (f"{FLAT}, materials: [{{c: 10, phi: 20, weight: 20}}]", 1.38),
    "2:1, sand": (f"{FLAT}, materials: [{{phi: 35, weight: 20}}]", 2 * np.tan(np.radians(35))),
}
UNDRAINED = """
fields:
  c: {distribution: lognormal, mean: 23, cov: 0.3, kernel: exponential, separable: true, length: [20, 2], terms: 80}
model:
  kind: collapse
  mesh: {ground: [[0, 5], [10, 5], [20, 0], [30, 0]], base: -5}
  materials: [{c: c, weight: 20}]
  outputs: {y: {value: safety}}
design: {size: 160, gradients: true}
reliability: {output: y, below: 1}
"""
WEIGHTLESS = f"""
inputs:
  c: {{distribution: lognormal, mean: 20, cov: 0.2}}
  phi: {{distribution: uniform, lower: 15, upper: 25}}
model: {{kind: collapse, {LEVEL}, materials: [{{c: c, phi: phi}}], outputs: {{y: {{value: bearing}}}}}}
design: {{size: 30}}
reliability: {{output: y, below: 160}}
"""


def _value(name: str) -> dict[str, Any]:
    text, known = VALUES[name]
    model = yaml.safe_load(f"{{kind: collapse, {text}}}")
    model["outputs"] = {"y": {"value": "bearing" if "footing" in model else "safety"}}
    inputs = {"unused": {"distribution": "normal", "mean": 0, "std": 1}}
    problem = BuiltProblem(validate(Study, {"inputs": inputs, "model": model}))
    meshing = timed(lambda: problem.prepared)[0]
    problem.model.solve(problem.at_means())
    seconds = timed(lambda: problem.model.solve(problem.at_means()))[0]
    bounding, found = timed(lambda: problem.model.strict_bounds(problem.at_means())["y"])
    return {
        "problem": name,
        "known": known,
        **dict(found),
        "run, s": seconds,
        "mesh, s": meshing,
        "bounds, s": bounding,
    }


def values() -> None:
    show("On the default mesh", list(map(_value, VALUES)))


def _weightless() -> dict[str, Any]:
    """q = c Nc(phi), by quadrature over phi."""
    phi, sigma = np.radians(15 + 10 * (np.arange(2000) + 0.5) / 2000), np.sqrt(np.log(1.04))
    factor = (np.exp(np.pi * np.tan(phi)) * np.tan(np.pi / 4 + phi / 2) ** 2 - 1) / np.tan(phi)
    pf = scipy.special.ndtr(np.log(160 / (20 * factor)) / sigma + sigma / 2).mean()
    std = 20 * np.sqrt(1.04 * np.mean(factor**2) - factor.mean() ** 2)
    return {
        "study": "its closed form",
        "mean": 20 * factor.mean(),
        "std": std,
        "pf": pf,
        "beta": -scipy.special.ndtri(pf),
    }


def studies() -> None:
    examples = {name: ROOT / "config" / "examples" / name / f"{name}.yaml" for name in ("bearing", "slope")}
    rows = []
    for name, study in (
        examples | {"undrained": yaml.safe_load(UNDRAINED), "weightless": yaml.safe_load(WEIGHTLESS)}
    ).items():
        with tempfile.TemporaryDirectory() as folder:
            seconds, result = timed(lambda study=study, folder=folder: stochfem.run(study, out=folder))
            (output,) = result.summary["outputs"].values()
        event, budget = output["probabilities"][0], output["budget"]
        rows.append(
            {"study": name, **output["bounds"], "mean": budget["mean"]["best"], "std": budget["std"]["best"]}
            | {"pf as written": output["reliability"][0]["pf"], "pf": event["pf"], "beta": event["beta"]}
            | {"from": event["interval"][0], "to": event["interval"][1], "s": seconds}
        )
    show("Best estimates", [*rows, _weightless()])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["values", "studies"]:
        {"values": values, "studies": studies}[part]()
