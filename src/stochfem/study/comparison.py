"""The section that asks for a figure which compares the variants of a study."""

import math
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from stochfem.core.schema_blocks import Section, Text, one_or_more


class Comparison(Section):
    noun: ClassVar[str] = "a comparison"

    plot: Literal["density", "indices", "error", "mean", "std", "beta", "fragility"]
    """`error`, `mean` and `std` are drawn against the number of runs, and `beta` against the threshold."""
    series: dict[Text, Annotated[list[Text], Field(min_length=1), one_or_more(str)]] = Field(min_length=1)
    """For each label of the legend, its variants. `base` is the study itself."""
    output: Text | None = None
    """Default: the first."""
    reference: Text | None = None
    """A variant or a number, against which `mean` and `std` are drawn as relative errors."""

    @property
    def reference_value(self) -> float | None:
        """If the reference reads as a number. A variant of that name comes first."""
        try:
            value = float(self.reference or "")
        except ValueError:
            return None
        return value if value and math.isfinite(value) else None
