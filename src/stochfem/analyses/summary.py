"""The summary of a case, as summary.json holds it."""

from collections.abc import Iterable
from typing import Literal, Self

import numpy as np
from pydantic import Field

from stochfem.analyses.error_budget.records import Budget, Parts
from stochfem.analyses.field_summary import FieldSummary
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
    doubts: list[str]
    """The codes of the doubts from which it follows."""
    reason: str = ""
    """Why it is not better, where no caution says so."""


class Probability(Record):
    """The one number to quote for an event."""

    side: Side
    threshold: float
    pf: float | None
    beta: float | None
    interval: Ends | None
    """At 95 %, from every source that was measured."""
    budget: Parts
    """In units of beta."""
    trusted: bool
    """Whether it has no doubt."""
    basis: str
    """The method that it comes from, and what it was corrected for."""
    doubt_codes: list[str] = Field(default_factory=list)
    """The codes of the reasons not to trust it."""

    def doubted(self, doubt: Doubt, words: str | None = None) -> Self:
        """Return the probability with a further doubt. Its `basis` then ends with the doubt's text, or these words."""
        codes = [*self.doubt_codes, doubt.code]
        return self.replaced(
            doubt_codes=codes, trusted=is_trusted(codes), basis=self.basis + (words or f"; {doubt.value}")
        )


class ModeProbability(Probability):
    """One of a system's events, by itself."""

    output: str
    reliability: list[ReliabilityRecord]


class System(Record):
    """Its records are for a margin that is below 0 when any of the modes fails, or all."""

    join: Join
    reliability: list[ReliabilityRecord]
    probabilities: list[Probability]
    modes: list[ModeProbability]


class Bounds(Record):
    """Strict bounds on the exact value at the means of the inputs and the fields. One that was not found is null."""

    lower: float | None
    upper: float | None


class _Completed(Answers):
    """What an output gains beside the answers of its surrogate."""

    unit: str | None
    reliability: list[ReliabilityRecord]
    probabilities: list[Probability] = Field(default_factory=list)
    budget: Budget | None = None
    bounds: Bounds | None = None
    sampled_sobol: SampledSobol | None = None
    verdict: Verdict | None = None


class ScalarOutput(_Completed, ScalarAnswers):
    pass


class VectorOutput(_Completed, VectorAnswers):
    """Its Sobol' indices are shares of the variance summed over the components."""


Output = ScalarOutput | VectorOutput


def varies(output: Output) -> bool:
    return bool(np.any(output.std))


def is_constant(output: Output) -> bool:
    """Whether the runs were all alike. A surrogate may also be flat because it found no pattern in them."""
    return not varies(output) and output.surrogate.method in ("constant", "none")


class Summary(Record):
    """Every answer of one case. A number that is not defined is null."""

    study: str
    variant: str | None
    title: str | None
    runs: RunCounts
    fields: dict[str, FieldSummary]
    outputs: dict[str, Output]
    systems: dict[str, System] = Field(default_factory=dict)
    cautions: list[Caution] = Field(default_factory=list)
    """Every reason for care."""
    warnings: list[str]
    """The text of each caution."""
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
        return {name: output for name, output in self.outputs.items() if isinstance(output, ScalarOutput)}
