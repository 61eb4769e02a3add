"""The sections that ask for further answers: reliability, sampled sensitivity and comparisons of variants."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.errors import InputError
from stochfem.reliability.records import Side
from stochfem.sections import Count, Number, Positive, Section, Text, Whole, one_or_more

Method = Literal["form", "sorm", "mc", "importance", "subset"]
Using = Literal["surrogate", "model"]


class Reliability(Section):
    noun: ClassVar[str] = "a reliability entry"

    output: Text
    below: Annotated[list[Number], Field(min_length=1), one_or_more(float)] | None = None
    """Thresholds under which the output fails."""
    above: Annotated[list[Number], Field(min_length=1), one_or_more(float)] | None = None
    methods: Annotated[list[Method], Field(min_length=1), one_or_more(Method)] = ["mc"]  # noqa: RUF012
    using: Annotated[list[Using], Field(min_length=1), one_or_more(Using)] = ["surrogate"]  # noqa: RUF012
    samples: Annotated[Count, Field(ge=100, le=10**10)] | None = None
    """The total for mc and importance, and the number per level for subset.

    Default 1e6 for mc on a surrogate, else 1e4.
    """
    seed: Whole = 0
    step: Annotated[Positive, Field(le=0.5)] | None = None
    """The finite-difference step of FORM, in standard deviations. Raise it for a noisy model."""
    restarts: Whole | None = None
    """Further starts of the search for design points. Default 12 on a surrogate, 6 on a vectorised model, else 2."""

    against: Text | None = None
    """An input or a scalar output against which fragility curves are drawn."""

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        self.one_of("below", "above")
        if self.against and (self.methods, self.using) != (["mc"], ["surrogate"]):
            raise InputError(
                "fragility curves need the default 'methods' and 'using'; give them an entry of their own", "against"
            )
        return self

    @property
    def side(self) -> Side:
        return "below" if self.below else "above"

    @property
    def thresholds(self) -> list[float]:
        return list(dict.fromkeys(self.below or self.above or []))


class Sensitivity(Section):
    noun: ClassVar[str] = "the sampled sensitivity"

    samples: Annotated[Count, Field(ge=16, le=2**21)] = 1024
    """The base sample, raised to a power of two. The model is run samples x (inputs + 2) times."""
    seed: Whole = 0

    @property
    def rounded(self) -> int:
        return 1 << (self.samples - 1).bit_length()


class Comparison(Section):
    noun: ClassVar[str] = "a comparison"

    plot: Literal["density", "indices", "error", "mean", "std", "beta", "fragility"]
    """`error`, `mean` and `std` are drawn against the number of runs, and `beta` against the threshold."""
    series: dict[Text, Annotated[list[Text], Field(min_length=1), one_or_more(str)]] = Field(min_length=1)
    """For each label of the legend, its variants. `base` is the study itself."""
    output: Text | None = None
    """Default: the first."""
    reference: Text | None = None
    """A variant against which `mean` and `std` are drawn as relative errors."""
