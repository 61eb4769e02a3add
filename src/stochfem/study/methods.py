"""The sections that say how a study is computed: design, surrogate, validation, reliability and sensitivity."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.analysis.options import FitOptions
from stochfem.chaos.adaptive import SOLVERS, Search
from stochfem.designs.quadrature import GRIDS
from stochfem.designs.sampling import SAMPLERS
from stochfem.errors import InputError
from stochfem.keys import Count, Number, Positive, Section, Text, Whole, choice, listed, one_or_more
from stochfem.probability.polynomials import MAX_DEGREE
from stochfem.study.narx import NarxSpec

MAX_ROUNDS = 200
MAX_DESIGN_VALUES = 50_000_000
Degree = Annotated[Count, Field(le=MAX_DEGREE)]
Method = Literal["form", "sorm", "mc", "importance", "subset"]
Using = Literal["surrogate", "model"]


class Design(Section):
    noun: ClassVar[str] = "a design"

    method: Annotated[str, choice(SAMPLERS, GRIDS)] = "sobol"
    size: Annotated[Count, Field(ge=3)] = 200
    seed: Whole = 0
    target_error: Positive | None = None
    """The design grows until every output's error is below this."""
    step: Count | None = None
    """The points added in each round. Default: `size`."""
    max_size: Count | None = None
    """Default: ten times `size`."""
    level: Degree | None = None
    """For a grid, the chaos degree that it must serve."""

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> tuple[str, list[str]]:
        method = str(data.get("method", "sobol"))
        sampled = [key for key in cls.model_fields if key != "level"]
        return f"a {method} design", ["method", "level", "seed"] if method in GRIDS else sampled

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method in GRIDS and self.level is None:
            raise InputError(f"a {self.method} design needs 'level', the chaos degree that it must serve; add it")
        if self.target_error is None and (given := self.given("step", "max_size")):
            raise InputError("only a design with a 'target_error' grows; add one, or remove this key", given[0])
        if self.max_size and self.max_size < self.size:
            raise InputError(f"this is below the starting size of {self.size}; raise it", "max_size")
        if self.target_error and (self.largest - self.size) / (self.step or self.size) > MAX_ROUNDS:
            raise InputError(f"the design would grow in over {MAX_ROUNDS} rounds; take a larger step", "step")
        return self

    @property
    def largest(self) -> int:
        return (self.max_size or 10 * self.size) if self.target_error else self.size

    @property
    def sizes(self) -> list[int]:
        """The sizes through which a sampled design may grow."""
        return [*range(self.size, self.largest, self.step or self.size), self.largest]

    def count(self, variables: int, largest: bool = False) -> int:
        """The number of points at the start, or at the end of all growth. Repeated nodes of a grid count."""
        return GRIDS[self.method][1](variables, self.level) if self.level else self.largest if largest else self.size

    def require_feasible(self, variables: int) -> None:
        points = self.count(variables, largest=True)
        if points * variables > MAX_DESIGN_VALUES:
            count = (
                f"{points:,}"
                if points < 10**15
                else f"about 1e{len(str(points >> 1)) - 1}"
                if points < 10**4000
                else "countless"
            )
            remedy = {"quadrature": "use smolyak, a lower level, or", "smolyak": "use a lower level, or"}.get(
                self.method
            )
            raise InputError(
                f"{count} points in {variables} variables do not fit in memory (the limit is {MAX_DESIGN_VALUES:,} "
                f"values); {f'{remedy} a sobol design with method: lar' if remedy else 'use fewer points'}"
            )


class Degrees(Section):
    """Written in short as one degree, or a list of degrees to try."""

    noun: ClassVar[str] = "a range of degrees"

    min: Degree = 1
    max: Degree = 20
    each: Annotated[list[Degree], Field(min_length=1)] | None = None

    @classmethod
    def expand(cls, data: Any) -> Any:
        return data if isinstance(data, Mapping) else {"each": listed(data)}

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise InputError(f"min ({self.min}) is above max ({self.max}); swap them", "min")
        return self


