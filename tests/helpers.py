"""What several test files share."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml

from stochfem.analyses.interface import ScheduledTask
from stochfem.models.external.spec import run_settings
from stochfem.models.protocols import HasCautions
from stochfem.models.sample import Sample
from stochfem.numerics.surrogates.vector import fit_output
from stochfem.pipeline.jobs.stage import STAGES
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.graph import Graph
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.solver import Solver
from stochfem.pipeline.stages.summarising import summary_and_findings
from stochfem.store import layout
from stochfem.store.files import read_arrays
from stochfem.store.problems import StoredProblem
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import read_cases
from stochfem.study.schema import Study
from stochfem.study.surrogate import SurrogateSpec
from stochfem.study.validation import validate

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SUMMARY_SCHEMA = json.loads((ROOT / "workflow" / "schemas" / "summary.schema.json").read_text())
STUDIES = ROOT / "config" / "studies"
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def uniform(lower, upper):
    return {"distribution": "uniform", "lower": lower, "upper": upper}


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def fit_of(joint, x, y, **surrogate):
    """The whole fit, of which `stochfem.fit` shows the promised part."""
    return fit_output(joint, x, y, validate(SurrogateSpec, surrogate).options())


def study_of(data, folder=Path()):
    return validate(Study, yaml.safe_load(data) if isinstance(data, str) else data, folder)


def shipped(name, variant=None):
    return next(case.study for case in read_cases(STUDIES / f"{name}.yaml") if case.variant == variant)


def solve(model, folder=Path(), **values):
    """The outputs of a model in one run with the given inputs."""
    spec = yaml.safe_load(model) if isinstance(model, str) else model
    study = study_of({"inputs": dict.fromkeys(values, NORMAL), "model": spec}, folder)
    return {name: np.squeeze(value)[()] for name, value in study.build_model().solve(Sample(values)).items()}


def model_of(model, folder=Path()):
    return study_of({"model": model}, folder).build_model()


def codes(model, folder=Path()):
    """Those of the cautions that a model without inputs draws."""
    built = model_of(model, folder)
    return [caution.code for caution in built.cautions([Sample({})])] if isinstance(built, HasCautions) else []


def model_function(study):
    """The joint distribution of a study, and its outputs as a function of physical points, without the workflow."""
    problem = BuiltProblem(study)

    def outputs(x):
        if study.model.traits.is_vectorised:
            return problem.model.solve(problem.sample(x))
        runs = [problem.model.solve(problem.sample(row)) for row in x]
        return {name: np.array([run[name] for run in runs]) for name in runs[0]}

    return problem.joint, outputs


def need_calculix():
    if not shutil.which("ccx") and not os.environ.get("CI"):
        pytest.skip("CalculiX (ccx) is not installed")


def altered(data, rng):
    """A file's bytes, cut short, or with a piece removed, repeated or replaced."""
    start = rng.integers(len(data))
    end = start + rng.choice([1, 2, 30])
    pieces = [b"", b"-", b"9" * 12, b"\n", b",", b"nan", b"1e308", b"*", b'"', b"\xff\0", data[start:end] * 2]
    return data[:start] if rng.random() < 0.2 else data[:start] + pieces[rng.integers(len(pieces))] + data[end:]


def command(*words, cwd, **options):
    line = [sys.executable, "-m", "stochfem", *map(str, words)]
    return subprocess.run(line, cwd=cwd, capture_output=True, text=True, timeout=600, check=False, **options)


def snakemake(folder, *words, studies=None):
    """Plain Snakemake on shipped studies, without the error budget, since the papers' values are uncorrected."""
    line = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", *words]
    line += ["--config", "error_budget=false"]
    if studies:
        line.append(f"studies={[f'config/studies/{name}.yaml' for name in studies]}")
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    return done


def stored_summary(results, case):
    return json.loads((results / case / "summary.json").read_text())


def first_output(results, case):
    return next(iter(stored_summary(results, case)["outputs"].values()))


def run_stage(stage, *paths):
    getattr(importlib.import_module(f"stochfem.pipeline.stages.{STAGES[stage]}"), stage)(*paths)


def summary_of(study, folder):
    """What the workflow finds for a design that does not grow, with its stages called in this process."""
    return summary_and_findings_of(study, folder)[0]


