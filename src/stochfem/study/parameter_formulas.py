"""The parameters of a distribution that a study writes as formulas of its constants.

Each formula is evaluated before its input or field is validated, so all other code sees a number. The number remembers
its formula, which is what `Section.plain` gives back. The key of the stored runs holds the number.
"""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, SerializationInfo, ValidatorFunctionWrapHandler, WrapValidator

from stochfem.core.arrays import AXES
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Number, Positive, instances_in

FIELD_KEYS = ("std", "cov", "lower", "mode", "upper", "truncate", "parameters")
"""The keys of a field that may hold such formulas. Its mean is a formula of the coordinates too."""
INPUT_KEYS = (*FIELD_KEYS, "mean", "values", "probabilities")
"""The keys of a random input that may hold such formulas."""
# Text such as 20-30 or 30+-3 is meant as a range, and not as a difference.
_RANGE = re.compile(r"\s*[\d.]+\s*\+?-\s*[\d.]+\s*")


class Computed(float):
    """The value of a formula of the constants."""

    formula: Formula


def _keep_formula(value: Any, validate_number: ValidatorFunctionWrapHandler) -> Any:
    """Return a valid parameter as a number, which still has its formula if it was computed from one."""
    number = validate_number(value)
    return value if isinstance(value, Computed) else number


def _allow_infinity(value: Any, validate_finite: ValidatorFunctionWrapHandler) -> Any:
    """Return a valid parameter that may also be infinite, as an end of SciPy's `truncnorm` may."""
    infinity = re.fullmatch(r"([+-]?)\.?inf", str(value), re.IGNORECASE)
    return float(f"{infinity[1]}inf") if infinity else validate_finite(value)


def _dump_parameter(value: float, info: SerializationInfo) -> Any:
    """Return a parameter's number for `Section.identity`, and otherwise the formula that it has, if any."""
    if isinstance(value, Computed) and not info.context:
        return value.formula.text
    # JSON has no infinite number.
    return float(value) if math.isfinite(value) else str(value)


_KEEP_FORMULA = WrapValidator(_keep_formula, json_schema_input_type=float | str)
_DUMP = PlainSerializer(_dump_parameter)
# The kinds of value of a distribution's parameters.
Parameter = Annotated[Number, _KEEP_FORMULA, _DUMP]
PositiveParameter = Annotated[Positive, _KEEP_FORMULA, _DUMP]
ScipyParameter = Annotated[Number, _KEEP_FORMULA, WrapValidator(_allow_infinity), _DUMP]
ProbabilityParameter = Annotated[Number, Field(ge=0), _KEEP_FORMULA, _DUMP]


def constants_in_parameters(sections: Any) -> set[str]:
    """Return the names that stand in the formulas of the parameters of some inputs or fields."""
    return {name for _, value in instances_in(sections, Computed) for name in value.formula.names}


def as_numbers(value: Any) -> Any:
    """Return a parameter, or a list or a map of them, as plain numbers without their formulas."""
    if isinstance(value, dict):
        return {key: as_numbers(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(as_numbers, value))
    return None if value is None else float(value)


@dataclass(frozen=True)
class ParameterScope:
    """The `constants` that a parameter's formula may use, and the `random_names` that it may not."""

    constants: Mapping[str, float]
    random_names: Collection[str] = ()

    def evaluated(self, section: Any, keys: Collection[str]) -> Any:
        """Return the data of an input or a field with each formula under these keys replaced by its value."""
        if not isinstance(section, Mapping):
            return section
        return {key: self._evaluated_item(item, key) if key in keys else item for key, item in section.items()}

    def _evaluated_item(self, item: Any, key: str | int) -> Any:
        """Return the value under a key or a list's index, with any formulas in it evaluated."""
        with within(key):
            if isinstance(item, Mapping):
                return {name: self._evaluated_item(entry, str(name)) for name, entry in item.items()}
            if isinstance(item, list | tuple):
                return [self._evaluated_item(entry, i) for i, entry in enumerate(item)]
            formula = self._formula_in(item) if isinstance(item, str) else None
            return self._value_of(formula) if formula else item

    def _formula_in(self, text: str) -> Formula | None:
        """Return the formula in a text, or None if the text is a number or a failed attempt at one, such as `10 %`."""
        try:
            float(text)
        except ValueError:
            pass
        else:
            return None
        if _RANGE.fullmatch(text):
            return None
        try:
            return Formula.parse(text)
        except InputError:
            if "^" in text or any(word in self.constants for word in re.findall(r"\w+", text)):
                raise
            return None

    def _value_of(self, formula: Formula) -> Computed:
        """Return a formula's value, or raise an InputError if it uses more than the constants or is not finite."""
        for name in formula.names:
            if name in self.random_names:
                raise InputError(
                    f"'{name}' is random, and a distribution's parameter may use only constants; make '{name}' a "
                    "constant, or combine the two in the model"
                )
            if name in AXES and name not in self.constants:
                raise InputError(f"'{name}' is not a constant, and only a field's 'mean' may vary with the position")
        formula.check(list(self.constants))
        used = [name for name in formula.names if name in self.constants]
        numbers = {name: Formula("", (("number", self.constants[name], 0),)) for name in used}
        value = Computed(formula.substituted(numbers).constant())
        if not math.isfinite(value):
            raise InputError(f"'{formula.text}' is {value} with these constants; correct the formula or the constants")
        value.formula = formula
        return value
