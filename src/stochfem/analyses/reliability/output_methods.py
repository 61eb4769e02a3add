"""Running the reliability methods that a study asks for on one output, be it the model's or a surrogate's."""

from dataclasses import replace
from functools import partial

import numpy as np

from stochfem.analyses.reliability.axes import Axes, axes_of
from stochfem.analyses.reliability.check_sample import run_check_sample
from stochfem.analyses.reliability.design_point_check import CHECK_PROBES, CHECK_RESTARTS, check_with_design_points
from stochfem.analyses.reliability.design_points import FiniteDifferences, LimitState
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.estimate import Estimate, Sampling
from stochfem.analyses.reliability.form_sorm import form, sorm
from stochfem.analyses.reliability.global_search import SearchScope, find_design_points
from stochfem.analyses.reliability.importance import importance_sampling
from stochfem.analyses.reliability.model_noise import RUNS_PER_LINE, differences_for_noise
from stochfem.analyses.reliability.monte_carlo import monte_carlo
from stochfem.analyses.reliability.records import APPROXIMATIONS, Question, ReliabilityRecord
from stochfem.analyses.reliability.response import GradientFunction, PointFunction, Response
from stochfem.analyses.reliability.subset import subset_simulation
from stochfem.analyses.reliability.wide_sample import check_with_wide_sample
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.joint import Joint

# The methods that begin with a search for design points. They follow the response's gradient.
DESIGN_POINT_METHODS = ("form", "sorm", "importance")
# With more variables than this, a search with an expensive model's exact gradients keeps to a handful of runs.
_MANY_VARIABLES = 12


def _default_restarts_and_probes(question: Question, is_cheap: bool) -> tuple[int, int]:
    """Return the numbers of restarts and of probe directions for a search, which are smaller if runs are expensive."""
    if set(question.methods).isdisjoint(DESIGN_POINT_METHODS):
        return CHECK_RESTARTS, CHECK_PROBES
    if question.using == "surrogate":
        return 12, 1000
    if is_cheap:
        return 6, 40
    return 2, 4


def search_limit_state(
    question: Question, response: Response, threshold: float, is_cheap: bool, axes: Array, system_beta: float = 0.0
) -> LimitState:
    """Return the limit state response = threshold with its design points, searched as thoroughly as the cost allows.

    If noise in the model spoils the finite differences, the search is repeated with a wider step. `axes` and
    `system_beta` are as in `SearchScope`.
    """
    has_exact_gradient = response.gradient(np.zeros(response.variables)) is not None
    saves_runs = has_exact_gradient and not is_cheap and response.variables > _MANY_VARIABLES
    restarts, probes = _default_restarts_and_probes(question, is_cheap)
    if question.restarts is not None:
        restarts = question.restarts
    elif saves_runs:
        restarts = 0
        if set(question.methods) <= set(APPROXIMATIONS):
            # FORM and SORM are trusted only where a sample confirms them, and that has its own look along the axes.
            axes = axes[:0]
    scope = SearchScope(restarts, probes, axes, system_beta)
    limit_state = find_design_points(response, threshold, FiniteDifferences(question.step), scope)
    if has_exact_gradient or question.using != "model":
        return replace(limit_state, saves_runs=saves_runs)
    wider_differences = differences_for_noise(limit_state, response.variables, "form" in question.methods)
    if wider_differences:
        repeated = find_design_points(response, threshold, wider_differences, scope)
        if repeated.has_converged:
            return replace(repeated, calls=repeated.calls + limit_state.calls + 2 * RUNS_PER_LINE)
    return limit_state


def _add_design_point(
    record: ReliabilityRecord, limit_state: LimitState, joint: Joint, columns: list[int]
) -> ReliabilityRecord:
    """Return the record with the nearest design point in physical units and its importance factors, if it converged.

    The factors are summed over each field and each group of correlated inputs. `columns` are the positions in `joint`
    of the variables that were searched. The record gets a doubt if the search may have left design points unfound.
    """
    if limit_state.may_have_more_points:
        record = record.doubted(Doubt.SEARCH_UNFINISHED.stated())
    if not limit_state.has_converged:
        return record
    point = limit_state.points[0]
    u = np.zeros(joint.size)
    u[columns] = point.u
    squared_cosines = np.zeros(joint.size)
    squared_cosines[columns] = point.direction**2
    return record.replaced(
        design_point=dict(zip(joint.names, joint.physical(u[None])[0].tolist(), strict=True)),
        importance_factors={name: squared_cosines[group].sum() for name, group in joint.groups.items()},
        distance_to_limit_state=point.distance_to_limit_state,
        design_points=len(limit_state.points),
    )


