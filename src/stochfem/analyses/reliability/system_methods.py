"""Running the reliability methods on a system, whose failure modes are joined by `any` or `all`.

Only whether each mode fails counts, so the units of the outputs do not matter.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
import scipy

from stochfem.analyses.reliability.check_sample import (
    ENOUGH_FAILURES,
    choose_check_estimate,
    monte_carlo_size,
    subset_level_size,
)
from stochfem.analyses.reliability.design_points import DesignPoint, LimitState
from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.estimate import Estimate, Sampling
from stochfem.analyses.reliability.failure_counts import join_failures
from stochfem.analyses.reliability.importance import importance_sampling
from stochfem.analyses.reliability.monte_carlo import monte_carlo
from stochfem.analyses.reliability.output_methods import search_limit_state
from stochfem.analyses.reliability.records import APPROXIMATIONS, CHECK, Join, Question, ReliabilityRecord
from stochfem.analyses.reliability.regions import sample_region
from stochfem.analyses.reliability.response import GradientFunction, PointFunction, Response
from stochfem.analyses.reliability.wide_sample import check_with_wide_sample
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream

# This many samples give the probability beyond a set of planes to about 1 %.
_PLANE_SAMPLES = 100_000
# Least distance programming leaves a residual of 1 / (1 + distance^2). One below this means no point within reach.
_SMALLEST_RESIDUAL = 1e-4
# Subset simulation is doubted if the modes that it did not reach may add over this share to its pf.
_NOTABLE_SHARE = 0.05


def _nearest_point_beyond_planes(normals: Array, betas: Array) -> Array | None:
    """Return the point u nearest the origin with normals @ u >= betas in every row, or None if there is none.

    This is least distance programming, which is solved by non-negative least squares.
    """
    matrix = np.vstack([normals.T, betas])
    target = np.r_[np.zeros(normals.shape[1]), 1]
    residual = matrix @ scipy.optimize.nnls(matrix, target)[0] - target
    if abs(residual[-1]) < _SMALLEST_RESIDUAL:
        return None
    return np.asarray(-residual[:-1] / residual[-1])


def probability_beyond_planes(normals: Array, betas: Array, join: Join) -> float:
    """Return the probability that a standard normal u has normals @ u > betas in any row, or in all, to about 1 %.

    `normals` has a unit row for each plane. The probability is found by importance sampling.
    """
    rng = stream(0, "planes")
    # Only the subspace that the normals span matters.
    normals = np.linalg.qr(normals.T)[1].T
    u = rng.standard_normal((_PLANE_SAMPLES, normals.shape[1]))
    if join == "all":
        corner = _nearest_point_beyond_planes(normals, betas)
        if corner is None:
            return 0.0
        is_beyond_all = ((u + corner) @ normals.T > betas).all(axis=1)
        weights = np.exp(-u @ corner - corner @ corner / 2)
        return float(np.mean(is_beyond_all * weights))
    # Each sample is moved beyond one plane, and counts by one over the number of planes that it lies beyond.
    plane_pfs = scipy.special.ndtr(-betas)
    chosen = rng.choice(len(betas), len(u), p=plane_pfs / plane_pfs.sum())
    depths = -scipy.special.ndtri(plane_pfs[chosen] * rng.random(len(u)))
    u += (depths - (u * normals[chosen]).sum(axis=1))[:, None] * normals[chosen]
    planes_passed = np.maximum((u @ normals.T > betas).sum(axis=1), 1)
    return float(plane_pfs.sum() * np.mean(1 / planes_passed))


def _excess_function(response: Response, threshold: float) -> PointFunction:
    """Return the function response(u) - threshold, which is positive where the mode fails."""
    return lambda u: response(u) - threshold


class _SystemMethods:
    """The methods for one system, given the response of each of its modes."""

    def __init__(self, question: Question, responses: list[Response], variables: int, is_cheap: bool) -> None:
        self._question = question
        self._join = question.join or "any"
        self._responses = responses
        self._variables = variables
        self._is_cheap = is_cheap
        self._thresholds = [mode.signed_threshold for mode in question.modes]
        self._excesses = list(map(_excess_function, responses, self._thresholds))
        self._system_response = Response(self._failure_indicator, variables)

    def _failure_indicator(self, u: Array) -> Array:
        """Return 1 at each point where the system fails, and -1 at the others."""
        mode_failures = [excess(u) > 0 for excess in self._excesses]
        return np.where(join_failures(mode_failures, self._join), 1.0, -1.0)

    def _sampling(self, samples: int, stream_name: str) -> Sampling:
        """Return this number of samples, with a fresh random generator of this name."""
        return Sampling(samples, stream(self._question.seed, stream_name))

    @cached_property
    def _limit_states(self) -> list[LimitState]:
        """The limit state of each mode, with its design points."""
        return [
            search_limit_state(self._question, response, threshold, self._is_cheap)
            for response, threshold in zip(self._responses, self._thresholds, strict=True)
        ]

    def _tangent_planes(self) -> tuple[Array, Array]:
        """Return the unit normals, pointing towards failure, and the betas of the modes that have a design point."""
        normals = []
        betas = []
        for limit_state in self._limit_states:
            if limit_state.points:
                sign = -1 if limit_state.origin_fails else 1
                normals.append(sign * limit_state.points[0].direction)
                betas.append(sign * limit_state.points[0].distance)
        return np.array(normals), np.array(betas)

    def by_monte_carlo(self, samples: int) -> Estimate:
        """Return the system's failure probability by crude Monte Carlo."""
        return monte_carlo(self._system_response, [0], self._sampling(samples, "mc"))[0]

    def by_subset_simulation(self, samples: int) -> Estimate:
        """Return the system's failure probability by subset simulation, with this many samples in each level."""
        calls_before = sum(response.calls for response in self._responses)
        rng = stream(self._question.seed, "subset")
        region = sample_region(self._excesses, self._join, self._variables, samples, rng)
        calls = sum(response.calls for response in self._responses) - calls_before
        if not region.probability:
            return Estimate(0.0, None, calls, converged=False, doubts=[Doubt.NO_LEVEL_FAILS.stated(bound="")])
        doubts = []
        if region.unreached > _NOTABLE_SHARE * region.probability:
            doubts.append(Doubt.MODE_NOT_REACHED.stated(pf=region.unreached))
        estimate = Estimate.with_lognormal_interval(region.probability, region.cov, calls, doubts)
        return check_with_wide_sample(estimate, self._system_response, 0, self._sampling(samples, "wide"))

    def by_check_sample(self, samples: int) -> tuple[str, Estimate]:
        """Return a method's name and its estimate: Monte Carlo, or subset simulation if too few samples fail."""
        by_monte_carlo = self.by_monte_carlo(monte_carlo_size(samples, self._variables))
        if (by_monte_carlo.failures or 0) >= ENOUGH_FAILURES:
            return "mc", by_monte_carlo
        return choose_check_estimate(by_monte_carlo, self.by_subset_simulation(subset_level_size(samples)))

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
        normals, _ = self._tangent_planes()
        betas = np.array([record.beta for record in mode_records])
        return Estimate.from_pf(probability_beyond_planes(normals, betas, self._join), calls, doubts=doubts)

    def _importance_centres(self) -> list[DesignPoint]:
        """Return where importance sampling is centred: every design point, or for `all` the corner of the planes."""
        points = [point for limit_state in self._limit_states for point in limit_state.points]
        if self._join == "any" or not points:
            return points
        corner = _nearest_point_beyond_planes(*self._tangent_planes())
        if corner is None:
            return []
        return [DesignPoint(corner, corner, gradient_norm=1.0, distance_to_limit_state=0.0, converged=False)]

    def by_importance_sampling(self, samples: int) -> Estimate:
        """Return the system's failure probability by importance sampling.

        A series system that fails at the origin is no rare event, and gets crude Monte Carlo.
        """
        limit_states = self._limit_states
        if self._join == "any" and any(limit_state.origin_fails for limit_state in limit_states):
            return self.by_monte_carlo(samples)
        search_calls = sum(limit_state.calls for limit_state in limit_states)
        joined = replace(limit_states[0], origin_fails=False, points=self._importance_centres(), calls=search_calls)
        estimate = importance_sampling(self._system_response, 0, joined, self._sampling(samples, "importance"))
        estimate = check_with_wide_sample(estimate, self._system_response, 0, self._sampling(samples, "wide"))
        doubts = list(estimate.doubts)
        for mode, limit_state in zip(self._question.modes, limit_states, strict=True):
            if not limit_state.points:
                doubts.append(Doubt.NO_DESIGN_POINT.stated().for_mode(mode.output))
        return replace(estimate, doubts=doubts)


def run_system_methods(
    question: Question,
    functions: Sequence[PointFunction],
    variables: int,
    is_cheap: bool,
    records_by_mode: list[list[ReliabilityRecord]],
    gradients: Sequence[GradientFunction | None] = (),
) -> list[ReliabilityRecord]:
    """Run the question's methods on a system, and return the system's record for each method.

    `functions` give each mode's output from all the standard normal variables. `records_by_mode` has, for each mode,
    its own record by each method, from which FORM and SORM are joined.
    """
    responses = [
        Response(function, variables, mode.sign, gradient)
        for function, mode, gradient in zip_longest(functions, question.modes, gradients)
    ]
    system = _SystemMethods(question, responses, variables, is_cheap)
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
