"""A few runs of the model on the axes, in search of a failure mode that the surrogate lacks.

A surrogate can fit all its runs well, and yet know nothing of a second mode that lies beyond them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.context import OutputFunction
from stochfem.analyses.reliability.axes import NOTABLE_SHARE, SHARE_OF_CROSSING, Axes, difference_points, reach
from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.estimate import beta_from_pf, pf_from_beta
from stochfem.analyses.reliability.failure_counts import is_failure, is_system_failure, worst_component
from stochfem.analyses.reliability.records import Mode, Question, ReliabilityRecord
from stochfem.analyses.reliability.result import OutputReliability
from stochfem.analyses.reliability.surrogate_estimates import surrogate_function
from stochfem.core.arrays import Array
from stochfem.numerics.surrogates.vector import Fit

# Among this many runs on the rarer side, a mode with a tenth of the probability has three, so the design has seen it.
_ENOUGH_RARE_RUNS = 30
# Distances are multiples of this, in standard deviations, so that similar questions and fits share their runs.
_DISTANCE_STEP = 0.1
# Where the model gives no gradient, finite differences are taken only among this few variables.
_MOST_DIFFERENCES = 20


@dataclass(frozen=True)
class _ModeCheck:
    """The comparison of one mode's output with its surrogate."""

    model: OutputFunction
    fit: Fit
    mode: Mode
    is_likely: bool
    """Whether failure is so likely that the rarer side is survival."""
    probability: float
    """The probability of the rarer side to which a further mode would add."""

    def _response(self, u: Array) -> Array:
        """Return the model's output at the points u, signed so that large values fail, and NaN for a failed run."""
        return self.mode.sign * worst_component(self.model(u)[self.mode.output], self.mode.sign)

    def _is_rare(self, response: Array) -> Array:
        """Return which of these signed values lie on the rarer side. One that is NaN does not."""
        threshold = self.mode.signed_threshold
        return response <= threshold if self.is_likely else response > threshold

    def _far_distance(self, axis: Array) -> float:
        """Return the farthest distance on a half-line that is within reach, and before the surrogate's limit state."""
        distances = np.arange(0, reach(beta_from_pf(self.probability)) + _DISTANCE_STEP, _DISTANCE_STEP)
        predicted = surrogate_function(self.fit, self.mode.sign)(distances[:, None] * axis)
        is_rare = self._is_rare(self.mode.sign * predicted)
        return float(SHARE_OF_CROSSING * distances[is_rare.argmax()] if is_rare.any() else distances[-1])

    def _is_rare_where_it_matters(self, axis: Array) -> bool:
        """Return whether the model is on the rarer side at a point of a half-line that proves a notable further mode.

        The half-space beyond that point holds a tenth of the probability more than the surrogate allows for.
        """
        distance = beta_from_pf(pf_from_beta(self._far_distance(axis)) + NOTABLE_SHARE * self.probability)
        rounded = _DISTANCE_STEP * np.floor(distance / _DISTANCE_STEP)
        return bool(rounded > 0 and self._is_rare(self._response(rounded * axis[None]))[0])

    def _normal_at(self, u: Array) -> Array | None:
        """Return the unit gradient at u that points towards the rarer side, or None if there is none to be had."""
        gradient = self.model.gradient(self.mode.output, u)
        if gradient is not None:
            gradient = self.mode.sign * gradient
        elif len(u) <= _MOST_DIFFERENCES:
            gradient = self._response(difference_points(u)) - self._response(u[None])
        if gradient is None or not 0 < np.linalg.norm(gradient) < np.inf:
            return None
        return np.asarray(gradient / np.linalg.norm(gradient) * (-1 if self.is_likely else 1))

    def doubts(self, axes: Axes) -> list[StatedDoubt]:
        """Return a doubt if the model has a notable mode that the surrogate lacks.

        The surrogate need not be accurate far out. So where the model differs there, it is run again nearer the origin,
        on the same half-line and then along its own gradient.
        """
        points = np.array([self._far_distance(axis) * axis for axis in axes.rows])
        for i in np.flatnonzero(self._is_rare(self._response(points))):
            is_notable = self._is_rare_where_it_matters(axes.rows[i])
            normal = None if is_notable else self._normal_at(points[i])
            if is_notable or (normal is not None and self._is_rare_where_it_matters(normal)):
                return [Doubt.MODE_BEYOND_THE_RUNS.stated(inputs=axes.names[i])]
        return []


def _is_worth_checking(fails: Array) -> bool:
    """Return whether the design has runs on the event's rarer side, but too few to have shown every notable mode.

    Without any such run, the surrogate's probability has a doubt already.
    """
    return bool(0 < min(fails.sum(), (~fails).sum()) < _ENOUGH_RARE_RUNS)


@dataclass(frozen=True)
class SurrogateModeCheck:
    """The search for modes that the surrogates lack, for the events of one question."""

    model: OutputFunction
    fits: Mapping[str, Fit]
    solved_outputs: Mapping[str, Array]
    """The outputs of the design's good runs."""
    axes: Axes

    def _doubts(self, mode: Mode, records: list[ReliabilityRecord]) -> list[StatedDoubt]:
        """Return the doubts on a mode, given the records of the probability to which a further mode would add."""
        pfs = [record.pf for record in records if record.pf and record.pf < 1]
        if not pfs:
            return []
        check = _ModeCheck(self.model, self.fits[mode.output], mode, pfs[0] > 0.5, min(pfs[0], 1 - pfs[0]))
        return check.doubts(self.axes)

    def _checked_output(self, result: OutputReliability) -> OutputReliability:
        """Return an output's result with the doubts on each of its thresholds."""
        doubts = {}
        for threshold in dict.fromkeys(record.threshold for record in result.records):
            mode = Mode(output=result.output, side=result.records[0].side, threshold=threshold)
            if _is_worth_checking(is_failure(self.solved_outputs[mode.output], mode.sign, threshold)):
                doubts[threshold] = self._doubts(mode, [one for one in result.records if one.threshold == threshold])
        return result.replaced(records=[record.doubted(*doubts.get(record.threshold, [])) for record in result.records])

    def checked(self, question: Question, result: OutputReliability) -> OutputReliability:
        """Return the question's result with a doubt on each record for which the model has a further mode."""
        if not question.join:
            return self._checked_output(result)
        if not _is_worth_checking(is_system_failure(self.solved_outputs, question.modes, question.join)):
            return result
        # The modes of a series system add up to its failure, and those of a parallel system to its survival.
        is_likely = (result.records[0].pf or 0) > 0.5
        modes_add_up = (question.join == "any") != is_likely
        system_doubts = []
        modes = []
        for mode, mode_result in zip(question.modes, result.modes, strict=True):
            doubts = self._doubts(mode, result.records if modes_add_up else mode_result.records)
            modes.append(mode_result.replaced(records=[record.doubted(*doubts) for record in mode_result.records]))
            system_doubts += [doubt.for_mode(mode.output) for doubt in doubts]
        return result.replaced(records=[record.doubted(*system_doubts) for record in result.records], modes=modes)
