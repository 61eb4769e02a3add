"""Model `table`: runs that were made elsewhere."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from stochfem.core.assumptions import Unchecked
from stochfem.core.errors import StudyStopped
from stochfem.core.schema_blocks import File, Name, Number, Text, one_or_more
from stochfem.models.base import Model, Variables
from stochfem.models.external.spec import PointsSpec
from stochfem.models.protocols import HasRunTable, MayLackGradients, RunTable
from stochfem.models.sample import Sample


class TableSpec(PointsSpec, HasRunTable, MayLackGradients):
    """A table of runs that were made elsewhere, in place of a model that can solve."""

    noun: ClassVar[str] = "a table model"

    kind: Literal["table"]
    file: File
    """The table: CSV, xlsx or Dakota's tabular format, with a row for each run. A row without outputs has failed."""
    outputs: Annotated[list[Name], Field(min_length=1), one_or_more(str)]
    """The names of the outputs, each of which is a column of the table."""
    columns: dict[Text, Text] = Field(default_factory=dict)
    """The table's heading for each input or output that the table does not call by the study's name."""
    sheet: Text | None = None
    """The sheet to read, if the file is a workbook."""
    missing: Annotated[list[Number], one_or_more(float)] = Field(default_factory=list)
    """The values, such as -1, that stand in an output's column where a run has failed."""

    def run_table(self) -> RunTable:
        """Return the table's file, with the sheet, the headings and the missing values by which it is read."""
        return RunTable(self.file, self.sheet, self.columns, self.missing)

    def why_no_gradients(self, variables: Variables) -> str | None:
        """Return why the table has no gradients if the study has a field, and else None."""
        if variables.field_axes:
            return "a table cannot hold the derivatives by a field; use a python or command model"
        return None

    def unchecked_assumptions(self) -> list[Unchecked]:
        """Return what this model takes to be true and cannot check."""
        return [Unchecked.CONVERGED_SOLVER]


class TableModel(Model):
    """A stand-in for the model whose runs a table holds. It cannot make new runs."""

    def __init__(self, spec: TableSpec, variables: Variables) -> None:
        """Build nothing, since the table's runs are read with the design."""

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Raise StudyStopped, since a table cannot solve at new inputs."""
        raise StudyStopped("a table has only its own runs")
