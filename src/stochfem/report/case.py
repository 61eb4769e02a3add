"""Which figures a case gets."""

from stochfem.analyses.findings import Findings
from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.summary import Output, Summary, VectorOutput, varies
from stochfem.core.figures import Plot
from stochfem.models.sketch import Location
from stochfem.report.budget_tables import has_corrections
from stochfem.report.figures import outputs as figures
from stochfem.report.figures.budget import budget_plot
from stochfem.report.figures.fields import FieldFigures
from stochfem.report.figures.fragility import fragility_curves, fragility_plot
from stochfem.report.figures.histories import trajectory_plots
from stochfem.report.figures.influence import influence_plot
from stochfem.report.figures.learning import learning_plots
from stochfem.report.figures.mechanisms import mechanism_plots
from stochfem.report.figures.structure import ModelFigures
from stochfem.report.figures.vectors import VectorFigures
from stochfem.report.figures.worth import worth_plot


def _distribution_plots(name: str, output: Output, curves: Curves, location: Location | None) -> list[Plot]:
    if isinstance(output, VectorOutput):
        plots, where = VectorFigures(name, output, curves, location).plots(), " at the component that varies most"
    else:
        plots, where = [figures.density_plot(name, output, curves.density)] if curves.density else [], ""
    if curves.predicted:
        plots.append(figures.predicted_plot(name, output.unit, curves.predicted, where))
    if fragilities := fragility_curves(output):
        plots.append(fragility_plot(name, fragilities))
    return plots


def _sensitivity_plots(name: str, output: Output, curves: Curves, units: dict[str, str]) -> list[Plot]:
    if (sobol := output.sobol) is None:
        return []
    plots = [figures.indices_plot(name, sobol, ", over all components" if isinstance(output, VectorOutput) else "")]
    if sobol.groups:
        plots.append(figures.group_indices_plot(name, sobol.groups))
    if sobol.modes:
        plots.append(figures.mode_indices_plot(name, sobol.modes))
    if curves.effects:
        plots.append(figures.effects_plot(name, curves.effects, units))
    return plots


def case_plots(summary: Summary, found: Findings, units: dict[str, str]) -> list[Plot]:
    plots = []
    if found.review.sketch:
        plots += ModelFigures(found.review.sketch, units).plots()
        plots += [influence_plot(one, found.review.sketch) for one in found.review.influences]
        plots += mechanism_plots(found.review.sketch, found.answers.failures)
    if found.answers.trajectories:
        plots += trajectory_plots(found.answers.trajectories, units)
    sketch = found.review.sketch
    outlines = sketch.outlines() if found.pictures and sketch and sketch.triangles is not None else []
    for name, picture in found.pictures.items():
        plots += FieldFigures(name, picture, units.get(name), outlines).plots()
    for name, output in summary.outputs.items():
        curves = found.answers.curves[name]
        if varies(output):
            plots += _distribution_plots(name, output, curves, found.review.locations.get(name))
            plots += _sensitivity_plots(name, output, curves, units)
        if not isinstance(output, VectorOutput):
            for field, best in output.next_observation.items():
                if best.is_worthwhile and best.trusted:
                    plots.append(worth_plot(name, field, curves.worth[field], best, found.pictures[field].observations))
        if has_corrections(output):
            plots.append(budget_plot(name, output))
        if not varies(output):
            continue
        events = [event for event in output.probabilities if event.pf]
        if len(events) > len({event.side for event in events}):
            plots.append(figures.exceedance_plot(name, output.unit, events))
        if output.history and summary.runs.target_error:
            plots.append(figures.growth_plot(name, output.history, summary.runs.target_error))
        records = [record for record in output.reliability if record.beta is not None]
        if len({record.threshold for record in records}) > 1:
            plots.append(figures.reliability_plot(name, output.unit, records))
    for name in dict.fromkeys(entry.output for entry in found.reliability):
        plots += learning_plots(name, [e.learning for e in found.reliability if e.output == name and e.learning])
    return plots
