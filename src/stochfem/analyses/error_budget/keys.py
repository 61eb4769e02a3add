"""The section that says how the errors of the mesh and of the fields' truncation are measured."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PlainSerializer, PlainValidator

from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Section

_TRUTH_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class ErrorBudget(Section):
    """How the errors of the mesh and of the fields' truncation are measured."""

    noun: ClassVar[str] = "the error budget"

    runs: Annotated[Count, Field(ge=4, le=1000)] = 12
    """How many of the design's points are solved again on each finer mesh."""
    finer: Annotated[list[dict[str, Any]], Field(max_length=6)] | None = None
    """Finer versions of your model, each written like a variant, with new constants or new keys of the model.

    Each must halve the cell size or the time step of the one before.
    """


def _parse_budget(data: Any) -> ErrorBudget | Literal[False]:
    """Return the settings from a map of keys, the defaults from a word for true, or False from one for false."""
    if isinstance(data, dict | ErrorBudget):
        return ErrorBudget.model_validate(data)
    if str(data).lower() not in _TRUTH_WORDS:
        raise InputError("write false to turn the budget off, or give it keys, such as 'runs: 12'")
    return ErrorBudget() if _TRUTH_WORDS[str(data).lower()] else False


BudgetOrOff = Annotated[
    ErrorBudget | Literal[False],
    PlainValidator(_parse_budget, json_schema_input_type=ErrorBudget | bool),
    PlainSerializer(lambda budget: budget and budget.plain()),
]


class ErrorBudgetKeys(Section):
    """The key of a study that says how the errors of its mesh and of its fields' truncation are measured."""

    error_budget: BudgetOrOff = ErrorBudget()
    """A few further runs measure the errors of the mesh and of the fields' truncation. `false` turns them off."""

    @property
    def finer_overrides(self) -> list[dict[str, Any]]:
        """The study's own finer models, each as an override of its constants or its model."""
        return (self.error_budget.finer or []) if self.error_budget else []
