"""The result of a task of the reliability analysis."""

from pydantic import Field

from stochfem.analyses.data_error.records import EventRange
from stochfem.analyses.reliability.active.records import LearningHistory
from stochfem.analyses.reliability.records import Join, ReliabilityRecord
from stochfem.core.records import Record


class OutputReliability(Record):
    """The probabilities of one output's events, or of a system, by some methods."""

    output: str
    """The name of the output, or of the system."""
    records: list[ReliabilityRecord]
    join: Join | None = None
    """Whether any or all of a system's modes must fail. It is None for an output."""
    modes: list["OutputReliability"] = Field(default_factory=list)
    """The results of each of a system's failure modes by itself."""
    learning: LearningHistory | None = None
    """What the figures of active learning show, if that was the method."""
    data_ranges: list[EventRange] = Field(default_factory=list)
    """For active learning with inputs from data, the range of each event's index on the kriging."""
    is_check: bool = False
    """Whether it is a sample that the study did not ask for, with which the other results are compared."""
