"""Our times beside the peers', in one run and on one thread.

python benchmarks/speed.py [fit] [predict] [solve] [workflow] [fields] [scaling]
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from common import ROOT, alone, built, geometric_mean, problem, show, timed

# isort: split
import numpy as np
import scipy
import yaml

import stochfem
from stochfem.api.fitting import joint_of
from stochfem.numerics.chaos.expansion import term_values
from stochfem.numerics.chaos.indices import hyperbolic_indices
from stochfem.numerics.fields.discretise import discretise
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.numerics.surrogates.measures import relative_error
from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Study
from stochfem.study.validation import validate

Row = dict[str, Any]
FITS = [("ishigami", 14, 200), ("truss", 3, 200), ("truss", 4, 500), ("truss", 4, 1000), ("beam", 2, 700)]


def fit_case(name: str, degree: int, runs: int) -> Row:
    import peers
    from sklearn.linear_model import lars_path

    inputs, (x, y), (points, exact) = problem(name).inputs, problem(name).runs(runs), problem(name).runs(3000, 99, "mc")
    ours, pce = timed(lambda: stochfem.fit(inputs, x, y, "lar", degree=degree), 7)
    settings = [
        timed(lambda how=how: peers.openturns_lar(joint_of(inputs), x, y, degree, how)) for how in ("Cholesky", "QR")
    ]
    theirs = min(seconds for seconds, _ in settings)
    standardised_variables = StandardisedVariables.choose(joint_of(inputs), "classical")
    psi = term_values(
        standardised_variables.families, hyperbolic_indices(x.shape[1], degree), standardised_variables.from_physical(x)
    )[1:].T
    psi = (psi - psi.mean(axis=0)) / psi.std(axis=0)
    path = min(
        timed(lambda gram=gram: lars_path(psi, (y - y.mean()) / y.std(), Gram=gram, max_iter=runs - 1), 3)[0]
        for gram in (None, "auto")
    )
    # One design's error is a matter of luck, so the errors are compared over five.
    ratios = []
    for again in (problem(name).runs(runs, seed) for seed in range(5)):
        other = peers.predict(peers.openturns_lar(joint_of(inputs), *again, degree), points)
        ratios.append(
            relative_error(stochfem.fit(inputs, *again, "lar", degree=degree).predict(points), exact)
            / relative_error(other, exact)
        )
    errors = {"our error": relative_error(pce.predict(points), exact), "ours / theirs": geometric_mean(ratios)}
    return {
        "problem": name,
        "degree": degree,
        "runs": runs,
        "ours, s": ours,
        "OpenTURNS x": theirs / ours,
        "lars_path x": path / ours,
    } | errors


def predict_case(name: str, degree: int, runs: int) -> Row:
    import peers

    inputs, (x, y) = problem(name).inputs, problem(name).runs(runs)
    pce, result = stochfem.fit(inputs, x, y, "lar", degree=degree), peers.openturns_lar(joint_of(inputs), x, y, degree)
    points = inputs.sample(1_000_000, "mc")
    ours, theirs = timed(lambda: pce.predict(points), 3)[0], timed(lambda: peers.predict(result, points))[0]
    terms = {"our terms": pce.details["terms"], "their terms": len(result.getIndices())}
    return {"problem": name, **terms, "ours, s": ours, "OpenTURNS x": theirs / ours}


def _plane(mesh: Any) -> BuiltProblem:
    model = {
        "kind": "plane",
        "mesh": mesh,
        "materials": [{"E": "E", "nu": 0.3}],
        "loads": [{"pressure": 1, "at": {"y": 0}}],
    }
    model |= {
        "supports": [{"at": {"y": -30}, "fix": ["x", "y"]}],
        "outputs": {"s": {"displacement": "y", "at": [0, 0]}},
    }
    field = {"distribution": "lognormal", "mean": 1, "cov": 0.3, "kernel": "gaussian", "length": 15, "terms": 38}
    return BuiltProblem(validate(Study, {"fields": {"E": field}, "model": model}))


def _unstructured(folder: str, count: int) -> str:
    """Delaunay triangles on jittered points, numbered at random."""
    import meshio

    rng, across = np.random.default_rng(0), round((count / 4) ** 0.5)
    points = np.mgrid[-60 : 60 : 4j * across, -30 : 0 : 1j * across].reshape(2, -1).T
    points += (
        ((np.abs(points[:, 0]) < 60) & (np.abs(points[:, 1] + 15) < 15))[:, None]
        * rng.uniform(-10, 10, points.shape)
        / across
    )
    points = rng.permutation(points)
    mesh = meshio.Mesh(points, [("triangle", scipy.spatial.Delaunay(points).simplices)])
    meshio.gmsh.write(f"{folder}/mesh.msh", mesh, "4.1", binary=False)
    return f"{folder}/mesh.msh"


def solve_case(cells: tuple[int, int] | int) -> Row:
    import skfem
    from skfem.helpers import ddot, div, sym_grad

    with tempfile.TemporaryDirectory() as folder:
        if grid := isinstance(cells, tuple):
            study = _plane(
                {"x": {"breaks": [-60, 60], "cells": cells[0]}, "y": {"breaks": [-30, 0], "cells": cells[1]}}
            )
        else:
            study = _plane(_unstructured(folder, cells))
        model, sample = study.model, study.sample(np.random.default_rng(0).standard_normal(38))
    model.solve(sample)
    repeats = max(2, 30_000 // len(model.mesh.points))
    ours, result = timed(lambda: model.solve(sample), repeats)
    (nodes,) = model.mesh.cells.values()
    mesh = (skfem.MeshQuad if grid else skfem.MeshTri)(model.mesh.points.T.copy(), nodes.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementVector(mesh.elem()), intorder=3 if grid else 2)
    places = np.asarray(basis.global_coordinates()).reshape(2, -1).T
    modulus = study.fields["E"].at(places)(sample.values["E"]).reshape(basis.dx.shape)
    form = skfem.BilinearForm(
        lambda u, v, w: w.E * (0.3 / 0.52 * div(u) * div(v) + ddot(sym_grad(u), sym_grad(v)) / 1.3)
    )
    load, held = model.loads[0](sample).ravel(), np.flatnonzero(model.fixed)
    theirs, u = timed(
        lambda: skfem.solve(*skfem.condense(form.assemble(basis, E=modulus), load, D=held)), min(repeats, 10)
    )
    difference = abs(model.output_operators["s"](sample, u.reshape(-1, 2)) / result["s"] - 1)
    row = {"mesh": "grid" if grid else "unstructured", "unknowns": len(load) - len(held), "ours, s": ours}
    return row | {"scikit-fem x": theirs / ours, "difference": difference}


def _run(folder: str, study: dict[str, Any], *words: str) -> float:
    Path(folder, "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    command = [sys.executable, "-m", "stochfem", "run", "study.yaml", "--cores", "2", *words]
    return timed(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))[0]


def _largest_job(folder: str) -> dict[str, int]:
    """Jobs are not our children, so their memory is read from their logs."""
    logs = "".join(path.read_text() for path in Path(folder).glob("results/.store/**/*.log"))
    return {"largest job, MB": max(map(int, re.findall(r"peak memory: (\d+) MB", logs)))}


def overhead() -> Row:
    """120 s of solves, as 1,200 runs that each keep a core busy for 0.1 s."""
    source = (
        "import time\ndef f(x):\n    end = time.process_time() + 0.1\n    while time.process_time() < end: "
        "pass\n    return x\n"
    )
    study = {"inputs": {"x": {"distribution": "normal", "mean": 0, "std": 1}}, "design": {"size": 1200}}
    study["model"] = {"kind": "python", "function": "model.py:f", "outputs": "y"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(source)
        bare = [sys.executable, "-c", f"{source}for x in range(600): f(x)"]
        theirs = timed(lambda: [process.wait() for process in [subprocess.Popen(bare) for _ in range(2)]])[0]
        ours = _run(folder, study, "--", "--until", "solve")
    return {"two bare processes, s": theirs, "workflow, s": ours, "longer by, %": 100 * (ours / theirs - 1)}


def shipped_studies() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", "2"]
        first, again = (
            timed(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))[0] for _ in "12"
        )
        return {"plain snakemake, s": first, "with nothing to do, s": again} | _largest_job(folder)


def one_study(name: str) -> Row:
    """A base case, through the workflow on two cores, with the time of one solve."""
    study = built(name)
    sample = study.sample(
        np.tile(study.joint.means, (500, 1)) if study.spec.model.traits.is_vectorised else study.joint.means
    )
    with tempfile.TemporaryDirectory() as folder:
        whole = _run(folder, {key: value for key, value in study.spec.plain().items() if key != "compare"})
    return {
        "study": name,
        "whole run, s": whole,
        "one solve, s": timed(lambda: study.model.solve(sample), 2)[0] / (sample.runs or 1),
    }


def _shipped(name: str, **changes: Any) -> dict[str, Any]:
    study = built(name).spec.plain()
    return {key: value for key, value in study.items() if key not in ("reliability", "compare", "validation")} | changes


def large_study(label: str, study: dict[str, Any]) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        planned = _run(folder, study, "--", "--dry-run")
        whole = _run(folder, study)
        jobs = Path(folder, "results", ".store", "snakemake.log").read_text().count("Finished jobid")
        return {"study": label, "jobs": jobs, "plan, s": planned, "whole run, s": whole} | _largest_job(folder)


def field_case(axes: int, method: str) -> Row:
    rng, box = np.random.default_rng(0), np.array([[0, 100.0], [0, 40], [0, 20]])[:axes]
    kernel = Kernel("exponential", np.array([30, 15, 10.0])[:axes])
    began = time.perf_counter()
    modes = discretise(kernel, box, method, terms=200)
    field = RandomField(kernel, box, list(range(axes)), modes, lambda p: (np.ones(len(p)), np.full(len(p), 0.3)), True)
    field = field.conditioned_on(rng.uniform(*box.T, (200, axes)), rng.lognormal(0, 0.2, 200), np.zeros(200))
    field.at(rng.uniform(*box.T, (100_000, axes)))
    return {"axes": axes, "method": method, "seconds": time.perf_counter() - began}


def scaling_case(what: str, runs: int, inputs: int, outputs: int, method: str) -> Row:
    given = stochfem.Inputs({f"x{i}": {"distribution": "lognormal", "mean": 1, "cov": 0.15} for i in range(inputs)})
    x, along = given.sample(runs), np.linspace(0.3, 1, outputs)
    weights = 1 / np.arange(1, inputs + 1) ** 1.5
    y = np.log1p(np.outer(x @ weights, along)) / (x[:, :1] + along * x[:, 1:2])
    seconds, pce = timed(lambda: stochfem.fit(given, x, y, method))
    checking, cv = timed(lambda: pce.error.cv)
    return {
        "case": what,
        "method": method,
        "runs": runs,
        "inputs": inputs,
        "outputs": outputs,
        "fit, s": seconds,
        "cv, s": checking,
        "cv": cv,
    }


def wide_beam() -> Row:
    x, y = problem("beam", "terms_500").runs(1000)
    return {"seconds": timed(lambda: stochfem.fit(problem("beam", "terms_500").inputs, x, y, "lar"))[0]}


def main(parts: list[str]) -> None:
    if "fit" in parts:
        rows = [alone(fit_case, *case) for case in FITS]
        means = [geometric_mean([row[key] for row in rows]) for key in ("OpenTURNS x", "lars_path x")]
        show("Sparse fit: in the geometric mean, {:.3g} x OpenTURNS and {:.3g} x lars_path".format(*means), rows)
    if "predict" in parts:
        show("Predicting a million points", [alone(predict_case, *case) for case in [FITS[0], *FITS[2:4]]])
    if "solve" in parts:
        show(
            "One finite element sample",
            [alone(solve_case, cells) for cells in [(32, 14), (180, 46), (560, 142), 10_000]],
        )
    if "workflow" in parts:
        show("The workflow's overhead", [alone(overhead)])
        show("The shipped studies", [alone(shipped_studies)])
        show("Single studies", [alone(one_study, name) for name in ("interface", "aquifer", "seismic")])
        studies = {
            "truss, 100,000 runs": _shipped(
                "truss", design={"size": 100_000}, surrogate={"method": "ols", "degree": 3}
            ),
            "truss, 1,048,576 nodes": _shipped("truss", design={"method": "quadrature", "level": 3}),
        }
        show("Large studies", [alone(large_study, *pair) for pair in studies.items()])
    if "fields" in parts:
        show(
            "200 terms, 200 observations, 100,000 points",
            [alone(field_case, n, m) for n in (2, 3) for m in ("kl", "eole")],
        )
    if "scaling" in parts:
        sizes = [
            ("usual", 200, 10, 1),
            ("runs", 2000, 10, 1),
            ("inputs", 200, 100, 1),
            ("outputs", 200, 10, 1000),
            ("outputs", 200, 10, 10_000),
        ]
        cases = [(*size, method) for method in ("lar", "auto") for size in sizes]
        show(
            "Larger fits",
            [alone(scaling_case, *c) for c in [*cases, ("runs", 5000, 10, 1, "auto"), ("inputs", 500, 500, 1, "auto")]],
        )
        show("The beam of 500 variables, by adaptive LAR on 1,000 runs", [alone(wide_beam)])


if __name__ == "__main__":
    main(sys.argv[1:] or ["fit", "predict", "solve", "workflow", "fields", "scaling"])
