"""The base of the frozen records in which results and tasks travel, and the kinds of value in them."""

import ast
import inspect
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, WithJsonSchema
from pydantic.json_schema import GenerateJsonSchema

from stochfem.core.arrays import Array


class Record(BaseModel):
    """In a file, a field that was never given is left out, and one that was given as None is null."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True)

    def given(self) -> dict[str, Any]:
        """The fields that were given, as they are."""
        return {name: value for name, value in self if name in self.model_fields_set}

    def replaced(self, **changes: object) -> Self:
        return type(self)(**self.given() | changes)

    def plain(self) -> dict[str, Any]:
        """As maps, lists, numbers and arrays, for a file."""
        return self.model_dump(exclude_unset=True)


def descendants(base: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for child in base.__subclasses__():
        yield child
        yield from descendants(child)


def _docstrings(kind: type) -> Iterator[tuple[str, str]]:
    if not vars(kind).get("__annotations__"):
        return
    body = ast.parse(inspect.getsource(kind)).body[0].body  # type: ignore[attr-defined]
    for pair in pairwise([*body, None]):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                yield name, inspect.cleandoc(text)
            case ast.AnnAssign(target=ast.Name(id=name)), _:
                yield name, ""


class Described(GenerateJsonSchema):
    """A field's docstring is its description. Pydantic's own option for that reads the source at every import."""

    def model_schema(self, schema: Any) -> dict[str, Any]:
        found, kind = super().model_schema(schema), schema["cls"]
        own = [base for base in reversed(kind.__mro__) if issubclass(base, BaseModel) and base is not BaseModel]
        for name, text in dict(pair for base in own for pair in _docstrings(base)).items():
            if text and name in kind.model_fields:
                found["properties"][kind.model_fields[name].alias or name]["description"] = text
        return found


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
