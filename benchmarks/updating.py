"""Bayesian updating against reference posteriors.

    python benchmarks/updating.py [NAME ...] [--seeds N] [--references]

Every study goes through the workflow's own stages. The problems are the `PROBLEMS` of each file
`updating_problems*.py`. With `--references`, only the references and their standard errors are printed.
"""

import common  # isort: skip

import argparse
import importlib
import io
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import special
from updating_reference import Problem, Reference, reference

from stochfem.analyses.summary import Probability
from stochfem.analyses.updating.records import Posterior, Updated
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.stages.context import StoredContext
from stochfem.pipeline.stages.summarising import summary_and_findings

sys.path.append(str(common.ROOT / "tests"))
from helpers import summary_of

# The largest errors that count as right: of a mean in posterior stds, of the log evidence, and the others as shares.
TARGETS = {"mean": 0.1, "std": 0.1, "evidence": 0.25, "pf": 0.25}
FEW_INPUTS = 6
PROBLEMS: dict[str, Problem] = {
    name: problem
    for path in sorted(Path(__file__).parent.glob("updating_problems*.py"))
    for name, problem in importlib.import_module(path.stem).PROBLEMS.items()
}


@contextmanager
def timing_rounds() -> Iterator[list[float]]:
    """Collect the processor time of each round that is computed in the `with` block, less that of its runs."""
    rounds: list[float] = []
    solves: list[float] = []

    def timed(method: Callable[..., Any], times: list[float]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            began = time.process_time() - sum(solves)
            result = method(*arguments, **keywords)
            times.append(time.process_time() - sum(solves) - began)
            return result

        return call

    with (
        mock.patch.object(StoredContext, "compute_round", timed(StoredContext.compute_round, rounds)),
        mock.patch.object(StoredContext, "solve_proposal", timed(StoredContext.solve_proposal, solves)),
    ):
        yield rounds


def solved(problem: Problem, seed: int) -> tuple[Any, Posterior, float]:
    """Return a study's summary, the result of its updating task, and the seconds of its longest round."""
    study = problem.study | {key: problem.study[key] | {"seed": seed} for key in ("design", "updating")}
    with tempfile.TemporaryDirectory() as name, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        folder = Path(name)
        problem.write_files(folder)
        with timing_rounds() as rounds:
            summary_of(study, folder)
        plan = Plan([folder / "study.yaml"], folder / "results")
        summary, findings = summary_and_findings(plan.store, plan.cases["study"])
    return summary, findings.one(Posterior), max(rounds, default=0.0)


def moments_of(problem: Problem, posterior: Posterior) -> dict[str, tuple[float, float]]:
    """Return the posterior means and stds on the study's own mesh, by the names that the reference has."""
    updated = posterior.updated
    records = {f"input {name}": record for name, record in updated.inputs.items()}
    records |= {f"error {number}": record for number, record in enumerate(updated.errors.values(), 1)}
    records |= {f"output {name}": record for name, record in updated.outputs.items()}
    fields = problem.field_values(problem.built.sample(posterior.x))
    moments = {name: (record.mean, record.std) for name, record in records.items()}
    return moments | {name: (values.mean(), values.std()) for name, values in fields.items()}


def uncorrected(probability: Probability, pf: float | None) -> float:
    """Return a probability, or an end of its interval, without the corrections for the mesh and the fields."""
    return np.nan if pf is None else special.ndtr(special.ndtri(pf) + probability.budget.correction)


def compared(truth: Reference, moments: dict[str, Any], log_evidence: float, updated: Updated) -> list[dict[str, Any]]:
    """Return the signed error of every answer, in the units of `TARGETS`, with whether it was trusted."""
    errors = [{"of": "evidence", "name": "", "error": log_evidence - truth.log_evidence, "trusted": updated.trusted}]
    for name, true_std in truth.stds.items():
        mean, std = moments[name]
        is_output = name.startswith("output ")
        trusted = updated.outputs[name.removeprefix("output ")].trusted if is_output else updated.trusted
        errors.append({"of": "mean", "name": name, "error": (mean - truth.means[name]) / true_std, "trusted": trusted})
        errors.append({"of": "std", "name": name, "error": std / true_std - 1, "trusted": trusted})
    for (output, side, threshold), true_pf in truth.probabilities.items():
        (answer,) = (p for p in updated.outputs[output].probabilities if (p.side, p.threshold) == (side, threshold))
        low, high = (uncorrected(answer, end) for end in answer.interval or (None, None))
        error = uncorrected(answer, answer.pf) / true_pf - 1
        holds = bool(low <= true_pf <= high)
        errors.append({"of": "pf", "name": output, "error": error, "trusted": answer.trusted, "holds": holds})
    return errors


def judged(name: str, seed: int = 0) -> dict[str, Any]:
    """Run one problem, and return its row of the table. An answer that is missing counts as wrong."""
    problem = PROBLEMS[name]
    summary, posterior, seconds = solved(problem, seed)
    moments = moments_of(problem, posterior)
    errors = compared(reference(problem), moments, posterior.updated.log_evidence, summary.updated)
    wrong = [entry for entry in errors if not abs(entry["error"]) <= TARGETS[entry["of"]]]
    row = {"problem": name, "seed": seed, "calls": summary.updated.calls}
    for kind in TARGETS:
        values = np.array([entry["error"] for entry in errors if entry["of"] == kind])
        row[kind] = float(values[np.argmax(np.abs(values))])
    return row | {
        "interval holds": all(entry.get("holds", True) for entry in errors),
        "trusted": summary.updated.trusted,
        "pf trusted": all(entry["trusted"] for entry in errors if entry["of"] == "pf"),
        "wrong and trusted": any(entry["trusted"] for entry in wrong),
        "round, s": seconds,
        "misses": ", ".join(f"{entry['of']} {entry['name']}".strip() for entry in wrong),
    }


def show_references(names: list[str]) -> None:
    for name in names:
        truth = reference(PROBLEMS[name])
        rows = [{"quantity": key, "mean": f"{truth.means[key]:.5g}", "std": truth.stds[key]} for key in truth.means]
        common.show(f"{name}: log evidence {truth.log_evidence:.3f}", rows)
        for (output, side, threshold), pf in truth.probabilities.items():
            print(f"P({output} {side} {threshold:g}) = {pf:.3e}")
        print("Standard errors:", ", ".join(f"{key} {error:.1g}" for key, error in truth.standard_errors.items()))


def show_answers(names: list[str], seeds: int) -> None:
    rows = [judged(name, seed) for name in names for seed in range(seeds)]
    common.show("The worst errors: of a mean in posterior stds, of the log evidence, of a std and a pf as shares", rows)
    print(f"Of {len(rows)}, {sum(not row['misses'] for row in rows)} meet every target,", end=" ")
    print(f"and {sum(row['wrong and trusted'] for row in rows)} are wrong and trusted.")
    calls = [row["calls"] for row in rows if PROBLEMS[row["problem"]].built.joint.size <= FEW_INPUTS]
    if calls:
        print(f"The median is {np.median(calls):g} runs for up to {FEW_INPUTS} inputs.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--references", action="store_true")
    arguments = parser.parse_args()
    names = arguments.names or list(PROBLEMS)
    if unknown := set(names) - set(PROBLEMS):
        parser.error(f"{', '.join(sorted(unknown))} is not among {', '.join(PROBLEMS)}")
    if arguments.references:
        show_references(names)
    else:
        show_answers(names, arguments.seeds)


if __name__ == "__main__":
    main()
