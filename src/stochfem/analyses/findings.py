"""What the jobs of a case have found, from which its summary and its report are put together."""

from dataclasses import dataclass
from typing import TypeVar

from pydantic import Field

from stochfem.analyses.field_maps import FieldMap
from stochfem.analyses.field_summary import FieldPicture, FieldSummary
from stochfem.analyses.input_summary import FittedInput
from stochfem.core.cautions import Caution
from stochfem.core.records import Record
from stochfem.models.sketch import Influence, Location, Sketch, StrictBounds

R = TypeVar("R", bound=Record)


class Review(Record):
    """What a problem shows before its design is solved."""

    cautions: list[Caution]
    notes: list[str]
    sketch: Sketch | None
    """The structure in a run at the means."""
    locations: dict[str, Location]
    """Where the components of each vector output lie."""
    round_off: dict[str, float]
    """For each output, the size of a change that is only round-off."""
    influences: list[Influence]
    """Where on the structure each field matters to each output."""
    brackets: dict[str, StrictBounds] = Field(default_factory=dict)
    """Strict bounds on the outputs at the means."""
    unresolved_shares: dict[str, float] = Field(default_factory=dict)
    """The share of each output by which jumps of formulas within the cells can change it."""
    erratic_outputs: list[str] = Field(default_factory=list)
    """The outputs of a solid that its few finer meshes cannot correct, because of irregular cut cells or a jump."""
    smoother_mesh: str | None = None
    """What to write in the study if cut cells make the outputs so rough that more runs may not help a surrogate."""
    own_mesh: Sketch | None = None
    """The mesh of a user's own model, with its named subdomains and boundaries."""
    field_maps: dict[str, FieldMap] = Field(default_factory=dict)
    """Each field on the model's mesh."""
    fitted_inputs: dict[str, FittedInput] = Field(default_factory=dict)
    """The fit of each input that has data."""


@dataclass(frozen=True)
class Findings:
    """The fields, the review, and the results of all the analyses' tasks."""

    fields: dict[str, FieldSummary]
    pictures: dict[str, FieldPicture]
    review: Review
    results: list[Record]

    def all(self, result_type: type[R]) -> list[R]:
        """Return the results of this type, in the order in which their tasks were planned."""
        return [result for result in self.results if isinstance(result, result_type)]

    def one(self, result_type: type[R]) -> R:
        """Return the only result of this type. There must be one."""
        (result,) = self.all(result_type)
        return result