class SurrogateSpec(Section):
    noun: ClassVar[str] = "a surrogate"

    method: Annotated[str, choice(["auto", "bayes"], SOLVERS, ["projection", "narx", "none"])] = "auto"
    degree: Degrees | None = None
    """One degree, a list to try, or {min, max} for a search that stops when the error does not fall."""
    q: Annotated[list[Annotated[Number, Field(ge=0.1, le=1)]], Field(min_length=1), one_or_more(float)] | None = None
    """The hyperbolic norm: one value, or a list to try."""
    rank: Count | None = None
    """The most inputs that one term may involve."""
    polynomials: Literal["classical", "hermite", "native", "bounded"] | None = None
    """Default: classical; `auto` chooses."""
    logarithm: bool | None = None
    """Whether to fit the logarithm of an output of one sign. Default: no; `auto` chooses."""
    selection: Literal["loo", "kfold"] = "loo"
    """What chooses the number of terms along the LAR path."""
    narx: NarxSpec | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.selection != "loo" and self.method != "lar":
            raise InputError("this applies to 'method: lar' alone; add that, or remove this key", "selection")
        if (self.method == "narx") != (self.narx is not None):
            raise InputError("'method: narx' and the section 'narx' go together; give both or neither", "method")
        if self.logarithm and self.method in ("projection", "narx", "none"):
            raise InputError(f"'method: {self.method}' fits no logarithm; remove this key", "logarithm")
        several = (self.degree and len(self.degree.each or []) != 1) or len(self.q or []) > 1
        if self.method == "projection" and several:
            raise InputError(
                "a projection does not search; give one degree and one q", "degree" if self.degree else "q"
            )
        return self

    def options(self, level: int | None = None, weighted: bool = False) -> FitOptions:
        """With the defaults filled in. `level` is that of a quadrature design."""
        if self.method == "auto" and (level or weighted):
            return SurrogateSpec.model_validate(self.plain() | {"method": "projection"}).options(level)
        degree = self.degree or (Degrees(each=[level or 2]) if self.method == "projection" else Degrees())
        if level and self.method == "projection" and degree.each and degree.each[0] > level:
            raise InputError(
                f"a grid of level {level} serves no higher degree; lower this, or raise the level", "degree"
            )
        sparse_search = degree.each is None and self.method != "ols"
        search = Search(
            sorted(set(degree.each or range(degree.min, degree.max + 1))),
            sorted(set(self.q or ([0.5, 0.75, 1.0] if sparse_search else [1.0]))),
            self.rank,
            adaptive=degree.each is None,
        )
        return FitOptions(self.method, search, self.polynomials, self.logarithm, by_folds=self.selection == "kfold")


class Validation(Section):
    noun: ClassVar[str] = "the validation"

    size: Whole = 0
    """Monte Carlo runs that no fit sees."""
    seed: Whole = 0

    @model_validator(mode="after")
    def _enough(self) -> Self:
        if self.size == 1:
            raise InputError("one run has no variance to measure an error against; use 0, or 20 and more", "size")
        return self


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
    def side(self) -> str:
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


class Needs(Section):
    noun: ClassVar[str] = "a rule's resources"

    mem_mb: Count | None = None
    runtime: Count | None = None
    """Minutes."""
    threads: Count | None = None


class Resources(Section):
    """What the heavy rules ask of a cluster. None of it changes a result."""

    noun: ClassVar[str] = "the resources"

    fields: Needs = Needs()
    solve: Needs = Needs()
    fit: Needs = Needs()
    model_reliability: Needs = Needs()
    sensitivity: Needs = Needs()
    batches: Annotated[Count, Field(le=5000)] | None = None
    """The most jobs that share the solves of a design. Default: the cores, or 50 on a cluster."""
