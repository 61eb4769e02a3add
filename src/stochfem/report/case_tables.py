"""The tables that describe a case's problem: its inputs, its fields and its structure."""

from stochfem.analyses.summary import Summary
from stochfem.analyses.table_cells import record_cells, table_of
from stochfem.core.tables import CaptionedTable, Row, columns_of
from stochfem.models.sketch import Sketch
from stochfem.report.inputs import copula_rows, correlation_rows, field_rows, input_rows
from stochfem.study.schema import Study


def input_tables(summary: Summary, study: Study) -> list[CaptionedTable]:
    """Return the tables of the inputs, of their dependence and of the fields."""
    fields = [{**row, **record_cells(summary.fields[name], "domain")} for name, row in field_rows(study).items()]
    caption = "The inputs. The mean, the std and the quantiles are those after any truncation."
    tables = [
        table_of("inputs", "inputs", caption, input_rows(study)),
        table_of("correlation", "inputs", "The correlations (Gaussian copula).", correlation_rows(study)),
        table_of("copulas", "inputs", "The copulas, each with Kendall's tau.", copula_rows(study)),
        table_of("fields", "fields", "The random fields and their discretisation.", fields),
    ]
    return [table for table in tables if table.columns]


def structure_tables(sketch: Sketch) -> list[CaptionedTable]:
    """Return the table of the resultant loads and reactions (or flows), if any, and the table of the materials."""
    totals: list[Row] = [
        {"at the means": total.what, "length": total.length, "area": total.area, **total.amounts}
        for total in sketch.totals
    ]
    caption = "The resultant of each load and of each support's reactions."
    if any("water in" in total.amounts for total in sketch.totals):
        caption = "The water that enters at each boundary."
    extents = columns_of([dict(extent) for extent in sketch.fillings])
    size = "volume" if "volume" in extents else "area or the length"
    materials = CaptionedTable("materials", "model", f"The {size} of each material.", extents)
    return [CaptionedTable("loads", "model", caption, columns_of(totals)), materials] if totals else [materials]
