"""Which figures and tables a case gets: those of its problem, and those of each analysis."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import ReportPart
from stochfem.analyses.summary import Summary
from stochfem.analyses.updating.records import Posterior, UpdatedSummary
from stochfem.analyses.vtu import write_vtu
from stochfem.core.figures import Plot
from stochfem.core.filenames import unique_file_names
from stochfem.numerics.fem.mesh import Mesh
from stochfem.report.case_tables import input_tables, structure_tables
from stochfem.report.figures.bodies import own_mesh_plot, solid_field_plot
from stochfem.report.figures.fields import FieldFigures
from stochfem.report.figures.influence import influence_plot
from stochfem.report.figures.probability_paper import probability_paper_plot
from stochfem.report.figures.structure import model_figures
from stochfem.report.figures.updated_fields import UpdatedFieldFigures
from stochfem.study.schema import Study


def _problem_figures(summary: Summary, findings: Findings, units: dict[str, str]) -> list[Plot]:
    """Return the figures of the structure and of the fields, with those of any updated fields."""
    plots = []
    sketch = findings.review.sketch
    if sketch:
        plots += model_figures(sketch, units).plots()
        plots += [influence_plot(influence, sketch) for influence in findings.review.influences]
    own_mesh = findings.review.own_mesh
    if own_mesh:
        plots.append(own_mesh_plot(own_mesh))
    body = sketch or own_mesh
    outlines = body.outlines() if findings.pictures and body and body.triangles is not None else []
    solid = Mesh(body.points, body.cells) if body and body.cells else None
    updated = summary.updated if isinstance(summary, UpdatedSummary) else None
    for name, picture in findings.pictures.items():
        if updated:
            moments = findings.one(Posterior).field_moments[name]
            figures = UpdatedFieldFigures(name, picture, moments, units.get(name), outlines, solid)
            plots.append(figures.before_and_after(updated.trusted))
        plots += FieldFigures(name, picture, units.get(name), outlines, solid).plots()
        field_map = findings.review.field_maps.get(name)
        # In a built-in model, a field with fewer axes may be the level of a layer, which fills no volume.
        if solid and field_map and (own_mesh or len(picture.axes) == 3) and np.isfinite(field_map.values).any():
            plots.append(solid_field_plot(name, units.get(name), field_map))
    return plots


def _data_figures(summary: Summary, study: Study) -> list[Plot]:
    """Return the probability paper of each input that is fitted to data."""
    plots = []
    for name, fit in study.data_fits.items():
        unit = study.inputs[name].unit or study.data_inputs[name].unit
        plots.append(probability_paper_plot(name, unit, fit, summary.fitted_inputs[name]))
    return plots


def _field_files(summary: Summary, findings: Findings) -> dict[str, Callable[[Path], None]]:
    """Return the function that writes each field's VTU file, by a name that no output's file has."""
    maps = findings.review.field_maps
    stems = unique_file_names([*summary.outputs, *(f"field_{name}" for name in maps)])[len(summary.outputs) :]
    files: dict[str, Callable[[Path], None]] = {}
    for stem, (name, field_map) in zip(stems, maps.items(), strict=True):
        arrays = field_map.columns()
        for posterior in findings.all(Posterior):
            on_mesh = posterior.field_moments[name].on_mesh
            if on_mesh is not None:
                arrays |= {"updated mean": on_mesh[0], "updated std": on_mesh[1]}
        files[f"{stem}.vtu"] = partial(write_vtu, arrays=arrays, location=field_map.location)
    return files


def case_content(summary: Summary, findings: Findings, study: Study) -> ReportPart:
    """Return all the figures, tables and further files of a case. A table without rows is left out."""
    content = ReportPart(_problem_figures(summary, findings, study.all_units), input_tables(summary, study))
    content.figures += _data_figures(summary, study)
    content.files |= _field_files(summary, findings)
    if findings.review.sketch:
        content.tables += structure_tables(findings.review.sketch)
    for analysis in study.analyses():
        part = analysis.report(summary, findings)
        content.figures += part.figures
        content.tables += [table for table in part.tables if table.columns]
        content.files |= part.files
    return content
