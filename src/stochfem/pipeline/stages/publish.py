"""Rules `report`, `compare`, `index` and `published`: what users open."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from stochfem.analyses.assembly import component_budgets
from stochfem.analyses.summary import VectorOutput
from stochfem.core.digests import digest
from stochfem.core.figures import Plot, render
from stochfem.core.filenames import kept_apart
from stochfem.core.tables import Listing, latex, write_csv
from stochfem.pipeline.replication.comparison import compared_values
from stochfem.pipeline.replication.published import read_published
from stochfem.pipeline.stages.listing import list_all_failed_runs
from stochfem.pipeline.stages.summarising import heading_of, summarised
from stochfem.report.budget_tables import component_table
from stochfem.report.case import case_plots
from stochfem.report.case_tables import case_tables, structure_tables
from stochfem.report.figures.compare import comparison_plots, comparison_table
from stochfem.report.figures.vectors import write_vtu
from stochfem.report.pages import Provenance, case_page, comparison_page, index_page, replication_page
from stochfem.store.contents import Drawn
from stochfem.store.files import replacing, write_text
from stochfem.store.layout import AnswersFolder, CaseFolder, Published, ReviewFolder, Store


def _rendered_once(review: ReviewFolder, units: dict[str, str], plot: Plot) -> dict[str, bytes]:
    """The figures of a model and its fields are the same for every case of a problem, so they are kept."""
    if plot.needs_fit or plot.section not in ("model", "fields"):
        return render(plot)
    kept = review.figure(digest([plot.name, units]))
    if not kept.path.exists():
        kept.write(Drawn(files={suffix: np.frombuffer(data, np.uint8) for suffix, data in render(plot).items()}))
    return {suffix: data.tobytes() for suffix, data in kept.read().files.items()}


def _in_own_files(plots: list[Plot], listings: list[Listing]) -> list[Plot]:
    """Outputs and fields may be called u and U, and a figure's numbers lie among the tables."""
    names = kept_apart([listing.name for listing in listings] + [plot.name for plot in plots])[len(listings) :]
    return [replace(plot, name=name) for plot, name in zip(plots, names, strict=True)]


def _write_parts(
    published: Published, plots: list[Plot], listings: list[Listing], draw: Callable[[Plot], dict[str, bytes]] = render
) -> dict[str, bytes]:
    """Each figure as PNG, PDF and CSV, and each table as CSV and LaTeX. Returns the PNG images by name."""
    for folder in (published.figures, published.tables):
        folder.mkdir(parents=True, exist_ok=True)
    images = {}
    for plot in plots:
        rendered = draw(plot)
        for suffix, data in rendered.items():
            (published.figures / f"{plot.name}.{suffix}").write_bytes(data)
        with (published.tables / f"{plot.name}.csv").open("wb") as file:
            write_csv(file, plot.numbers)
        images[plot.name] = rendered["png"]
    for listing in listings:
        with (published.tables / f"{listing.name}.csv").open("wb") as file:
            write_csv(file, listing.columns)
        (published.tables / f"{listing.name}.tex").write_text(latex(listing), encoding="utf-8")
    return images


def report(path: Path, *points: Path) -> None:
    """Publish a case. `points` are the files of its design and of any validation set."""
    store, case = CaseFolder(path).store, CaseFolder(path).tasks.read()
    study, problem, published = case.study, store.problem(case.problem), store.published(case.name)
    list_all_failed_runs(store, case, points)
    summary, found = summarised(store, case)
    plots = case_plots(summary, found, study.all_units)
    listings = case_tables(summary, study)
    for name, stem in zip(summary.outputs, kept_apart(summary.outputs), strict=True):
        if isinstance(output := summary.outputs[name], VectorOutput):
            listings.append(
                component_table(name, stem, component_budgets(name, output, heading_of(case, found), found))
            )
    if found.review.sketch:
        listings += structure_tables(found.review.sketch)
    plots = _in_own_files(plots, listings)
    draw = partial(_rendered_once, ReviewFolder.of(problem, case.review), study.units)
    images = _write_parts(published, plots, listings, draw)
    for (name, output), stem in zip(summary.outputs.items(), kept_apart(summary.outputs), strict=True):
        if isinstance(output, VectorOutput):
            curves, location = found.answers.curves[name], found.review.locations.get(name)
            write_vtu(published.tables / f"{stem}.vtu", output, curves, location)
    versions = {name: version(name) for name in ("stochfem", "snakemake", "numpy", "scipy", "scikit-fem")}
    provenance = Provenance(study, case.source, case.problem, versions, found.review.notes)
    write_text(published.page, case_page(summary, plots, images, listings, provenance))
    with replacing(published.surrogates) as file:
        file.write(AnswersFolder.of(problem, case.answers).surrogates.read_bytes())
    published.summary.write(summary)


def compare(*paths: Path) -> None:
    """The base case comes first."""
    store, cases = CaseFolder(paths[0]).store, [CaseFolder(path).tasks.read() for path in paths]
    found = {case.variant or "base": summarised(store, case) for case in cases}
    summaries = {name: summary for name, (summary, _) in found.items()}
    curves = {name: findings.answers.curves for name, (_, findings) in found.items()}
    plots, listing = comparison_plots(summaries, curves, cases[0].study.compare), comparison_table(summaries)
    published, plots = store.published(cases[0].name), _in_own_files(plots, [listing])
    images = _write_parts(published, plots, [listing])
    write_text(published.comparison, comparison_page(summaries, plots, images, listing))


def index(page: Path) -> None:
    """Every study in the folder, whichever command ran it."""
    studies = Published(page.parent).inner()
    summaries = {study.path.name: study.summary.read() for study in studies}
    compared = [study.path.name for study in studies if study.comparison.exists()]
    figures = {study.path.name: {path.stem: path for path in study.figures.glob("*.png")} for study in studies}
    write_text(page, index_page(summaries, figures, compared, page.with_name("replication.html").exists()))


def replication(table: Path, *published_files: Path) -> None:
    """Each published file is named after its study."""
    store = Store(table.parent)
    papers = {path.stem: read_published(path) for path in published_files}
    columns = compared_values(papers, lambda name: store.published(name).summary.read())
    write_text(table.with_suffix(".html"), replication_page(columns))
    with replacing(table) as file:
        write_csv(file, columns)
