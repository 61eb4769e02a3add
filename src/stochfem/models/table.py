"""Model `table`: runs that were made elsewhere."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from stochfem.core.errors import StudyStopped
from stochfem.core.schema_blocks import File, Name, Number, Text, one_or_more
from stochfem.models.base import Model, Variables
from stochfem.models.external.spec import PointsSpec
from stochfem.models.protocols import HasRunTable, MayLackGradients, RunTable
from stochfem.models.sample import Sample


class TableSpec(PointsSpec, HasRunTable, MayLackGradients):
    noun: ClassVar[str] = "a table model"

    kind: Literal["table"]
    file: File
    """CSV, xlsx or Dakota's tabular format, with a row for each run. A row without its outputs is a failed run."""
    outputs: Annotated[list[Name], Field(min_length=1), one_or_more(str)]
    columns: dict[Text, Text] = Field(default_factory=dict)
    """The table's heading for an input or an output, where it is not that name."""
    sheet: Text | None = None
    missing: Annotated[list[Number], one_or_more(float)] = Field(default_factory=list)
    """Values that an output has where its run failed, such as -1."""

    def run_table(self) -> RunTable:
        return RunTable(self.file, self.sheet, self.columns, self.missing)

    def why_no_gradients(self, variables: Variables) -> str | None:
        return (
            "a table cannot hold the derivatives by a field; use a python or command model"
            if variables.field_axes
            else None
        )


class TableModel(Model):
    def __init__(self, spec: TableSpec, variables: Variables) -> None:
        """The runs are read with the design, so there is nothing to build."""

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        raise StudyStopped("a table has only its own runs")
