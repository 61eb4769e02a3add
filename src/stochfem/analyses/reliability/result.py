"""The result of a task of the reliability analysis."""

from pydantic import Field

from stochfem.analyses.reliability.active.records import Learning
from stochfem.analyses.reliability.records import Join, ReliabilityRecord
from stochfem.core.records import Record


class OutputReliability(Record):
    """The probabilities of one output's events, or of a system, by some methods."""

    output: str
    """The name of the output, or of the system."""
    records: list[ReliabilityRecord]
    join: Join | None = None
    """For a system, whether any or all of its modes must fail."""
    modes: list["OutputReliability"] = Field(default_factory=list)
    """For a system, the results of each failure mode by itself."""
    learning: Learning | None = None
    """For active learning, what its figures show."""
    is_check: bool = False
    """Whether it is a sample that the study did not ask for, with which the other results are compared."""