class _OutputMethods:
    """The methods for one output. FORM, SORM and importance sampling share its searches for design points."""

    def __init__(self, question: Question, response: Response, is_cheap: bool, axes: Array) -> None:
        self._axes = axes
        self._searched: dict[float, LimitState] = {}
        self._question = question
        self._response = response
        self._is_cheap = is_cheap
        self._thresholds = [question.sign * threshold for threshold in question.thresholds]

    def _limit_state(self, threshold: float) -> LimitState:
        """Return the limit state of a signed threshold with its design points, which are sought only once."""
        if threshold not in self._searched:
            self._searched[threshold] = search_limit_state(
                self._question, self._response, threshold, self._is_cheap, self._axes
            )
        return self._searched[threshold]

    @property
    def limit_states(self) -> list[LimitState]:
        """The limit state of each threshold, with its design points."""
        return [self._limit_state(threshold) for threshold in self._thresholds]

    def sample_design_points(self, threshold: float, samples: int) -> Estimate:
        """Return an estimate by importance sampling for a signed threshold, with which to check subset simulation."""
        sampling = Sampling(samples, stream(self._question.seed, "design points"))
        with self._response.overlooking_failed_runs():
            return importance_sampling(self._response, threshold, self._limit_state(threshold), sampling)

    def _sampling(self, method: str, stream_name: str) -> Sampling:
        """Return the method's number of samples, with a fresh random generator of this name."""
        return Sampling(self._question.samples_for(method), stream(self._question.seed, stream_name))

    def _estimates(self, method: str) -> list[Estimate]:
        """Run one method, and return its estimate for each threshold."""
        if method == "mc":
            return monte_carlo(self._response, self._thresholds, self._sampling(method, method))
        if method == "subset":
            return subset_simulation(self._response, self._thresholds, self._sampling(method, method))
        if method == "importance":
            return [
                importance_sampling(self._response, threshold, limit_state, self._sampling(method, method))
                for threshold, limit_state in zip(self._thresholds, self.limit_states, strict=True)
            ]
        approximation = {"form": form, "sorm": sorm}[method]
        return [approximation(limit_state) for limit_state in self.limit_states]

    def records(self, method: str) -> list[ReliabilityRecord]:
        """Run one method, and return its record for each threshold, with doubts for failed runs and missed regions."""
        question = self._question
        failed_runs = 0
        if method in DESIGN_POINT_METHODS:
            failed_runs = sum(limit_state.failed_runs for limit_state in self.limit_states)
        failed_runs_before = self._response.failed_runs
        estimates = self._estimates(method)
        failed_runs += self._response.failed_runs - failed_runs_before
        records = []
        for threshold, estimate in zip(question.thresholds, estimates, strict=True):
            if method in ("importance", "subset"):
                sampling = self._sampling(method, "wide")
                estimate = check_with_wide_sample(estimate, self._response, question.sign * threshold, sampling)
            if method == "subset":
                sampler = partial(self.sample_design_points, question.sign * threshold)
                estimate, _ = check_with_design_points(estimate, question.samples_for(method), sampler)
            record = estimate.as_record(question, method, threshold)
            if method not in APPROXIMATIONS:
                record = record.replaced(seed=question.seed)
            if failed_runs:
                record = record.doubted(Doubt.FAILED_RUNS.stated(count=f"{failed_runs:,}", share=""))
            records.append(record)
        return records


def run_reliability_methods(
    question: Question,
    function: PointFunction,
    joint: Joint,
    columns: list[int],
    is_cheap: bool,
    gradient: GradientFunction | None = None,
    axes: Axes | None = None,
) -> list[ReliabilityRecord]:
    """Run the question's methods on one scalar output, and return a record for each method and each threshold.

    `function` gives the output from the standard normal variables that have the positions `columns` in `joint`.
    Without `axes`, every variable is taken to be a scalar input.
    """
    axes = axes or axes_of(joint, {}, is_cheap)
    response = Response(function, len(columns), question.sign, gradient)
    methods = _OutputMethods(question, response, is_cheap, axes.in_columns(columns).rows)
    if question.is_check:
        return run_check_sample(question, response, methods.sample_design_points)
    records = []
    for method in dict.fromkeys(question.methods):
        method_records = methods.records(method)
        if method in DESIGN_POINT_METHODS:
            pairs = zip(method_records, methods.limit_states, strict=True)
            method_records = [_add_design_point(record, limit_state, joint, columns) for record, limit_state in pairs]
        records += method_records
    return records
