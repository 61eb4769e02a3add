"""The base of the frozen records in which results and tasks travel, and the kinds of value in them."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, WithJsonSchema

from stochfem.arrays import Array


class Record(BaseModel):
    """In a file, a field that was never given is left out, and one that was given as None is null."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True, use_attribute_docstrings=True
    )

    def given(self) -> dict[str, Any]:
        """The fields that were given, as they are."""
        return {name: value for name, value in self if name in self.model_fields_set}

    def replaced(self, **changes: object) -> Self:
        return type(self)(**self.given() | changes)

    def plain(self) -> dict[str, Any]:
        """As maps, lists, numbers and arrays, for a file."""
        return self.model_dump(exclude_unset=True)


def _array(values: Any) -> Array:
    return values if isinstance(values, np.ndarray) else np.array(values, dtype=float)


_NUMBER_OR_NULL = {"type": ["number", "null"]}
# Strict JSON has null for a number that is not finite. It comes back as NaN.
Real = Annotated[
    float, BeforeValidator(lambda value: math.nan if value is None else value), WithJsonSchema(_NUMBER_OR_NULL)
]
Numbers = Annotated[Array, PlainValidator(_array), WithJsonSchema({"type": "array", "items": _NUMBER_OR_NULL})]
# The lower and the upper end.
Ends = tuple[Real, Real]
