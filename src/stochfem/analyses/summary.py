"""The summary of a case, as summary.json holds it."""

from collections.abc import Iterable
from typing import Literal, Self

import numpy as np
from pydantic import Field

from stochfem.analyses.error_budget.records import Budget, Parts
from stochfem.analyses.field_summary import FieldSummary
from stochfem.analyses.input_summary import FittedInput
from stochfem.analyses.reliability.doubts import Doubt, is_trusted
from stochfem.analyses.reliability.records import Join, ReliabilityRecord, Side
from stochfem.analyses.statistics.records import (
    Answers,
    RunCounts,
    SampledSobol,
    ScalarAnswers,
    VectorAnswers,
)
from stochfem.core.cautions import Caution
from stochfem.core.records import Ends, Record

Grade = Literal["good", "care", "bad"]


class Verdict(Record):
    """How far an output, or a whole case, can be trusted."""

    grade: Grade
    text: str
    """The verdict in words."""
    doubts: list[str]
    """The codes of the doubts from which the grade follows."""
    reason: str = ""
    """Why the grade is not better, if no caution says so."""


class Probability(Record):
    """The one probability to quote for an event, corrected for the errors that were measured."""

    side: Side
    """Whether the event is that the output lies above the threshold, or below it."""
    threshold: float
    pf: float | None
    """The probability of the event."""
    beta: float | None
    """The reliability index, -Phi^-1(pf)."""
    interval: Ends | None
    """The 95 % interval of pf, from every source of error that was measured."""
    budget: Parts
    """What each source of error adds to beta."""
    trusted: bool
    """Whether there is no reason to doubt the probability."""
    basis: str
    """The method that the probability comes from, and what it was corrected for."""
    doubt_codes: list[str] = Field(default_factory=list)
    """The codes of the reasons not to trust the probability."""
    method: str | None = None
    """The method of the record that it comes from."""
    using: str | None = None
    """What that method evaluated: the `model`, the `surrogate`, or the design's `runs`."""

    def doubted(self, doubt: Doubt, words: str | None = None) -> Self:
        """Return the probability with a further doubt. Its `basis` then ends with the doubt's text, or these words."""
        codes = [*self.doubt_codes, doubt.code]
        return self.replaced(
            doubt_codes=codes, trusted=is_trusted(codes), basis=self.basis + (words or f"; {doubt.value}")
        )


class ModeProbability(Probability):
    """The probability of one of a system's failure modes, taken by itself."""

    output: str
    reliability: list[ReliabilityRecord]
    """The uncorrected result of each method for this mode."""


class System(Record):
    """The probability that any of several failure modes occurs, or that all do."""

    join: Join
    """Whether the system fails when any of its modes fails, or only when all do."""
    reliability: list[ReliabilityRecord]
    """The uncorrected result of each method, for a margin that is below 0 when the system fails."""
    probabilities: list[Probability]
    modes: list[ModeProbability]


class Bounds(Record):
    """Strict bounds on the model's exact value at the means. One that was not found, or does not hold, is null."""

    lower: float | None
    upper: float | None


class _OutputAnswers(Answers):
    """What the summary holds for any output, beside the answers of its surrogate."""

    unit: str | None
    reliability: list[ReliabilityRecord]
    """The uncorrected result of each reliability method, for each event."""
    probabilities: list[Probability] = Field(default_factory=list)
    """The one probability to quote for each event."""
    budget: Budget | None = None
    """The errors of the mean and the standard deviation, by their source."""
    bounds: Bounds | None = None
    """The strict bounds of a limit analysis at the means."""
    sampled_sobol: SampledSobol | None = None
    """The Sobol' indices from sampling the model itself, if the study asks for them."""
    verdict: Verdict | None = None


class ScalarOutput(_OutputAnswers, ScalarAnswers):
    """Every answer for an output that is one number in each run."""


class VectorOutput(_OutputAnswers, VectorAnswers):
    """Every answer for an output with many components. Its Sobol' indices are shares of their summed variance."""


Output = ScalarOutput | VectorOutput


def varies(output: Output) -> bool:
    """Return whether any component of the output has a nonzero standard deviation."""
    return bool(np.any(output.std))


def is_constant(output: Output) -> bool:
    """Return whether all the runs gave the same value.

    That is more than a zero std, which a surrogate also has if it found no pattern in the runs.
    """
    return not varies(output) and output.surrogate.method in ("constant", "none")


class StatedAssumption(Record):
    """Something that the answers take to be true, although no check has confirmed it."""

    code: str
    text: str
    accepted: bool = False
    """Whether it is a caution that the study lists under `accept`. If not, it cannot be checked."""


class Summary(Record):
    """Every answer of one case. A number that is not defined is null."""

    study: str
    variant: str | None
    title: str | None
    runs: RunCounts
    fitted_inputs: dict[str, FittedInput] = Field(default_factory=dict)
    """The distribution of each input that is fitted to data."""
    fields: dict[str, FieldSummary]
    outputs: dict[str, Output]
    systems: dict[str, System] = Field(default_factory=dict)
    cautions: list[Caution] = Field(default_factory=list)
    """Every reason for care."""
    warnings: list[str]
    """The text of each caution."""
    assumptions: list[StatedAssumption] = Field(default_factory=list)
    """What the answers rely on without a check."""
    verdict: Verdict | None = None
    """How far the case as a whole can be trusted."""

    def with_cautions(self, cautions: Iterable[Caution]) -> Self:
        """Return the summary with these cautions after those that it has."""
        return self.replaced(cautions=[*self.cautions, *cautions])

    def with_output(self, name: str, output: Output) -> Self:
        """Return the summary with this output added, or in place of the one of that name."""
        return self.replaced(outputs={**self.outputs, name: output})

    @property
    def scalars(self) -> dict[str, ScalarOutput]:
        """The outputs that are one number in each run, by their names."""
        return {name: output for name, output in self.outputs.items() if isinstance(output, ScalarOutput)}