def summary_and_findings_of(study, folder):
    (folder / "study.yaml").write_text(study if isinstance(study, str) else yaml.safe_dump(study, sort_keys=False))
    plan = Plan([folder / "study.yaml"], folder / "results")
    plan.check()
    find_changes(plan, False).apply(plan.store)
    case, graph = plan.cases["study"], Graph(plan, 1)
    problem = plan.store.problem(case.problem)
    run_stage("fields", problem.path)
    run_stage("review", layout.ReviewFolder.of(problem, case.review).path)
    for design in plan.designs(case):
        points = plan.points(design)
        run_stage("draw", points.path)
        if case.study.model.kind != "table":
            run_stage("solve", design.receipt(0, points.size, 0, 1).path, points.path)
    run_stage("fit", problem.fits(case.growth)[-1].path, graph.case_points("study")[0])
    for job_folder, job in plan.jobs(case).items():
        points = graph.points(job_folder)
        if isinstance(job.work, ScheduledTask):
            run_stage("schedule", job_folder.schedule, *points)
            run_stage("solve_again", job_folder.receipt(0, 1).path, *points)
        run_stage("compute", job_folder.outcome.path, *points)
    return summary_and_findings(plan.store, case)


class Project:
    """A folder with one study, run through the real workflow."""

    def __init__(self, folder, study, name="study"):
        self.folder, self.name = folder, name
        self.study = yaml.safe_load(study) if isinstance(study, str) else dict(study)
        self.results = folder / "results"

    def write(self, **changes):
        self.study |= changes
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / f"{self.name}.yaml").write_text(yaml.safe_dump(self.study, sort_keys=False))

    def run(self, *words, status=0, **changes):
        """Runs the study with these keys replaced. Returns how many runs the model solved."""
        self.write(**changes)
        before = self.stored()
        self.done = command("run", f"{self.name}.yaml", *words, cwd=self.folder)
        log = self.results / ".store" / "snakemake.log"
        assert self.done.returncode == status, self.done.stderr + (log.read_text()[-3000:] if log.exists() else "")
        return self.stored() - before

    def stored(self, sources="[!b]*"):
        """Every solve adds one record to the store, even of a point that is there already."""
        files = self.results.glob(f".store/*/runs/{sources}/*.npz")
        return sum(len(read_arrays(path, ["ids"])["ids"]) for path in files)

    def summary(self, variant=""):
        """Every summary that a test reads is held to the published schema."""
        summary = json.loads((self.results / self.name / variant / "summary.json").read_text())
        jsonschema.validate(summary, SUMMARY_SCHEMA)
        assert summary["warnings"] == [caution["text"] for caution in summary["cautions"]]
        return summary


class Folder:
    """A study whose model is solved at given values of x, as the workflow would solve it."""

    def __init__(self, root, model, files):
        self.root = root
        self.write(files)
        self.set_model(model)

    def set_model(self, model):
        text = yaml.safe_dump({"inputs": {"x": uniform(0, 20)}, "model": model})
        self.write({"study.yaml": text})

    def write(self, files):
        for name, text in files.items():
            path = self.root / "study" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text.replace("ROOT", str(self.root)))
            path.chmod(0o755)

    def edit(self, name, old, new):
        self.write({name: (self.root / "study" / name).read_text().replace(old, new)})

    def plan(self, *folders, solve_changed=False):
        """Plan the studies in these folders together, each named after its folder, and prepare the store."""
        files = [self.root / folder / f"{folder}.yaml" for folder in folders or ["study"]]
        plan = Plan(files, self.root / "results", solve_changed)
        find_changes(plan, False).apply(plan.store)
        return plan

    def solver(self, solve_changed=False, plan=None, name="study"):
        plan = plan or self.plan(solve_changed=solve_changed)
        case = plan.cases[name]
        self.codes = [caution.code for caution in case.changed]
        return Solver(
            StoredProblem(plan.store.problem(case.problem), settings=run_settings(case.study.model)), "design"
        )

    def run(self, solve_changed=False, x=(10,), **where):
        """The output at the first x, and how many runs were solved."""
        with self.solver(solve_changed, **where) as solver:
            runs = solve_at(solver, *x)
        assert not runs.failures
        return runs.outputs["y"][0], solver.solved


def solve_at(solver, *x):
    """The runs of a model of one input at these values, which also serve as their standard normal variables."""
    points = np.array(x, dtype=float)[:, None]
    return solver.runs_at(points, points)
