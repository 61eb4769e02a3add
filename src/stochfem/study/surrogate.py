"""The section that says how the surrogate is fitted."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Number, Section, choice, listed, one_or_more
from stochfem.numerics.chaos.adaptive import SOLVERS, Search
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.numerics.surrogates.narx import NarxFit, fit_histories
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.study.design import Degree
from stochfem.study.narx import NarxSpec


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

    def fit_narx(self, joint: Joint, x: Array, histories: Mapping[str, Array]) -> NarxFit:
        assert self.narx is not None
        degree = max(self.degree.each or [self.degree.max]) if self.degree else 2
        parameters = sorted(map(joint.names.index, self.narx.parameters or joint.names))
        standardised_variables = StandardisedVariables.choose(joint, self.polynomials or "classical")
        return fit_histories(
            standardised_variables, x, histories, self.narx.structure(), parameters, degree, self.narx.tolerance
        )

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
