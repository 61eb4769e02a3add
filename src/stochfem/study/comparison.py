"""The section that asks for a figure which compares the variants of a study."""

import math
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from stochfem.core.schema_blocks import Section, Text, one_or_more


class Comparison(Section):
    """A figure that compares variants of the study."""

    noun: ClassVar[str] = "a comparison"

    plot: Literal["density", "indices", "error", "mean", "std", "beta", "fragility"]
    """What to draw: probability densities, total Sobol' indices or fragility curves; the surrogate's `error`, the
    `mean` or the `std` against the number of runs; or the reliability index `beta` against the threshold.
    """
    series: dict[Text, Annotated[list[Text], Field(min_length=1), one_or_more(str)]] = Field(min_length=1)
    """The variant or the list of variants to draw under each label of the legend. `base` is the study itself."""
    output: Text | None = None
    """The output to compare. Default: the model's first output."""
    reference: Text | None = None
    """A variant or an exact value. If it is given, `mean` and `std` are drawn as relative errors against it."""

    @property
    def reference_value(self) -> float | None:
        """The reference as a finite, non-zero number, or None if it is not one.

        A variant may have a number as its name. Callers then take the variant.
        """
        try:
            value = float(self.reference or "")
        except ValueError:
            return None
        return value if value and math.isfinite(value) else None
