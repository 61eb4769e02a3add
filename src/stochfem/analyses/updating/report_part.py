"""Which figures and tables a case gets from updating. The package `report` adds the maps of the fields."""

from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import ReportPart, ReportSection, Setup
from stochfem.analyses.statistics.records import CaseAnswers
from stochfem.analyses.summary import Summary, VectorOutput, varies
from stochfem.analyses.updating import figures
from stochfem.analyses.updating.figure_style import DETAILS
from stochfem.analyses.updating.measurements import Measurement, error_units
from stochfem.analyses.updating.reading_figures import ReadingPanels, readings_plot, residual_plots
from stochfem.analyses.updating.records import Posterior, UpdatedSummary
from stochfem.analyses.updating.tables import updating_tables

DETAILS_SECTION = ReportSection(DETAILS, "Updating: quantiles, probabilities and readings")


def report_part(summary: Summary, findings: Findings, setup: Setup, measurements: list[Measurement]) -> ReportPart:
    """Return the figures and tables of the updated answers, or none if the study does not update."""
    updated = summary.updated if isinstance(summary, UpdatedSummary) else None
    if updated is None:
        return ReportPart()
    posterior = findings.one(Posterior)
    locations = findings.review.locations
    units = {**setup.units, **error_units(measurements, setup.units)}
    plots = [
        readings_plot(updated, ReadingPanels(updated, setup, locations).panels()),
        *residual_plots(updated),
        *figures.output_plots(updated, posterior, findings.one(CaseAnswers).curves, units),
        *figures.input_plots(updated, posterior, units),
        *figures.pair_plots(updated, posterior, units),
    ]
    for name, output in updated.outputs.items():
        prior = summary.outputs[name]
        if isinstance(prior, VectorOutput) and varies(prior):
            plots.append(figures.vector_plot(name, prior, output, locations.get(name)))
    return ReportPart(plots, updating_tables(updated, summary, units))
