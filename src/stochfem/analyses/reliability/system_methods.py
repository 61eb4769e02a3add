"""Running the reliability methods on a system, whose failure modes are joined by `any` or `all`.

Only whether each mode fails counts, so the units of the outputs do not matter.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from stochfem.analyses.reliability.axes import Axes, notable_distance
from stochfem.analyses.reliability.check_sample import (
    choose_check_estimate,
    monte_carlo_size,
    subset_level_size,
)
from stochfem.analyses.reliability.design_point_check import ENOUGH_FAILURES, check_with_design_points
from stochfem.analyses.reliability.design_points import DesignPoint, LimitState
from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.estimate import Estimate, Sampling
from stochfem.analyses.reliability.failure_counts import join_failures
from stochfem.analyses.reliability.importance import importance_sampling
from stochfem.analyses.reliability.monte_carlo import monte_carlo
from stochfem.analyses.reliability.output_methods import search_limit_state
from stochfem.analyses.reliability.planes import MOST_CORNERS, corners, probability_beyond_planes
from stochfem.analyses.reliability.records import APPROXIMATIONS, CHECK, Join, Question, ReliabilityRecord
from stochfem.analyses.reliability.regions import sample_region
from stochfem.analyses.reliability.response import GradientFunction, PointFunction, Response
from stochfem.analyses.reliability.subset import LEVEL_PROBABILITY
from stochfem.analyses.reliability.wide_sample import check_with_wide_sample
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream

# Subset simulation is doubted if the modes that it did not reach may add over this share to its pf.
_NOTABLE_SHARE = 0.05


def _excess_function(response: Response, threshold: float) -> PointFunction:
    """Return the function response(u) - threshold, which is positive where the mode fails."""
    return lambda u: response(u) - threshold


def _margin_function(response: Response, threshold: float) -> PointFunction:
    """Return a function that is positive where the mode survives, as it does on its threshold."""
    return lambda u: np.nextafter(threshold, np.inf) - response(u)


def _as_design_point(corner: Array) -> DesignPoint:
    """Return a corner of the modes' tangent planes as a centre for importance sampling."""
    return DesignPoint(corner, corner, gradient_norm=1.0, distance_to_limit_state=0.0, converged=False)


