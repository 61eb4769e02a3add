"""The records of how far the uncertain distributions of the inputs from data move the answers."""

from pydantic import Field

from stochfem.analyses.reliability.records import Join, Mode
from stochfem.core.records import Numbers, Record

# A reliability index beyond this stands for a probability of 0, or of 1.
LARGEST_BETA = 12.0


class MomentChanges(Record):
    """How the mean and the variance of one output change with the distributions that the data allow."""

    ends: Numbers
    """The two ends of the changes' 95 % range, with the shape (2 ends, 2 moments, components)."""
    by_input: dict[str, Numbers]
    """The mean squared change that each input causes alone, with the shape (2 moments, components)."""


class RivalBetas(Record):
    """The reliability indices if one input followed another family, which fits its data about as well."""

    input: str
    stated_family: str
    family: str
    betas: Numbers


class BetaRange(Record):
    """The reliability index of an event under the distributions that the data allow, for a series of thresholds.

    The series lets the range be read at the index that is quoted, whichever method and corrections gave that.
    """

    fitted: Numbers
    """The index at each threshold with the fitted distributions. It does not fall along the series."""
    low: Numbers
    """The lower end of its 95 % range."""
    high: Numbers
    """The upper end of its 95 % range."""
    by_input: dict[str, Numbers]
    """The mean squared change of the index that each input causes alone."""
    rivals: list[RivalBetas]


class EventRange(Record):
    """The range of the reliability index of one failure mode, or of one system."""

    modes: list[Mode]
    join: Join | None
    betas: BetaRange
    own_threshold: int
    """The position of the event's own threshold in the series."""
    is_on_chaos: bool
    """Whether it was computed on the chaos of the design, which may not have the event right."""


class DataErrors(Record):
    """The result of the task `data_error`."""

    counts: dict[str, int] = Field(default_factory=dict)
    """The number of values to which each input from data was fitted."""
    has_dependence: bool = False
    """Whether one of them depends on another input."""
    moments: dict[str, MomentChanges] = Field(default_factory=dict)
    events: list[EventRange] = Field(default_factory=list)
    worst_cases: list[BetaRange] = Field(default_factory=list)
    """The range of an event that one tail of one input decides alone, for each input and each tail."""
