"""Pydantic's findings, in words for the engineer."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from stochfem.core.errors import InputError, suggest
from stochfem.core.schema_blocks import Section

S = TypeVar("S", bound=Section)
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def _explain(finding: Any) -> InputError:
    keys = tuple(key for key in finding["loc"] if key != "[key]")
    kind, value, context = finding["type"], finding["input"], finding.get("ctx", {})
    if isinstance(cause := context.get("error"), InputError):
        return InputError(cause.problem, *keys, *cause.keys)
    if kind == "missing":
        if isinstance(keys[-1], int):
            return InputError("this list is too short; add the missing values", *keys[:-1])
        return InputError(f"'{keys[-1]}' is missing; add it", *keys[:-1])
    if kind == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return InputError(f"'{value}' is not one of the choices; {suggest(value, choices)}", *keys)
    if bound := next((bound for bound in _BOUNDS if bound in context), None):
        return InputError(f"{value} is out of range; give a value {_BOUNDS[bound]} {context[bound]:g}", *keys)
    if kind in ("too_short", "too_long"):
        limit = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']:,}"
        return InputError(f"this has {context['actual_length'] or len(value):,} entries; give {limit}", *keys)
    problems = {
        "list_type": "this must be a list; write it as [a, b], or start each entry with '- '",
        "tuple_type": "this must be a list; write it as [a, b]",
        "dict_type": "this must be a map; write 'name: value' on each line, with no '- '",
        "string_type": "this must be text; put quotes around it",
        "bool_parsing": "this must be true or false; write one of them",
    }
    return InputError(problems.get(kind, f"{finding['msg']}; correct this value"), *keys)


def validate(section: type[S], data: Any, folder: Path = Path(), unwritten: Collection[Path] = ()) -> S:
    """The section for the data, or an InputError for its first mistake.

    Paths start from `folder`, and the `unwritten` ones need not exist.
    """
    try:
        return section.model_validate(data, context={"folder": folder, "unwritten": unwritten})
    except ValidationError as error:
        raise _explain(error.errors()[0]) from None
