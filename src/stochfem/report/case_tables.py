"""The tables that describe a case's problem: its inputs, its fields and its structure."""

from stochfem.analyses.summary import Summary
from stochfem.analyses.table_cells import record_cells, table_of
from stochfem.core.tables import CaptionedTable, Row, columns_of
from stochfem.models.sketch import Sketch
from stochfem.report.inputs import correlation_rows, field_rows, input_rows
from stochfem.study.schema import Study


def input_tables(summary: Summary, study: Study) -> list[CaptionedTable]:
    """Return the tables of the inputs, of their correlations and of the fields."""
    fields = [{**row, **record_cells(summary.fields[name], "domain")} for name, row in field_rows(study).items()]
    inputs = "The inputs. Moments and quantiles are those after any truncation."
    tables = [
        table_of("inputs", "inputs", inputs, input_rows(study)),
        table_of("correlation", "inputs", "Correlations, joined by a Gaussian copula.", correlation_rows(study)),
        table_of("fields", "fields", "The random fields and their discretisation.", fields),
    ]
    return [table for table in tables if table.columns]


def structure_tables(sketch: Sketch) -> list[CaptionedTable]:
    totals: list[Row] = [
        {"at the means": total.what, "length": total.length, **total.amounts} for total in sketch.totals
    ]
    caption = "The resultant of each load and of each support's reactions."
    if any("water in" in total.amounts for total in sketch.totals):
        caption = "The water that enters at each boundary."
    fillings = columns_of([dict(one) for one in sketch.fillings])
    materials = CaptionedTable("materials", "model", "The extent of each material.", fillings)
    return [CaptionedTable("loads", "model", caption, columns_of(totals)), materials] if totals else [materials]
