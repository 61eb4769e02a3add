"""Rules `reliability`, `model_reliability` and `sensitivity`, which choose their own points as they go."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.answers.intervals import probability_factors
from stochfem.answers.sampled_sobol import sampled_indices
from stochfem.arrays import Array
from stochfem.designs.sampling import monte_carlo, stream
from stochfem.probability.joint import Joint
from stochfem.reliability.assess import Question, assess, record
from stochfem.reliability.fragility import fragility
from stochfem.reliability.monte_carlo import from_counts
from stochfem.solver import Solver
from stochfem.stages.design import solved_design
from stochfem.stages.rounds import last_round
from stochfem.store.files import read_arrays, read_json, write_json
from stochfem.store.problems import StoredProblem
from stochfem.store.surrogates import Fitted, read_surrogates
from stochfem.surrogates.scalar import score_function
from stochfem.surrogates.vector import VectorSurrogate


@contextmanager
def model_function(problem: StoredProblem, source: str) -> Iterator[Callable[[Array], dict[str, Array]]]:
    """The outputs as a function of scores. A costly model's runs are stored, and a cheap one's are not."""
    # Snakemake puts a job's threads into this variable.
    workers = int(os.environ.get("OMP_NUM_THREADS", "1")) // problem.spec.model.threads

    def outputs(u: Array) -> dict[str, Array]:
        if problem.spec.model.cheap:
            runs = solver.unstored(u, problem.joint.physical(u, bulk=True))
        else:
            runs = solver.stored(u, problem.joint.physical(u))
        return {name: runs.outputs.get(name, np.full(len(u), np.nan)) for name in problem.spec.model.output_names}

    with Solver(problem, source, workers) as solver:
        yield outputs


def _worst(y: Array, sign: int) -> Array:
    """A vector fails when any of its components does."""
    return y if y.ndim == 1 else y.max(axis=1) if sign > 0 else y.min(axis=1)


def _on_sample(question: Question, y: Array) -> list[dict[str, Any]]:
    """By counting, where a run without a result counts as a failure."""
    return [
        record(question, "mc", t, from_counts(int(_fails(question, y, t).sum()), len(y))) for t in question.thresholds
    ]


def _fails(question: Question, y: Array, threshold: float) -> Array:
    return ~(question.sign * (_worst(y, question.sign) - threshold) <= 0)


def _on_surrogate(question: Question, surrogate: Fitted, joint: Joint) -> list[dict[str, Any]]:
    if isinstance(surrogate, VectorSurrogate):
        return assess(
            question, partial(surrogate._extreme, sign=question.sign), joint, list(range(joint.size)), cheap=True
        )
    columns, predict = score_function(surrogate)
    records = assess(question, predict, joint, columns, cheap=True)
    factors = cache(partial(probability_factors, surrogate, question.sign))
    for found in (found for found in records if found["pf"] and found["pf"] < 1):
        if spread := factors(found["threshold"], found["pf"] > 0.5):
            rare = np.minimum(min(found["pf"], 1 - found["pf"]) * np.array(spread), 1)
            found["surrogate_interval"] = 1 - rare[::-1] if found["pf"] > 0.5 else rare
    return records


def _without_the_model(problem: StoredProblem, task: dict[str, Any], points_file: Path) -> list[dict[str, Any]]:
    """On the chaos, on the free runs of a NARX model, or else on the runs of the design."""
    question, output, against, joint = Question(**task["question"]), task["output"], task["against"], problem.joint
    answers = read_arrays(problem.folder / "answers" / task["answers"] / "answers.npz", ["stopped", "sample"])
    if answers["stopped"]:
        return []
    if surrogates := read_surrogates(problem.folder / "answers" / task["answers"] / "surrogates.npz"):
        records, sample = _on_surrogate(question, surrogates[output], joint), {}
        if against:
            x = joint.physical(monte_carlo([20_000], joint.size, stream(question.seed, "fragility")))
            sample = dict(zip(joint.names, x.T, strict=True))
            sample |= {name: surrogates[name].predict(x) for name in {output, against} & set(surrogates)}
    elif sample := answers.get("sample", {}):
        records = _on_sample(question, sample[output])
    else:
        design = solved_design(points_file, slice(int(last_round(problem.folder, task["growth"]).name) or None))
        sample = dict(zip(joint.names, design.x.T, strict=True)) | design.runs.outputs
        records = _on_sample(replace(question, using="runs"), sample[output])
    for found in records if against else []:
        curve = fragility(_worst(sample[against], 1), _fails(question, sample[output], found["threshold"]))
        found["fragility"] = {"against": against, **curve}
    return records


def reliability(folder: Path, points_file: Path | None = None) -> None:
    problem, task = StoredProblem.of_task(folder), read_json(folder / "task.json")
    question, output, joint = Question(**task["question"]), task["output"], problem.joint
    if points_file:
        records = _without_the_model(problem, task, points_file)
    else:
        with model_function(problem, "reliability") as function:
            cheap, columns = problem.spec.model.cheap, list(range(joint.size))
            records = assess(question, lambda u: _worst(function(u)[output], question.sign), joint, columns, cheap)
    write_json(folder / "result.json", {"output": output, "records": records})


def sensitivity(folder: Path) -> None:
    problem, task = StoredProblem.of_task(folder), read_json(folder / "task.json")
    with model_function(problem, f"sensitivity-{task['seed']}") as function:
        indices = sampled_indices(function, problem.joint, task["samples"], task["seed"])
    write_json(folder / "result.json", {"outputs": indices})