class _SystemMethods:
    """The methods for one system, given the response of each of its modes."""

    def __init__(self, question: Question, responses: list[Response], axes: Array, is_cheap: bool) -> None:
        self._question = question
        self._join = question.join or "any"
        self._responses = responses
        self._axes = axes
        self._variables = axes.shape[1]
        self._is_cheap = is_cheap
        self._thresholds = [mode.signed_threshold for mode in question.modes]
        self._excesses = list(map(_excess_function, responses, self._thresholds))
        self._system_response = Response(self._failure_indicator, self._variables)

    def _failure_indicator(self, u: Array) -> Array:
        """Return 1 at each point where the system fails, and -1 at the others."""
        mode_failures = [excess(u) > 0 for excess in self._excesses]
        return np.where(join_failures(mode_failures, self._join), 1.0, -1.0)

    def _sampling(self, samples: int, stream_name: str) -> Sampling:
        """Return this number of samples, with a fresh random generator of this name."""
        return Sampling(samples, stream(self._question.seed, stream_name))

    def _search(self, system_beta: float) -> list[LimitState]:
        """Return the limit state of each mode, with the design points that matter to it or to a system of this beta."""
        return [
            search_limit_state(self._question, response, threshold, self._is_cheap, self._axes, system_beta)
            for response, threshold in zip(self._responses, self._thresholds, strict=True)
        ]

    @cached_property
    def _origin_fails(self) -> bool:
        """Whether the system fails at the origin."""
        return bool(self._failure_indicator(np.zeros((1, self._variables)))[0] > 0)

    @property
    def _needs_all_modes(self) -> bool:
        """Whether the side without the origin needs every mode on it, as the failure of a parallel system does."""
        return (self._join == "all") != self._origin_fails

    @cached_property
    def _limit_states(self) -> list[LimitState]:
        """The limit state of each mode, with its design points.

        A system that needs all its modes may lie much further out than any of them. So the modes are then searched
        again as far as the nearest corner, and the points that are known already cost no further runs.
        """
        limit_states = self._search(0.0)
        if not self._needs_all_modes:
            return limit_states
        distances = [float(np.linalg.norm(corner)) for corner in corners(limit_states, self._origin_fails)]
        return self._search(min(distances, default=np.inf))

    @cached_property
    def _design_points(self) -> list[DesignPoint]:
        """The system's design points: those of all its modes or, if it needs them all, the corners of their planes."""
        if self._needs_all_modes:
            return [_as_design_point(corner) for corner in corners(self._limit_states, self._origin_fails)]
        return [point for limit_state in self._limit_states for point in limit_state.points]

    def _normals(self) -> Array:
        """Return the unit normal, pointing towards failure, at the nearest design point of each mode."""
        return np.array([state.points[0].direction * (-1 if state.origin_fails else 1) for state in self._limit_states])

    def by_monte_carlo(self, samples: int) -> Estimate:
        """Return the system's failure probability by crude Monte Carlo."""
        return monte_carlo(self._system_response, [0], self._sampling(samples, "mc"))[0]

    def _subset_estimate(self, functions: list[PointFunction], join: Join, samples: int) -> Estimate:
        """Return the probability that any, or all, of the functions are positive, by subset simulation."""
        calls_before = sum(response.calls for response in self._responses)
        region = sample_region(functions, join, self._variables, samples, stream(self._question.seed, "subset"))
        calls = sum(response.calls for response in self._responses) - calls_before
        if not region.probability:
            doubt = Doubt.NO_LEVEL_FAILS.stated(bound="")
            return Estimate(0.0, None, calls, interval=(0.0, region.unreached), converged=False, doubts=[doubt])
        doubts = []
        if region.unreached > _NOTABLE_SHARE * region.probability:
            doubts.append(Doubt.MODE_NOT_REACHED.stated(pf=region.unreached))
        return Estimate.with_lognormal_interval(region.probability, region.cov, calls, doubts)

    def _subset_of_rarer_side(self, samples: int) -> Estimate:
        """Return the system's failure probability by subset simulation, of survival if nearly every sample fails."""
        estimate = self._subset_estimate(self._excesses, self._join, samples)
        if (estimate.pf or 0) > 1 - LEVEL_PROBABILITY:
            margins = list(map(_margin_function, self._responses, self._thresholds))
            survival = self._subset_estimate(margins, "all" if self._join == "any" else "any", samples)
            doubts = survival.doubts if survival.converged else [Doubt.EVERY_LEVEL_FAILS.stated()]
            estimate = replace(survival.complement(), calls=estimate.calls + survival.calls, doubts=doubts)
        return check_with_wide_sample(estimate, self._system_response, 0, self._sampling(samples, "wide"))

    def _sample_design_points(self, samples: int, stream_name: str) -> Estimate:
        """Return the system's failure probability by importance sampling at all its design points."""
        calls = sum(limit_state.calls for limit_state in self._limit_states)
        joined = replace(
            self._limit_states[0], origin_fails=self._origin_fails, points=self._design_points, calls=calls
        )
        return importance_sampling(self._system_response, 0, joined, self._sampling(samples, stream_name))

    def _check_of_subset(self, samples: int) -> Estimate:
        """Return the estimate by importance sampling with which subset simulation is checked."""
        with ExitStack() as stack:
            for response in self._responses:
                stack.enter_context(response.overlooking_failed_runs())
            return self._sample_design_points(samples, "design points")

    def by_subset_simulation(self, samples: int) -> Estimate:
        """Return the system's failure probability by subset simulation, with this many samples in each level."""
        estimate, _ = check_with_design_points(self._subset_of_rarer_side(samples), samples, self._check_of_subset)
        return estimate

    def by_check_sample(self, samples: int) -> tuple[str, Estimate]:
        """Return a method's name and its estimate: Monte Carlo, or another if too few samples fail or survive."""
        size = monte_carlo_size(samples, self._variables)
        by_monte_carlo = self.by_monte_carlo(size)
        failures = by_monte_carlo.failures or 0
        if min(failures, size - failures) >= ENOUGH_FAILURES:
            return "mc", by_monte_carlo
        level_size = subset_level_size(samples)
        by_subset = self._subset_of_rarer_side(level_size)
        return choose_check_estimate(by_monte_carlo, by_subset, level_size, self._check_of_subset)

    def by_planes(self, mode_records: list[ReliabilityRecord]) -> Estimate:
        """Return the system's failure probability from the FORM or SORM record of each mode, with all their doubts.

        Each mode is replaced by the tangent plane at its design point, moved to the beta of its record.
        """
        calls = sum(record.calls for record in mode_records)
        doubts: list[StatedDoubt] = []
        for mode, record in zip(self._question.modes, mode_records, strict=True):
            doubts += [doubt.for_mode(mode.output) for doubt in record.stated_doubts()]
        if any(record.beta is None for record in mode_records):
            return Estimate.without_result(calls, *doubts)
        if self._needs_all_modes:
            distances = [point.distance for point in self._design_points]
            if len(distances) > 1 and distances[1] < notable_distance(distances[0]):
                doubts.append(Doubt.SEVERAL_CORNERS.stated())
        normals = self._normals()
        betas = np.array([record.beta for record in mode_records])
        return Estimate.from_pf(probability_beyond_planes(normals, betas, self._join), calls, doubts=doubts)

    def by_importance_sampling(self, samples: int) -> Estimate:
        """Return the system's failure probability by importance sampling.

        A system that fails at the origin gets crude Monte Carlo, unless a sample shows that survival is the rarer side.
        """
        limit_states = self._limit_states
        estimate = self._sample_design_points(samples, "importance")
        has_all_points = all(limit_state.points for limit_state in limit_states)
        if self._origin_fails and not (has_all_points and (estimate.pf or 0) > 1 - LEVEL_PROBABILITY):
            return self.by_monte_carlo(samples)
        estimate = check_with_wide_sample(estimate, self._system_response, 0, self._sampling(samples, "wide"))
        doubts = list(estimate.doubts)
        for mode, limit_state in zip(self._question.modes, limit_states, strict=True):
            if not limit_state.points:
                doubts.append(Doubt.NO_DESIGN_POINT.stated().for_mode(mode.output))
        has_most_corners = self._needs_all_modes and len(self._design_points) >= MOST_CORNERS
        if has_most_corners or any(limit_state.may_have_more_points for limit_state in limit_states):
            doubts.append(Doubt.SEARCH_UNFINISHED.stated())
        return replace(estimate, doubts=doubts)


