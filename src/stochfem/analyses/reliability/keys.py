"""The key `reliability` of a study file: the events and the systems whose probabilities it asks for."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.analyses.reliability.records import ACTIVE, Join, Mode, Side
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Name, Number, Positive, Section, Text, Whole, one_or_more

Method = Literal["form", "sorm", "mc", "importance", "subset", "active"]
Using = Literal["surrogate", "model"]


class Event(Section):
    noun: ClassVar[str] = "an event of a system"

    output: Text
    below: Number | None = None
    above: Number | None = None

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        self.one_of("below", "above")
        return self

    @property
    def mode(self) -> Mode:
        side: Side = "above" if self.below is None else "below"
        return Mode(output=self.output, side=side, threshold=getattr(self, side))


Events = Annotated[list[Event], Field(min_length=1, max_length=50)]


class Reliability(Section):
    noun: ClassVar[str] = "a reliability entry"

    output: Text | None = None
    name: Name | None = None
    """That of a system, which has `any` or `all` in place of an output."""
    any: Events | None = None
    all: Events | None = None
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
    max_runs: Annotated[Count, Field(le=2000)] = 300
    """The most runs that `active` adds to the design's."""
    batch: Annotated[Count, Field(le=100)] = 2
    """How many it adds in a round."""
    against: Text | None = None
    """An input or a scalar output against which fragility curves are drawn."""

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if self.one_of("output", "any", "all") == "output":
            self.one_of("below", "above")
            if self.name:
                raise InputError("only a system, with 'any' or 'all', has a name; remove it", "name")
        elif stray := self.given("below", "above", "against"):
            raise InputError("a system has its thresholds in its events, and no fragility; remove this key", stray[0])
        elif not self.name:
            raise InputError("a system needs a 'name'; add one")
        if ACTIVE not in self.methods and (stray := [k for k in ("max_runs", "batch") if k in self.model_fields_set]):
            raise InputError("this is for the method active; add that to 'methods', or remove this key", stray[0])
        if self.against and (self.methods, self.using) != (["mc"], ["surrogate"]):
            raise InputError(
                "fragility curves need the default 'methods' and 'using'; give them an entry of their own", "against"
            )
        return self

    @property
    def side(self) -> Side:
        return "above" if self.above else "below"

    @property
    def thresholds(self) -> list[float]:
        return list(dict.fromkeys(self.below or self.above or [0.0]))

    @property
    def join(self) -> Join | None:
        return "any" if self.any else "all" if self.all else None

    @property
    def subject(self) -> str:
        """The output or the system."""
        return self.output or self.name or ""

    @property
    def modes(self) -> list[Mode]:
        """A system's events, or one for each threshold."""
        if events := self.any or self.all:
            return list(dict.fromkeys(event.mode for event in events))
        return [Mode(output=self.subject, side=self.side, threshold=threshold) for threshold in self.thresholds]

    @property
    def runs_the_model(self) -> bool:
        """Whether one of its methods makes further runs of the model."""
        return "model" in self.using or ACTIVE in self.methods

    @property
    def sampled_methods(self) -> list[str]:
        """Those that `using` applies to."""
        return [method for method in self.methods if method != ACTIVE]


class ReliabilityKeys(Section):
    """The key of a study that asks for failure probabilities."""

    reliability: Annotated[list[Reliability], one_or_more(Reliability)] = Field(default_factory=list)
    """The events and the systems whose probabilities are wanted."""

    @property
    def outputs_with_events_at_zero(self) -> list[str]:
        """The outputs that must be able to reach zero. A surrogate of their logarithm never would."""
        modes = [mode for entry in self.reliability for mode in entry.modes]
        at_zero = [mode for mode in modes if mode.threshold == 0 or (mode.side == "below" and mode.threshold < 0)]
        return sorted({mode.output for mode in at_zero})
