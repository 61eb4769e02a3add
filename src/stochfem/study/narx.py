"""The `narx` section of a surrogate: a nonlinear autoregressive model with exogenous input, for time histories."""

import math
from collections.abc import Mapping
from itertools import pairwise, product
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from stochfem.core.errors import InputError, suggest, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Count, Name, Positive, Section, Text, Value, as_list, one_or_more
from stochfem.numerics.surrogates.narx import MAX_LAG, Structure

# The most candidate terms of one equation.
_MAX_CANDIDATES = 200


def _multiplied_out(entry: Any) -> list[Any]:
    """Return the terms for which one entry of `terms` stands.

    A formula stands for itself. A list of lists stands for every product of one factor from each inner list.
    """
    if not isinstance(entry, list):
        return [entry]
    if math.prod(len(as_list(factors)) for factors in entry) > _MAX_CANDIDATES:
        raise InputError(f"this product has over {_MAX_CANDIDATES} terms; give fewer factors", "terms")
    terms = []
    for factors in product(*map(as_list, entry)):
        bracketed = [f"({factor})" for factor in factors if str(factor) != "1"]
        terms.append("*".join(bracketed) or "1")
    return terms


class Equation(Section):
    """The equation by which a history advances in one time step. The short form is its list of terms."""

    noun: ClassVar[str] = "an equation"

    terms: Annotated[list[Value], Field(min_length=1, max_length=_MAX_CANDIDATES)] | None = None
    """The candidate terms for the history's increment in one step. Each is a formula of histories with their lags, as
    in v(1)*abs(v(1)). A list of lists stands for every product of one factor from each.
    """
    integral: Text | None = None
    """The history of which this one is the integral in time, in place of `terms`."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the section in full form, with its terms under `terms` and every product multiplied out."""
        data = {"terms": data} if isinstance(data, list) else data
        if isinstance(data, Mapping) and isinstance(data.get("terms"), list):
            return {**data, "terms": [term for entry in data["terms"] for term in _multiplied_out(entry)]}
        return data

    @model_validator(mode="after")
    def _require_terms_or_integral(self) -> Self:
        """Raise an InputError unless exactly one of `terms` and `integral` is given."""
        self.one_of("terms", "integral")
        return self


def _check_term(term: Formula, histories: list[str], present: list[str]) -> None:
    """Raise an InputError unless the term uses only histories, each with a lag at which its value is known.

    Only the histories in `present` have been computed for the current time step, and so may have lag 0.
    """
    for name in term.names:
        if name in histories:
            raise InputError(f"'{name}' is a history; give its lag, as in {name}(1)")
    term.check([], dict.fromkeys(histories, 1))
    # The steps are in postfix order, so a lag comes just before the call of its history.
    for (lag_kind, lag, _), (kind, name, _) in pairwise(term.steps):
        if kind == "call" and name in histories:
            if lag_kind != "number" or not lag.is_integer() or not 0 <= lag <= MAX_LAG:
                raise InputError(f"the lag of '{name}' must be a whole number from 0 to {MAX_LAG}; write it as one")
            if lag == 0 and name not in present:
                raise InputError(f"'{name}' is not yet known at lag 0; put its equation first, or use {name}(1)")


class NarxSpec(Section):
    """A NARX surrogate, which predicts time histories step by step from their earlier values and an excitation."""

    noun: ClassVar[str] = "the narx section"

    step: Positive
    """The time step between two values of a history."""
    excitation: Annotated[list[Text], Field(min_length=1), one_or_more(str)]
    """The outputs that hold the histories which drive the system, such as a ground acceleration."""
    equations: dict[Name, Equation] = Field(min_length=1)
    """The equation of each predicted history, in the order in which a time step computes them."""
    peaks: dict[Text, Text] = Field(default_factory=dict)
    """The scalar outputs that are the largest absolute value of a history, each with that history: {peak: y}."""
    parameters: Annotated[list[Text], Field(min_length=1), one_or_more(str)] | None = None
    """The random inputs on which the coefficients of the terms depend. Default: all."""
    tolerance: Positive = 1e-4
    """The relative residual allowed in one time step. The fewest terms that reach it are kept."""
    samples: Annotated[Count, Field(ge=10, le=1_000_000)] = 2000
    """The number of histories that the NARX model simulates for the statistics of the peaks. It applies only if the
    model can generate an excitation without being solved.
    """

    @model_validator(mode="after")
    def _check_equations(self) -> Self:
        """Raise an InputError if an equation or a peak uses a history that is unknown, or is not yet computed."""
        histories = [*self.excitation, *self.equations]
        present = list(self.excitation)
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
        """Raise an InputError if the section names an output or a random input that the study does not have."""
        fitted = [name for name, equation in self.equations.items() if equation.terms]
        for key, names in (("excitation", self.excitation), ("equations", fitted), ("peaks", list(self.peaks))):
            for name in names:
                if name not in outputs:
                    raise InputError(f"'{name}' is not an output of the model; {suggest(name, outputs)}", key)
        for name in self.parameters or []:
            if name not in random_inputs:
                raise InputError(f"'{name}' is not a random input; {suggest(name, random_inputs)}", "parameters")

    def structure(self) -> Structure:
        """Return the excitations, equations, peaks and time step in the form that the NARX fit takes."""
        equations = {name: equation.terms or str(equation.integral) for name, equation in self.equations.items()}
        return Structure(self.excitation, equations, self.peaks, self.step)
