"""The stages of the rules `report`, `compare`, `index` and `published`, which write the files that users open."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from stochfem.analyses.statistics.records import CaseAnswers
from stochfem.analyses.statistics.task import with_validation_errors
from stochfem.analyses.summary import Summary
from stochfem.core.digests import digest
from stochfem.core.figures import Plot, render
from stochfem.core.filenames import unique_file_names
from stochfem.core.tables import CaptionedTable, latex, write_csv
from stochfem.pipeline.replication.comparison import compared_values
from stochfem.pipeline.replication.published import read_published
from stochfem.pipeline.stages.listing import list_all_failed_runs, list_posterior
from stochfem.pipeline.stages.summarising import summary_and_findings
from stochfem.report.case import case_content
from stochfem.report.figures.compare import comparison_plots, comparison_table
from stochfem.report.pages import Provenance, case_page, comparison_page, index_page, replication_page
from stochfem.store.contents import RenderedFigure
from stochfem.store.designs import read_design
from stochfem.store.fields import publish_fields
from stochfem.store.files import replacing, write_text
from stochfem.store.layout import CaseFolder, PointsFile, Published, ReviewFolder, Store
from stochfem.store.problems import StoredProblem
from stochfem.store.surrogates import read_fits, write_fits
from stochfem.store.tasks import CaseTasks


def _render_or_reuse(review: ReviewFolder, units: dict[str, str], plot: Plot) -> dict[str, bytes]:
    """Return a figure's bytes by file suffix, from the store if the figure shows only the model or its fields.

    Such figures are the same for every case of a problem, so they are rendered once and kept beside its review.
    """
    if plot.needs_fit or plot.section not in ("model", "fields"):
        return render(plot)
    stored = review.figure(digest([plot.name, units]))
    if not stored.path.exists():
        files = {suffix: np.frombuffer(data, np.uint8) for suffix, data in render(plot).items()}
        stored.write(RenderedFigure(files=files))
    return {suffix: data.tobytes() for suffix, data in stored.read().files.items()}


def _give_unique_names(plots: list[Plot], tables: list[CaptionedTable]) -> list[Plot]:
    """Return the plots, renamed where their file names would clash with each other's or with a table's.

    Outputs may be called u and U, which some disks do not tell apart, and a figure's numbers are stored among the
    tables.
    """
    all_names = unique_file_names([table.name for table in tables] + [plot.name for plot in plots])
    plot_names = all_names[len(tables) :]
    return [replace(plot, name=name) for plot, name in zip(plots, plot_names, strict=True)]


def _write_figures_and_tables(
    published: Published,
    plots: list[Plot],
    tables: list[CaptionedTable],
    draw: Callable[[Plot], dict[str, bytes]] = render,
) -> dict[str, bytes]:
    """Write each figure as PNG, PDF and CSV, and each table as CSV and LaTeX. Return the PNG images by name."""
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
    for table in tables:
        with (published.tables / f"{table.name}.csv").open("wb") as file:
            write_csv(file, table.columns)
        (published.tables / f"{table.name}.tex").write_text(latex(table), encoding="utf-8")
    return images


def _publish_surrogates(store: Store, case: CaseTasks, points: tuple[Path, ...]) -> None:
    """Write the case's surrogates.npz: its last fit, with its errors on any validation runs."""
    problem = StoredProblem(store.problem(case.problem))
    fitted = problem.folder.fits(case.growth)[-1].surrogates
    path = store.published(case.name).surrogates
    if case.validation:
        validation = read_design(PointsFile(points[1]), case.validation.size)
        write_fits(path, problem.spec, problem.terms, with_validation_errors(read_fits(fitted), validation))
    else:
        with replacing(path) as file:
            file.write(fitted.read_bytes())


def report(path: Path, *points: Path) -> None:
    """Write the summary, page, figures, tables, surrogates and fields of the case whose stored folder is `path`.

    `points` are the points files of its design and of any validation set.
    """
    store = CaseFolder(path).store
    case = CaseFolder(path).tasks.read()
    published = store.published(case.name)
    list_all_failed_runs(store, case, points)
    summary, findings = summary_and_findings(store, case)
    content = case_content(summary, findings, case.study)
    plots = _give_unique_names(content.figures, content.tables)
    review = ReviewFolder.of(store.problem(case.problem), case.review)
    draw = partial(_render_or_reuse, review, case.study.units)
    images = _write_figures_and_tables(published, plots, content.tables, draw)
    for name, write in content.files.items():
        write(published.tables / name)
    versions = {name: version(name) for name in ("stochfem", "snakemake", "numpy", "scipy", "scikit-fem")}
    notes = [*findings.review.notes, *case.study.notes_on_readings]
    provenance = Provenance(case.study, case.source, case.problem, versions, notes)
    write_text(published.page, case_page(summary, plots, images, content.tables, provenance))
    _publish_surrogates(store, case, points)
    publish_fields(published.fields, store.problem(case.problem).fields, case.study.problem())
    list_posterior(store, case, findings)
    published.summary.write(summary)


def compare(*paths: Path) -> None:
    """Write variants.html, which sets the cases of a study side by side, with its figures and its table.

    `paths` are the folders of the cases in the store. The base case comes first.
    """
    store = CaseFolder(paths[0]).store
    cases = [CaseFolder(path).tasks.read() for path in paths]
    base_case = cases[0]
    summaries: dict[str, Summary] = {}
    curves = {}
    for case in cases:
        name = case.variant or "base"
        summaries[name], findings = summary_and_findings(store, case)
        curves[name] = findings.one(CaseAnswers).curves
    plots = comparison_plots(summaries, curves, base_case.study.compare)
    table = comparison_table(summaries)
    plots = _give_unique_names(plots, [table])
    published = store.published(base_case.name)
    images = _write_figures_and_tables(published, plots, [table])
    write_text(published.comparison, comparison_page(summaries, plots, images, table))


def index(page: Path) -> None:
    """Write the page that shows every study in the results folder, whichever command ran it."""
    studies = Published(page.parent).subfolders()
    summaries = {study.path.name: study.summary.read() for study in studies}
    compared = [study.path.name for study in studies if study.comparison.exists()]
    figures = {study.path.name: {path.stem: path for path in study.figures.glob("*.png")} for study in studies}
    has_replication = page.with_name("replication.html").exists()
    write_text(page, index_page(summaries, figures, compared, has_replication))


def replication(table: Path, *published_files: Path) -> None:
    """Write the CSV file `table`, which sets each published value beside ours, and an HTML page of the same name.

    Each of the `published_files` is named after its study.
    """
    store = Store(table.parent)
    papers = {path.stem: read_published(path) for path in published_files}
    columns = compared_values(papers, lambda name: store.published(name).summary.read())
    write_text(table.with_suffix(".html"), replication_page(columns))
    with replacing(table) as file:
        write_csv(file, columns)
