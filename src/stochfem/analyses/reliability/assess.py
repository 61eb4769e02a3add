"""All the methods that a study asks of one output, as records for the summary."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from stochfem.analyses.reliability.approximations import form, sorm
from stochfem.analyses.reliability.design_points import LimitState, Steps, find_design_points
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.importance import importance
from stochfem.analyses.reliability.monte_carlo import monte_carlo
from stochfem.analyses.reliability.noise import PROBES, steps_for_noise
from stochfem.analyses.reliability.problem import Estimate, Response, Settings, Slope
from stochfem.analyses.reliability.records import Question, ReliabilityRecord
from stochfem.analyses.reliability.subset import subset
from stochfem.analyses.reliability.wide_sample import checked
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.joint import Joint

# With more variables than this, a search with gradients keeps to a handful of runs.
_MANY = 12


def record(question: Question, method: str, threshold: float, estimate: Estimate) -> ReliabilityRecord:
    found = ReliabilityRecord(
        side=question.side,
        threshold=threshold,
        method=method,
        using=question.using,
        pf=estimate.pf,
        beta=estimate.beta,
        cov=estimate.cov,
        interval=estimate.interval,
        calls=estimate.calls,
        converged=estimate.converged,
        doubts=[],
        trusted=True,
    ).doubted(*estimate.doubts)
    assert estimate.converged or estimate.doubts, "a method that does not converge must say why"
    if estimate.failures is not None:
        found = found.replaced(failures=estimate.failures)
    return found.replaced(**vars(estimate.second_order)) if estimate.second_order else found


def _with_search(found: ReliabilityRecord, state: LimitState, joint: Joint, columns: list[int]) -> ReliabilityRecord:
    """With the nearest design point, and its importance factors summed over a field or a correlated block."""
    if state.unfinished:
        found = found.doubted(Doubt.SEARCH_UNFINISHED.stated())
    if not state.points or not state.points[0].converged:
        return found
    point = state.points[0]
    u, squares = np.zeros((2, joint.size))
    u[columns], squares[columns] = point.u, point.direction**2
    return found.replaced(
        design_point=dict(zip(joint.names, joint.physical(u[None])[0].tolist(), strict=True)),
        importance_factors={name: squares[group].sum() for name, group in joint.groups.items()},
        distance_to_limit_state=point.offset,
        design_points=len(state.points),
    )


def _check(question: Question, response: Response, levels: list[float]) -> list[ReliabilityRecord]:
    """Plain sampling misses no region of failure, so it also watches over the method that reaches further."""
    samples = min(question.samples_for("mc"), 20_000_000 // max(1, response.variables))
    plain = dict(zip(levels, monte_carlo(response, levels, Settings(samples, stream(0, "check"))), strict=True))
    rare = [level for level, found in plain.items() if min(found.failures or 0, samples - (found.failures or 0)) < 100]
    settings = Settings(max(2000, samples // 20), stream(0, "rare check"))
    further = dict(zip(rare, subset(response, rare, settings), strict=True)) if rare else {}
    records = []
    for threshold, level in zip(question.thresholds, levels, strict=True):
        found = record(question, "mc", threshold, plain[level])
        if level in further:
            other = record(question, "subset", threshold, checked(further[level], response, level, settings))
            agree = other.interval and found.interval and found.interval[0] <= other.interval[1]
            found = other if agree else found
        records.append(found.doubted(Doubt.FAILED_RUNS.stated(count="some", share="")) if response.undefined else found)
    return records


def limit_state(question: Question, response: Response, level: float, cheap: bool) -> LimitState:
    restarts, probes = (12, 1000) if question.using == "surrogate" else (6, 40) if cheap else (2, 4)
    is_exact = response.gradient(np.zeros(response.variables)) is not None
    is_frugal = is_exact and not cheap and response.variables > _MANY
    restarts = (0 if is_frugal else restarts) if question.restarts is None else question.restarts
    found = find_design_points(response, level, Steps(question.step), restarts, probes)
    if is_exact or question.using != "model":
        return replace(found, is_frugal=is_frugal)
    if wider := steps_for_noise(found, response.variables, "form" in question.methods):
        again = find_design_points(response, level, wider, restarts, probes)
        if again.points and again.points[0].converged:
            return replace(again, calls=again.calls + found.calls + 2 * PROBES)
    return found


def assess(
    question: Question,
    function: Callable[[Array], Array],
    joint: Joint,
    columns: list[int],
    cheap: bool,
    slope: Slope | None = None,
) -> list[ReliabilityRecord]:
    """`function` takes the scores of the variables `columns`.

    FORM, SORM and importance sampling share their searches.
    """
    response = Response(function, len(columns), question.sign, slope)
    levels = [question.sign * threshold for threshold in question.thresholds]
    if question.is_check:
        return _check(question, response, levels)
    state = cache(lambda level: limit_state(question, response, level, cheap))

    def settings(method: str) -> Settings:
        return Settings(question.samples_for(method), stream(question.seed, method))

    methods: dict[str, Callable[[], list[Estimate]]] = {
        "mc": lambda: monte_carlo(response, levels, settings("mc")),
        "subset": lambda: subset(response, levels, settings("subset")),
        "form": lambda: [form(state(level)) for level in levels],
        "sorm": lambda: [sorm(state(level)) for level in levels],
        "importance": lambda: [importance(response, level, state(level), settings("importance")) for level in levels],
    }
    records = []
    for method in dict.fromkeys(question.methods):
        searches = [state(level) for level in levels] if method not in ("mc", "subset") else []
        before = response.undefined
        estimates = methods[method]()
        failed = response.undefined - before + sum(search.undefined for search in searches)
        for threshold, level, estimate in zip(question.thresholds, levels, estimates, strict=True):
            if method in ("importance", "subset"):
                wide = Settings(question.samples_for(method), stream(question.seed, "wide"))
                estimate = checked(estimate, response, level, wide)
            found = record(question, method, threshold, estimate)
            if method not in ("form", "sorm"):
                found = found.replaced(seed=question.seed)
            if failed:
                found = found.doubted(Doubt.FAILED_RUNS.stated(count=f"{failed:,}", share=""))
            records.append(_with_search(found, state(level), joint, columns) if searches else found)
    return records
