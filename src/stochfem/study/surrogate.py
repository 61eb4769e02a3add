"""The section that says how the surrogate is fitted."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Number, Section, as_list, choice, one_or_more
from stochfem.numerics.chaos.adaptive import SOLVERS, Search
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.numerics.surrogates.narx import NarxFit, fit_histories
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.study.design import Degree
from stochfem.study.narx import NarxSpec

# The degree of a NARX model's coefficients, and of a projection without a grid, if the study gives none.
_DEFAULT_DEGREE = 2
# The hyperbolic norms that the search for a sparse chaos tries, if the study gives none.
_SPARSE_NORMS = (0.5, 0.75, 1.0)


class Degrees(Section):
    """The total degrees of the polynomial chaos that are tried. The short form is one degree, or a list."""

    noun: ClassVar[str] = "a range of degrees"

    min: Degree = 1
    """The degree at which the search starts."""
    max: Degree = 20
    """The highest degree of the search, which stops earlier when the error no longer falls."""
    each: Annotated[list[Degree], Field(min_length=1)] | None = None
    """A list of degrees that are all tried, in place of a search from `min` to `max`."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the section in full form, in which one degree or a list stands under `each`."""
        return data if isinstance(data, Mapping) else {"each": as_list(data)}

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        """Raise an InputError if `min` is above `max`."""
        if self.min > self.max:
            raise InputError(f"min ({self.min}) is above max ({self.max}); swap them", "min")
        return self


class SurrogateSpec(Section):
    """How the surrogate, a polynomial chaos that stands in for the model, is fitted to the runs."""

    noun: ClassVar[str] = "a surrogate"

    method: Annotated[str, choice(["auto", "bayes"], SOLVERS, ["projection", "narx", "none"])] = "auto"
    """How the coefficients are found. `auto` tries several methods and takes the best. `narx` is for time histories.
    `none` fits no surrogate, and takes the statistics directly from the runs.
    """
    degree: Degrees | None = None
    """The total degree: one value, a list to try, or {min, max} for a search. Default: a search from 1 to 20."""
    q: Annotated[list[Annotated[Number, Field(ge=0.1, le=1)]], Field(min_length=1), one_or_more(float)] | None = None
    """The q-norm of the hyperbolic truncation: one value, or a list to try. Below 1, it drops the terms with high
    interactions. Default: 0.5, 0.75 and 1 in the search for a sparse chaos, and otherwise 1.
    """
    rank: Count | None = None
    """The most inputs that one term of the chaos may involve. Default: no limit."""
    polynomials: Literal["classical", "hermite", "native", "bounded"] | None = None
    """The family of orthogonal polynomials for each input. Default: classical, but the method `auto` chooses."""
    logarithm: bool | None = None
    """Whether to fit the logarithm of an output that has one sign. Default: no, but the method `auto` chooses."""
    selection: Literal["loo", "kfold"] = "loo"
    """The error by which the method `lar` chooses its number of terms: leave-one-out, or k-fold cross-validation."""
    narx: NarxSpec | None = None
    """The histories and equations for the method `narx`."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        """Raise an InputError if a key does not go with the method."""
        if self.selection != "loo" and self.method != "lar":
            raise InputError("this applies to 'method: lar' alone; add that, or remove this key", "selection")
        if (self.method == "narx") != (self.narx is not None):
            raise InputError("'method: narx' and the section 'narx' go together; give both or neither", "method")
        if self.logarithm and self.method in ("projection", "narx", "none"):
            raise InputError(f"'method: {self.method}' fits no logarithm; remove this key", "logarithm")
        asks_for_search = (self.degree and len(self.degree.each or []) != 1) or len(self.q or []) > 1
        if self.method == "projection" and asks_for_search:
            raise InputError(
                "a projection does not search; give one degree and one q", "degree" if self.degree else "q"
            )
        return self

    def fit_narx(self, joint: Joint, x: Array, histories: Mapping[str, Array]) -> NarxFit:
        """Return the NARX model that is fitted to the histories of the runs at the physical points x."""
        assert self.narx is not None
        degree = max(self.degree.each or [self.degree.max]) if self.degree else _DEFAULT_DEGREE
        parameters = sorted(map(joint.names.index, self.narx.parameters or joint.names))
        standardised_variables = StandardisedVariables.choose(joint, self.polynomials or "classical")
        return fit_histories(
            standardised_variables, x, histories, self.narx.structure(), parameters, degree, self.narx.tolerance
        )

    def options(self, level: int | None = None, weighted: bool = False) -> FitOptions:
        """Return the options for fitting the surrogate, with every default filled in.

        `level` is that of a quadrature grid, and `weighted` says that the points have quadrature weights. With either,
        the method `auto` becomes `projection`.
        """
        if self.method == "auto" and (level or weighted):
            return SurrogateSpec.model_validate(self.plain() | {"method": "projection"}).options(level)
        is_projection = self.method == "projection"
        degree = self.degree
        if degree is None:
            degree = Degrees(each=[level or _DEFAULT_DEGREE]) if is_projection else Degrees()
        if level and is_projection and degree.each and degree.each[0] > level:
            problem = f"a grid of level {level} allows no higher degree than {level}; lower this, or raise the level"
            raise InputError(problem, "degree")
        is_adaptive = degree.each is None
        degrees = degree.each or range(degree.min, degree.max + 1)
        default_norms = _SPARSE_NORMS if is_adaptive and self.method != "ols" else (1.0,)
        search = Search(sorted(set(degrees)), sorted(set(self.q or default_norms)), self.rank, adaptive=is_adaptive)
        return FitOptions(self.method, search, self.polynomials, self.logarithm, by_folds=self.selection == "kfold")
