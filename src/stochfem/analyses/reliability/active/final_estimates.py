"""The estimates of active learning after its last round."""

from collections.abc import Sequence
from dataclasses import replace

from stochfem.analyses.data_error.probabilities import event_range
from stochfem.analyses.data_error.records import EventRange
from stochfem.analyses.data_error.scenarios import PhysicalFunction, Scenarios
from stochfem.analyses.reliability.active.coordinates import KrigingCoordinates
from stochfem.analyses.reliability.active.events import Event, SolvedRuns, events_to_learn, make_event
from stochfem.analyses.reliability.active.learner import Learner
from stochfem.analyses.reliability.active.limit_state_slice import slice_limit_state
from stochfem.analyses.reliability.active.output_kriging import FEWEST_RUNS, Refit
from stochfem.analyses.reliability.active.records import LearningHistory, LearningRound, RoundEstimate
from stochfem.analyses.reliability.active.rounds import REQUIRED_CONVERGED_ROUNDS, fitted_runs
from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.estimate import Estimate
from stochfem.analyses.reliability.records import ACTIVE, Mode, Question, ReliabilityRecord
from stochfem.numerics.designs.sampling import stream

# The last kriging is sampled again and again, with this many samples in each level, until the coefficient of variation
# is this small or so many values of its kernel have been spent on a level.
_FINAL_SAMPLES = 30_000
_FINAL_COV = 0.02
_FINAL_KERNEL_VALUES = 2e7
# Kriging is often too sure of itself, so even a converged interval is widened by at least these factors.
_LEAST_WIDENING = (0.97, 1.03)
# Runs without a result draw a doubt if they decide over this share of pf, as measured with so many samples in a level.
_NOTABLE_FAILED_RUN_SHARE = 0.05
_FAILED_RUN_SAMPLES = 3000
# A single mode of a system counts as converged if less than this share of its pf is expected on the wrong side.
_MODE_TOLERANCE = 0.05


def _widen_for_kriging_error(estimate: Estimate, round_estimate: RoundEstimate) -> Estimate:
    """Return a sampled estimate with its interval widened by the ratios of a round's kriging bounds to its pf."""
    assert estimate.pf and estimate.interval
    if round_estimate.pf:
        low_factor = round_estimate.low / round_estimate.pf
        high_factor = round_estimate.high / round_estimate.pf
    else:
        low_factor = 0
        high_factor = round_estimate.high / estimate.pf
    low = estimate.interval[0] * min(low_factor, _LEAST_WIDENING[0])
    high = estimate.interval[1] * max(high_factor, _LEAST_WIDENING[1])
    return replace(estimate, interval=(low, min(1.0, high)))


