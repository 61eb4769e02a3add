"""The base class of the immutable records that hold results and tasks, and the types of value in them."""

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
    """An immutable, validated set of named values that can be stored in a file.

    In the file, a field that was never given is left out, and one that was given as None is null.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True)

    def stated_fields(self) -> dict[str, Any]:
        """Return the fields that were set explicitly, by name. Nested records stay records."""
        return {name: value for name, value in self if name in self.model_fields_set}

    def replaced(self, **changes: object) -> Self:
        """Return a validated copy of the record in which these fields have new values."""
        return type(self)(**self.stated_fields() | changes)

    def plain(self) -> dict[str, Any]:
        """Return the fields that were set explicitly as nested dicts, lists, numbers and arrays, for a file."""
        return self.model_dump(exclude_unset=True)


def descendants(base: type[BaseModel]) -> Iterator[type[BaseModel]]:
    """Yield every direct and indirect subclass of a class."""
    for child in base.__subclasses__():
        yield child
        yield from descendants(child)


def _field_docstrings(model_class: type) -> Iterator[tuple[str, str]]:
    """Yield the name and the docstring of each field in a class's own source. A missing docstring is empty."""
    if not vars(model_class).get("__annotations__"):
        return
    statements = ast.parse(inspect.getsource(model_class)).body[0].body  # type: ignore[attr-defined]
    for pair in pairwise([*statements, None]):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                yield name, inspect.cleandoc(text)
            case ast.AnnAssign(target=ast.Name(id=name)), _:
                yield name, ""


class SchemaWithDocstrings(GenerateJsonSchema):
    """A generator of JSON Schemas that takes each field's docstring as its description.

    Pydantic has an option for this, but it reads the source files at every import, which is slow.
    """

    def model_schema(self, schema: Any) -> dict[str, Any]:
        """Return the JSON Schema of one class, with the docstrings of its own and its inherited fields."""
        json_schema = super().model_schema(schema)
        model_class = schema["cls"]
        docstrings: dict[str, str] = {}
        for base in reversed(model_class.__mro__):
            if issubclass(base, BaseModel) and base is not BaseModel:
                docstrings.update(_field_docstrings(base))
        for name, text in docstrings.items():
            if text and name in model_class.model_fields:
                key = model_class.model_fields[name].alias or name
                json_schema["properties"][key]["description"] = text
        return json_schema


def _as_array(values: Any) -> Array:
    """Return an array as it is, and anything else as an array of floats."""
    return values if isinstance(values, np.ndarray) else np.array(values, dtype=float)


_NUMBER_OR_NULL = {"type": ["number", "null"]}
# A float that may be NaN or infinite. Strict JSON writes such a number as null, which is read back as NaN.
Real = Annotated[
    float, BeforeValidator(lambda value: math.nan if value is None else value), WithJsonSchema(_NUMBER_OR_NULL)
]
# A NumPy array, which JSON holds as a list.
Numbers = Annotated[Array, PlainValidator(_as_array), WithJsonSchema({"type": "array", "items": _NUMBER_OR_NULL})]
# The lower and the upper end of an interval.
Ends = tuple[Real, Real]
