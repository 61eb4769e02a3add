"""The `narx` section of a surrogate."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from stochfem.core.errors import InputError, suggest, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Count, Name, Positive, Section, Text, Value, listed, one_or_more
from stochfem.numerics.surrogates.narx import MAX_LAG, Structure


def _written_out(entry: Any) -> list[Any]:
    """A list of lists stands for every product of one factor from each."""
    if not isinstance(entry, list):
        return [entry]
    if math.prod(len(listed(factors)) for factors in entry) > 200:
        raise InputError("this product has over 200 terms; offer fewer", "terms")
    return [
        "*".join(f"({factor})" for factor in factors if str(factor) != "1") or "1"
        for factors in product(*map(listed, entry))
    ]


class Equation(Section):
    """Written in short as its list of terms."""

    noun: ClassVar[str] = "an equation"

    terms: Annotated[list[Value], Field(min_length=1, max_length=200)] | None = None
    """Candidates for the increment: formulas of histories at lags, as in v(1)*abs(v(1)), or lists of factors to
    multiply out.
    """
    integral: Text | None = None
    """The history of which this one is the integral in time."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        data = {"terms": data} if isinstance(data, list) else data
        if isinstance(data, Mapping) and isinstance(data.get("terms"), list):
            return {**data, "terms": [term for entry in data["terms"] for term in _written_out(entry)]}
        return data

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.one_of("terms", "integral")
        return self


def _check_term(term: Formula, histories: list[str], present: list[str]) -> None:
    for name in term.names:
        if name in histories:
            raise InputError(f"'{name}' is a history; give its lag, as in {name}(1)")
    term.check([], dict.fromkeys(histories, 1))
    for (kind, lag, _), (call, name, _) in zip(term.steps, term.steps[1:], strict=False):
        if call == "call" and name in histories:
            if kind != "number" or not lag.is_integer() or not 0 <= lag <= MAX_LAG:
                raise InputError(f"the lag of '{name}' must be a whole number from 0 to {MAX_LAG}; write it as one")
            if lag == 0 and name not in present:
                raise InputError(f"'{name}' is not yet known at lag 0; put its equation first, or use {name}(1)")


class NarxSpec(Section):
    noun: ClassVar[str] = "the narx section"

    step: Positive
    """The time between the values of a history."""
    excitation: Annotated[list[Text], Field(min_length=1), one_or_more(str)]
    """The outputs that drive the system, and are known in advance."""
    equations: dict[Name, Equation] = Field(min_length=1)
    """One for each history, in the order in which a time step computes them."""
    peaks: dict[Text, Text] = Field(default_factory=dict)
    """Scalar outputs that are the largest absolute value of a history, with that history."""
    parameters: Annotated[list[Text], Field(min_length=1), one_or_more(str)] | None = None
    """The inputs on which the coefficients depend. Default: all."""
    tolerance: Positive = 1e-4
    """The relative residual of one step within which the fewest terms are kept."""
    samples: Annotated[Count, Field(ge=10, le=1_000_000)] = 2000
    """Free runs for the statistics of the peaks, where the model can make excitations alone."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        histories, present = [*self.excitation, *self.equations], list(self.excitation)
        for name, equation in self.equations.items():
            with within("equations", name):
                if name in present:
                    raise InputError(f"'{name}' is an excitation, so it needs no equation; remove one of them")
                if equation.integral and equation.integral not in present:
                    raise InputError(
                        f"'{equation.integral}' is not a history above this one; {suggest(equation.integral, present)}"
                    )
                for term in equation.terms or []:
                    _check_term(term, histories, present)
            present.append(name)
        for peak, name in self.peaks.items():
            if name not in histories:
                raise InputError(f"'{name}' is not a history; {suggest(name, histories)}", "peaks", peak)
        return self

    def check_names(self, outputs: list[str], random_inputs: list[str]) -> None:
        fitted = [name for name, equation in self.equations.items() if equation.terms]
        for key, names in (("excitation", self.excitation), ("equations", fitted), ("peaks", list(self.peaks))):
            for name in names:
                if name not in outputs:
                    raise InputError(f"'{name}' is not an output of the model; {suggest(name, outputs)}", key)
        for name in self.parameters or []:
            if name not in random_inputs:
                raise InputError(f"'{name}' is not a random input; {suggest(name, random_inputs)}", "parameters")

    def structure(self) -> Structure:
        equations = {name: equation.terms or str(equation.integral) for name, equation in self.equations.items()}
        return Structure(self.excitation, equations, self.peaks, self.step)
