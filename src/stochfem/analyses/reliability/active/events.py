"""The events that active learning estimates, and the runs from which it learns them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.reliability.failure_counts import is_system_failure, worst_component
from stochfem.analyses.reliability.records import Join, Mode, Question
from stochfem.core.arrays import Array
from stochfem.numerics.probability.joint import Joint

# If over this share of the design's runs fail, survival is the rare event, and is learnt in place of failure.
_LIKELY_FAILURE_SHARE = 0.7


@dataclass(frozen=True)
class Event:
    """The failure of one mode, or of a system of modes. Active learning works on its rarer side."""

    modes: tuple[Mode, ...]
    join: Join
    is_likely: bool = False
    """Whether failure is so likely that the rarer side is survival."""

    @property
    def rare_join(self) -> Join:
        """The join of the modes' rarer sides. A series system survives if all its modes do, and the other way round."""
        if not self.is_likely:
            return self.join
        return "all" if self.join == "any" else "any"


@dataclass(frozen=True)
class SolvedRuns:
    """The runs so far: the design's, followed by those that active learning has added."""

    joint: Joint
    u: Array
    """The standard normal points, with the shape (runs, variables)."""
    outputs: Mapping[str, Array]
    """The values of each output, with NaN for a run without a result."""
    design_size: int

    def response(self, mode: Mode) -> Array:
        """Return the mode's output in each run, or a vector's worst component, signed so that large values fail."""
        return mode.sign * worst_component(self.outputs[mode.output], mode.sign)

    def fails(self, event: Event) -> Array:
        """Return, for each run, whether the event occurs. An output without a result counts as failing."""
        return is_system_failure(self.outputs, event.modes, event.join)

    def is_on_rarer_side(self, event: Event) -> Array:
        """Return, for each run, whether it fails or, if failure is likely, whether it survives."""
        return np.asarray(self.fails(event) != event.is_likely)

    def has_result(self, event: Event) -> Array:
        """Return, for each run, whether all the outputs of the event's modes are finite."""
        return np.asarray(np.isfinite([self.response(mode) for mode in event.modes]).all(axis=0))

    def select(self, rows: Array) -> "SolvedRuns":
        """Return the runs at which the boolean array `rows` is true."""
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        return SolvedRuns(self.joint, self.u[rows], outputs, int(rows[: self.design_size].sum()))


def make_event(modes: Sequence[Mode], join: Join, runs: SolvedRuns) -> Event:
    """Return the event of these modes, marked as likely if most of the design's runs fail."""
    failing_share = is_system_failure(runs.outputs, modes, join)[: runs.design_size].mean()
    return Event(tuple(modes), join, is_likely=bool(failing_share > _LIKELY_FAILURE_SHARE))


def events_to_learn(question: Question, output: str, runs: SolvedRuns) -> list[Event]:
    """Return the question's events: one for a system, or else one for each threshold of the output."""
    if question.join:
        return [make_event(question.modes, question.join, runs)]
    modes = [Mode(output=output, side=question.side, threshold=threshold) for threshold in question.thresholds]
    return [make_event([mode], "any", runs) for mode in modes]
