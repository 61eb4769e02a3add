"""The section that says how the errors of the mesh and of the cut fields are measured."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PlainSerializer, PlainValidator

from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import Count, Section

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class ErrorBudget(Section):
    noun: ClassVar[str] = "the error budget"

    runs: Annotated[Count, Field(ge=4, le=1000)] = 12
    """How many of the design's points are solved again on each finer mesh."""
    finer: Annotated[list[dict[str, Any]], Field(max_length=6)] | None = None
    """Overrides of the constants or the model, as a variant has them. Each halves the step of the one before."""


def _validate(data: Any) -> ErrorBudget | Literal[False]:
    if isinstance(data, dict | ErrorBudget):
        return ErrorBudget.model_validate(data)
    if str(data).lower() not in _WORDS:
        raise InputError("write false to turn the budget off, or give it keys, such as 'runs: 12'")
    return _WORDS[str(data).lower()] and ErrorBudget()


BudgetOrOff = Annotated[
    ErrorBudget | Literal[False],
    PlainValidator(_validate, json_schema_input_type=ErrorBudget | bool),
    PlainSerializer(lambda budget: budget and budget.plain()),
]


class ErrorBudgetKeys(Section):
    """The key of a study that says how the errors of its mesh and of its fields' truncation are measured."""

    error_budget: BudgetOrOff = ErrorBudget()
    """The errors of the mesh and of the fields' truncation, from a few further runs. `false` turns it off."""

    @property
    def finer_overrides(self) -> list[dict[str, Any]]:
        """The study's own finer models, each as an override of its constants or its model."""
        return (self.error_budget.finer or []) if self.error_budget else []
