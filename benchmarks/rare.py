"""Active learning on problems with exact answers: `python benchmarks/rare.py [SEEDS]`."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

from common import problem, show, timed

# isort: split
import numpy as np
import openturns as ot
from rare_problems import PROBLEMS, Rare

from stochfem.analyses.reliability.active.directions import important_directions
from stochfem.analyses.reliability.active.events import SolvedRuns
from stochfem.analyses.reliability.active.final_estimates import FinalEstimates
from stochfem.analyses.reliability.active.rounds import first_round, next_round
from stochfem.analyses.reliability.output_methods import run_reliability_methods
from stochfem.analyses.reliability.records import Mode, Question
from stochfem.api.fitting import joint_of
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.probability.distributions import Normal
from stochfem.numerics.probability.joint import Joint

# Their references are by importance sampling of the model, to about 1 %.
STRUCTURES = {"truss": 0.14, "two_layer": 0.2}


def _normals(count: int) -> Joint:
    return Joint([f"u{i}" for i in range(count)], [Normal(0.0, 1.0)] * count)


@cache
def _rare(name: str) -> Rare:
    if name in PROBLEMS:
        return PROBLEMS[name]
    joint = joint_of(problem(name).inputs)

    def margin(u: np.ndarray) -> np.ndarray:
        return STRUCTURES[name] - problem(name).function(joint.physical(u))

    question = Question(side="below", thresholds=[0], methods=["importance"], using="model", samples=40_000)
    return Rare(
        joint.size,
        margin,
        run_reliability_methods(question, margin, joint, list(range(joint.size)), False)[0].pf or 0,
        None,
        STRUCTURES[name],
    )


def _learn(name: str, seed: int) -> dict[str, Any]:
    """From a design of 6 runs or, beyond 20 variables, of as many as there are and 10 more."""
    rare, question = (
        _rare(name),
        Question(side="below", thresholds=[-_rare(name).limit], methods=["active"], using="model", seed=seed),
    )
    joint, design = _normals(rare.variables), rare.variables + 10 if rare.variables > 20 else 6
    u = sobol([design], joint.size, stream(seed, "design"))
    known, longest = SolvedRuns(joint, u, rare.outputs(u), design), 0.0
    modes = [Mode(output=output, side="below", threshold=-rare.limit) for output in known.outputs]
    question = question.replaced(modes=modes, join="any") if rare.system else question
    last = first_round(question, known, important_directions(known, modes, None))
    for number in range(1, 999):
        if not last.batch or len(last.added) > 300:
            break
        every = np.r_[u, last.added]
        known = SolvedRuns(joint, every, rare.outputs(every), design)
        seconds, last = timed(lambda k=known, r=last, n=number: next_round(question, "g", k, r, n, 2))
        longest = max(longest, seconds)
    (found,) = FinalEstimates(question, "g", known, last).records()
    holds = bool(found.interval and found.interval[0] <= rare.pf <= found.interval[1])
    return {
        "ratio": (found.pf or 0) / rare.pf,
        "runs": found.calls,
        "trusted": found.trusted,
        "holds": holds,
        "s": longest,
    }


def _subset_runs(rare: Rare) -> int:
    """What OpenTURNS' subset simulation needs to be within 15 % at 95 %, from the error that it states."""
    function = ot.PythonFunction(rare.variables, 1, func_sample=lambda u: rare.margin(np.array(u))[:, None])
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(rare.variables))), ot.Less(), 0
    )
    method = ot.SubsetSampling(event)
    method.setMaximumOuterSampling(2)
    method.setBlockSize(1000)
    method.run()
    # No run is surer than its first level, which is plain sampling of a tenth.
    variation = max(method.getResult().getCoefficientOfVariation(), np.sqrt(0.9 / (0.1 * 2000)))
    return round(function.getEvaluationCallsNumber() * (1.96 * variation / 0.15) ** 2, -2)


def _all_seeds(name: str) -> tuple[list[dict[str, Any]], int]:
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    return [_learn(name, seed) | {"pf": _rare(name).pf} for seed in range(seeds)], int(_subset_runs(_rare(name)))


def main() -> None:
    names, rows, every = [*PROBLEMS, *STRUCTURES], [], []
    with ProcessPoolExecutor(2) as pool:
        for name, (found, subset) in zip(names, pool.map(_all_seeds, names), strict=True):
            ratios = " ".join(f"{one['ratio']:.2f}{'' if one['trusted'] else '?'}" for one in found)
            runs = " ".join(str(one["runs"]) for one in found)
            slowest = max(one["s"] for one in found)
            rows.append(
                {
                    "problem": name,
                    "pf": found[0]["pf"],
                    "over pf": ratios,
                    "runs": runs,
                    "round, s": slowest,
                    "subset": subset,
                }
            )
            every += found
    show("An answer with ? is not trusted", rows)
    ratios, trusted = np.array([one["ratio"] for one in every]), np.array([one["trusted"] for one in every])
    print(f"Of {len(every)}, {np.sum(np.abs(ratios - 1) <= 0.15)} are within 15 % and {trusted.sum()} are trusted.")
    print(f"The trusted go from {ratios[trusted].min():.2f} to {ratios[trusted].max():.2f} times the truth.")
    print(f"{sum(one['holds'] for one in every)} intervals hold it.")
    print(f"The median is {np.median([one['runs'] for one in every]):.0f} runs.")


if __name__ == "__main__":
    main()