class FinalEstimates:
    """The results of active learning, from a large sample of the last round's kriging."""

    def __init__(self, question: Question, output: str, runs: SolvedRuns, last_round: LearningRound) -> None:
        self._question = question
        self._output = output
        self._calls = len(runs.u)
        self._runs = fitted_runs(runs, last_round)
        self._last_round = last_round
        self._events = events_to_learn(question, output, runs)
        self._coordinates = KrigingCoordinates(runs.joint, last_round.directions, last_round.mode_directions)
        self._learner = Learner(self._coordinates, self._events, self._runs, last_round.hyperparameters, Refit.NOTHING)

    def _share_decided_by_failed_runs(self, event: Event) -> float:
        """Return the share of the rarer side's probability that depends on counting runs without a result as failures.

        It is found by comparing the kriging with one that leaves those runs out.
        """
        has_result = self._runs.has_result(event)
        if has_result.all():
            return 0.0
        if has_result.sum() < FEWEST_RUNS:
            return 1.0
        without_failed = Learner(
            self._coordinates, [event], self._runs.select(has_result), [], Refit.FORM_AND_PARAMETERS
        )
        # Counting those runs as failures enlarges the failure region, and so shrinks the region of survival.
        with_larger_region = without_failed if event.is_likely else self._learner
        with_smaller_region = self._learner if event.is_likely else without_failed
        region = with_larger_region.sample_rarer_side(event, 0, _FAILED_RUN_SAMPLES, stream(0, "failed runs"))
        changes_side = with_smaller_region.event_excess(event, region.u) <= 0
        return float(region.weights @ changes_side / (region.probability or 1))

    def _doubts(self, event: Event, has_converged: bool) -> list[StatedDoubt]:
        """Return the reasons not to trust the learnt probability of an event."""
        doubts = []
        if not has_converged:
            doubts.append(Doubt.NOT_CONVERGED.stated())
        elif self._last_round.batch:
            doubts.append(Doubt.MODES_NOT_SOUGHT.stated())
        share = self._share_decided_by_failed_runs(event)
        if share > _NOTABLE_FAILED_RUN_SHARE:
            count = int((~self._runs.has_result(event)).sum())
            effect = f", which decides {share:.0%} of the probability"
            doubts.append(Doubt.FAILED_RUNS.stated(count=f"{count:,}", share=effect))
        if not self._runs.is_on_rarer_side(event).any():
            doubts.append(Doubt.NO_RUN_FAILS.stated())
        if self._last_round.mode_directions and not has_converged:
            doubts.append(Doubt.MODES_IN_ONE_OUTPUT.stated())
        if self._coordinates.has_many_variables and not len(self._coordinates.directions) and not has_converged:
            doubts.append(Doubt.TOO_MANY_VARIABLES.stated())
        return doubts

    def _sample_probability(self, event: Event, most_kernel_values: float) -> tuple[float, float]:
        """Return the probability of the event's rarer side by the kriging's mean, and its coefficient of variation.

        Subset simulation is repeated until that is small, or a level has cost over `most_kernel_values` in all.
        """
        rng = stream(self._question.seed, "fine")
        kernel_values_per_repeat = _FINAL_SAMPLES * len(self._runs.u) * len(event.modes) ** 2
        regions = []
        while True:
            regions.append(self._learner.sample_rarer_side(event, 0, _FINAL_SAMPLES, rng))
            total = sum(region.probability for region in regions)
            cov = sum(region.variance for region in regions) ** 0.5 / (total or 1)
            if cov < _FINAL_COV or len(regions) * kernel_values_per_repeat > most_kernel_values:
                return min(1.0, total / len(regions)), cov

    def _event_record(
        self,
        question: Question,
        event: Event,
        round_estimate: RoundEstimate,
        has_converged: bool,
        most_kernel_values: float,
    ) -> ReliabilityRecord:
        """Return the record of one event, whose interval joins the error of a large sample with that of the kriging."""
        pf, cov = self._sample_probability(event, most_kernel_values)
        calls = self._calls
        doubts = self._doubts(event, has_converged)
        if pf:
            estimate = Estimate.with_lognormal_interval(pf, cov, calls, doubts)
            estimate = _widen_for_kriging_error(estimate, round_estimate)
        else:
            estimate = Estimate(0.0, None, calls, interval=(0.0, max(round_estimate.high, 1e-15)), doubts=doubts)
        if event.is_likely:
            estimate = estimate.complement()
        estimate = replace(estimate, converged=has_converged and not self._last_round.batch)
        return estimate.as_record(question, ACTIVE, question.thresholds[0]).replaced(seed=question.seed)

    def records(self) -> list[ReliabilityRecord]:
        """Return the record of each threshold of the output, or the one record of the system."""
        records = []
        for event, estimate in zip(self._events, self._last_round.estimates, strict=True):
            question = self._question if self._question.join else self._question.for_mode(event.modes[0])
            has_converged = estimate.converged_rounds >= REQUIRED_CONVERGED_ROUNDS and self._last_round.has_explored
            records.append(self._event_record(question, event, estimate, has_converged, _FINAL_KERNEL_VALUES))
        return records

    def mode_record(self, mode: Mode) -> ReliabilityRecord:
        """Return the record of one of the system's modes by itself.

        The runs were chosen for the system, so a minor mode may not have converged.
        """
        event = make_event([mode], "any", self._runs)
        estimate, _ = self._learner.estimate_with_candidates(event, 0, stream(self._question.seed, "mode"))
        has_converged = estimate.misclassified_share < _MODE_TOLERANCE and not self._last_round.batch
        return self._event_record(self._question.for_mode(mode), event, estimate, has_converged, most_kernel_values=0)

    def data_ranges(self, scenarios: Scenarios) -> list[EventRange]:
        """Return how far the distributions that the data allow move the index of each event, on the kriging.

        With dependent inputs from data there is none, since they would leave the narrow region that the runs cover.
        """

        def mode_excess(mode: Mode) -> PhysicalFunction:
            return lambda x: self._learner.failure_excess(mode, scenarios.joint.to_normal(x))

        events = [] if scenarios.has_dependence else self._events
        join = self._question.join
        return [event_range(scenarios, list(event.modes), join, mode_excess, is_on_chaos=False) for event in events]

    def _failure_estimates(self, learning_round: LearningRound) -> list[RoundEstimate]:
        """Return a round's estimate of pf itself for each event, with bounds that include the sampling error."""
        estimates = []
        for event, estimate in zip(self._events, learning_round.estimates, strict=True):
            widened = estimate.including_sampling_error()
            estimates.append(widened.complement() if event.is_likely else widened)
        return estimates

    def history(self, rounds: Sequence[LearningRound], records: Sequence[ReliabilityRecord]) -> LearningHistory:
        """Return what the figures show: pf with its bounds in each round, and a slice of the learnt limit state.

        The last round's values are replaced by those of the final `records`, whose sample is far larger.
        """
        question = self._question
        if question.join:
            events = [f"{self._output} fails"]
        else:
            events = [f"{self._output} {question.side} {threshold:g}" for threshold in question.thresholds]
        estimates = [self._failure_estimates(learning_round) for learning_round in rounds]
        for i, record in enumerate(records):
            if record.pf is not None and record.interval:
                low, high = record.interval
                estimates[-1][i] = estimates[-1][i].replaced(pf=record.pf, low=low, high=high)
        return LearningHistory(
            runs=[learning_round.runs for learning_round in rounds],
            estimates=estimates,
            events=events,
            slice=slice_limit_state(self._learner, self._events[0], self._runs),
        )