def run_system_methods(
    question: Question,
    functions: Sequence[PointFunction],
    axes: Axes,
    is_cheap: bool,
    records_by_mode: list[list[ReliabilityRecord]],
    gradients: Sequence[GradientFunction | None] = (),
) -> list[ReliabilityRecord]:
    """Run the question's methods on a system, and return the system's record for each method.

    `functions` give each mode's output from all the standard normal variables. `records_by_mode` has, for each mode,
    its own record by each method, from which FORM and SORM are joined.
    """
    responses = [
        Response(function, axes.rows.shape[1], mode.sign, gradient)
        for function, mode, gradient in zip_longest(functions, question.modes, gradients)
    ]
    system = _SystemMethods(question, responses, axes.rows, is_cheap)
    sampling_methods = {
        "mc": system.by_monte_carlo,
        "subset": system.by_subset_simulation,
        "importance": system.by_importance_sampling,
    }
    records = []
    for i, method in enumerate(dict.fromkeys(question.methods)):
        failed_runs_before = sum(response.failed_runs for response in responses)
        samples = question.samples_for(method)
        if method == CHECK:
            method, estimate = system.by_check_sample(samples)
        elif method in APPROXIMATIONS:
            estimate = system.by_planes([mode_records[i] for mode_records in records_by_mode])
        else:
            estimate = sampling_methods[method](samples)
        record = estimate.as_record(question, method, 0.0)
        if sum(response.failed_runs for response in responses) > failed_runs_before:
            record = record.doubted(Doubt.FAILED_RUNS.stated(count="some", share=""))
        records.append(record)
    return records
