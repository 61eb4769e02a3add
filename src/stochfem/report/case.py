"""Which figures and tables a case gets: those of its problem, and those of each analysis."""

from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import ReportPart
from stochfem.analyses.summary import Summary
from stochfem.core.figures import Plot
from stochfem.report.case_tables import input_tables, structure_tables
from stochfem.report.figures.fields import FieldFigures
from stochfem.report.figures.influence import influence_plot
from stochfem.report.figures.structure import model_figures
from stochfem.study.schema import Study


def _problem_figures(findings: Findings, units: dict[str, str]) -> list[Plot]:
    """Return the figures of the structure and of the fields."""
    plots = []
    sketch = findings.review.sketch
    if sketch:
        plots += model_figures(sketch, units).plots()
        plots += [influence_plot(influence, sketch) for influence in findings.review.influences]
    outlines = sketch.outlines() if findings.pictures and sketch and sketch.triangles is not None else []
    for name, picture in findings.pictures.items():
        plots += FieldFigures(
            name, picture, units.get(name), outlines, is_in_solid=bool(sketch and sketch.cells)
        ).plots()
    return plots


def case_content(summary: Summary, findings: Findings, study: Study) -> ReportPart:
    """Return all the figures, tables and further files of a case. A table without rows is left out."""
    content = ReportPart(_problem_figures(findings, study.all_units), input_tables(summary, study))
    if findings.review.sketch:
        content.tables += structure_tables(findings.review.sketch)
    for analysis in study.analyses():
        part = analysis.report(summary, findings)
        content.figures += part.figures
        content.tables += [table for table in part.tables if table.columns]
        content.files |= part.files
    return content
