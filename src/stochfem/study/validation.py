"""Validating data against a section of the schema, with Pydantic's errors rewritten for the engineer."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from stochfem.core.errors import InputError, suggest
from stochfem.core.schema_blocks import Section

S = TypeVar("S", bound=Section)
# The words for each of Pydantic's bounds on a number.
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
# The message for each of Pydantic's errors about a value of the wrong type.
_WRONG_TYPE_MESSAGES = {
    "list_type": "this must be a list; write it as [a, b], or start each entry with '- '",
    "tuple_type": "this must be a list; write it as [a, b]",
    "dict_type": "this must be a map; write 'name: value' on each line, with no '- '",
    "string_type": "this must be text; put quotes around it",
    "bool_parsing": "this must be true or false; write one of them",
}


def _as_input_error(details: Any) -> InputError:
    """Return one entry of a Pydantic ValidationError as an InputError with its place, its cause and a remedy."""
    keys = tuple(key for key in details["loc"] if key != "[key]")
    kind = details["type"]
    value = details["input"]
    context = details.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, InputError):
        return InputError(cause.problem, *keys, *cause.keys)
    if kind == "missing":
        if isinstance(keys[-1], int):
            return InputError("this list is too short; add the missing values", *keys[:-1])
        return InputError(f"'{keys[-1]}' is missing; add it", *keys[:-1])
    if kind == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return InputError(f"'{value}' is not one of the choices; {suggest(value, choices)}", *keys)
    for bound, words in _BOUNDS.items():
        if bound in context:
            return InputError(f"{value} is out of range; give a value {words} {context[bound]:g}", *keys)
    if kind in ("too_short", "too_long"):
        limit = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']:,}"
        return InputError(f"this has {context['actual_length'] or len(value):,} entries; give {limit}", *keys)
    return InputError(_WRONG_TYPE_MESSAGES.get(kind, f"{details['msg']}; correct this value"), *keys)


def validate(section: type[S], data: Any, folder: Path = Path(), unwritten: Collection[Path] = ()) -> S:
    """Return the data as a validated section of this class, or raise an InputError for its first mistake.

    Relative paths in the data start from `folder`. The files in `unwritten` need not exist.
    """
    try:
        return section.model_validate(data, context={"folder": folder, "unwritten": unwritten})
    except ValidationError as error:
        raise _as_input_error(error.errors()[0]) from None
