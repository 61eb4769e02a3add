"""What the summary says of an input that is fitted to data."""

from typing import Any

from stochfem.core.records import Record


class FittedInput(Record):
    """The distribution that was fitted to an input's data, and how well it fits."""

    distribution: str
    stated: dict[str, Any]
    """The keys with which a study would state the fitted distribution, before any truncation."""
    source: str
    """The column and the file in words."""
    count: int
    """The number of values, with the bounds."""
    bounds: int
    """The number of values that are only bounds."""
    p_value: float
    """The probability that a sample of this family fits as badly or worse, by the Anderson-Darling test."""
