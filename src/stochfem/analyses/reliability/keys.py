"""The key `reliability` of a study file: the events and the systems whose probabilities it asks for."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.analyses.reliability.records import ACTIVE, EventModes, Join, Mode, Side
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Name, Number, Positive, Section, Text, Whole, one_or_more

Method = Literal["form", "sorm", "mc", "importance", "subset", "active"]
Using = Literal["surrogate", "model"]


class Event(Section):
    """One failure mode of a system: an output below or above a threshold."""

    noun: ClassVar[str] = "an event of a system"

    output: Text
    """The name of the output."""
    below: Number | None = None
    """The threshold below which the output fails. Give either this or `above`."""
    above: Number | None = None
    """The threshold above which the output fails. Give either this or `below`."""

    @model_validator(mode="after")
    def _check_one_side(self) -> Self:
        """Raise an InputError unless exactly one of `below` and `above` is given."""
        self.one_of("below", "above")
        return self

    @property
    def mode(self) -> Mode:
        """The event as a failure mode, with its output, side and threshold."""
        side: Side = "above" if self.below is None else "below"
        return Mode(output=self.output, side=side, threshold=getattr(self, side))


Events = Annotated[list[Event], Field(min_length=1, max_length=50)]


class Reliability(Section):
    """A request for the failure probabilities of one output at some thresholds, or of one system of events."""

    noun: ClassVar[str] = "a reliability entry"

    output: Text | None = None
    """The name of the output that may fail. A vector fails if any of its components does."""
    name: Name | None = None
    """The name of a system, which has `any` or `all` in place of `output`."""
    any: Events | None = None
    """The events of a series system, which fails if any of them occurs."""
    all: Events | None = None
    """The events of a parallel system, which fails if all of them occur."""
    below: Annotated[list[Number], Field(min_length=1), one_or_more(float)] | None = None
    """The thresholds below which the output fails. Each gets a probability of its own."""
    above: Annotated[list[Number], Field(min_length=1), one_or_more(float)] | None = None
    """The thresholds above which the output fails. Each gets a probability of its own."""
    methods: Annotated[list[Method], Field(min_length=1), one_or_more(Method)] = ["mc"]  # noqa: RUF012
    """The methods to run: FORM, SORM, Monte Carlo, importance sampling, subset simulation or active learning."""
    using: Annotated[list[Using], Field(min_length=1), one_or_more(Using)] = ["surrogate"]  # noqa: RUF012
    """Whether the methods evaluate the surrogate, the model itself, or both. `active` always runs the model."""
    samples: Annotated[Count, Field(ge=100, le=10**10)] | None = None
    """The number of samples: the total for `mc` and `importance`, and the number in each level for `subset`.

    The default is 1,000,000 for `mc` on a surrogate, and otherwise 10,000.
    """
    seed: Whole = 0
    """The seed of the methods' random numbers."""
    step: Annotated[Positive, Field(le=0.5)] | None = None
    """The finite-difference step of FORM, in standard deviations. Raise it for a noisy model."""
    restarts: Whole | None = None
    """The number of further searches for design points. A search that finds a new point does not count.

    The default is 12 on a surrogate, 6 on a vectorised model, and otherwise 2.
    """
    max_runs: Annotated[Count, Field(le=2000)] = 300
    """The most runs that the method `active` adds to those of the design."""
    batch: Annotated[Count, Field(le=100)] = 2
    """The number of runs that the method `active` adds in each round."""
    against: Text | None = None
    """The input or the scalar output that is the measure of intensity, against which fragility curves are drawn."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        """Raise an InputError if the entry's keys do not go together."""
        if self.one_of("output", "any", "all") == "output":
            self._check_output_keys()
        else:
            self._check_system_keys()
        self._check_method_keys()
        return self

    def _check_output_keys(self) -> None:
        """Raise an InputError unless an entry for an output has exactly one of `below` and `above`, and no `name`."""
        self.one_of("below", "above")
        if self.name:
            raise InputError("only a system, with 'any' or 'all', has a name; remove it", "name")

    def _check_system_keys(self) -> None:
        """Raise an InputError if an entry for a system has a key that only an output can have, or has no `name`."""
        misplaced = self.given("below", "above", "against")
        if misplaced:
            raise InputError(
                "a system has its thresholds in its events, and no fragility; remove this key", misplaced[0]
            )
        if not self.name:
            raise InputError("a system needs a 'name'; add one")

    def _check_method_keys(self) -> None:
        """Raise an InputError if `max_runs`, `batch` or `against` is given with methods to which it does not apply."""
        for key in ("max_runs", "batch"):
            if key in self.model_fields_set and ACTIVE not in self.methods:
                raise InputError("this is for the method active; add that to 'methods', or remove this key", key)
        if self.against and (self.methods, self.using) != (["mc"], ["surrogate"]):
            raise InputError(
                "fragility curves need the default 'methods' and 'using'; give them an entry of their own", "against"
            )

    @property
    def side(self) -> Side:
        """The side of the thresholds on which the output fails. A system has `below`."""
        return "above" if self.above else "below"

    @property
    def thresholds(self) -> list[float]:
        """The distinct thresholds, in the order given. A system has the single threshold 0."""
        return list(dict.fromkeys(self.below or self.above or [0.0]))

    @property
    def join(self) -> Join | None:
        """The key, `any` or `all`, that joins a system's events. It is None for an output."""
        if self.any:
            return "any"
        return "all" if self.all else None

    @property
    def subject(self) -> str:
        """The name of the output or of the system that the entry is about."""
        return self.output or self.name or ""

    @property
    def modes(self) -> list[Mode]:
        """The failure modes: a system's distinct events, or one for each of an output's thresholds."""
        events = self.any or self.all
        if events:
            return list(dict.fromkeys(event.mode for event in events))
        return [Mode(output=self.subject, side=self.side, threshold=threshold) for threshold in self.thresholds]

    @property
    def runs_the_model(self) -> bool:
        """Whether one of its methods makes further runs of the model."""
        return "model" in self.using or ACTIVE in self.methods

    @property
    def methods_except_active(self) -> list[str]:
        """The entry's methods other than active learning. These are the ones to which `using` applies."""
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

    def events(self) -> list[EventModes]:
        """Return each failure mode and each system of the study, once."""
        modes = dict.fromkeys(mode for entry in self.reliability for mode in entry.modes)
        events: list[EventModes] = [([mode], None) for mode in modes]
        events += {entry.name: (entry.modes, entry.join) for entry in self.reliability if entry.join}.values()
        return events
