"""Rules `report`, `compare`, `index` and `published`: what users open."""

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
from stochfem.pipeline.stages.listing import list_all_failed_runs
from stochfem.pipeline.stages.summarising import summarised
from stochfem.report.case import case_content
from stochfem.report.figures.compare import comparison_plots, comparison_table
from stochfem.report.pages import Provenance, case_page, comparison_page, index_page, replication_page
from stochfem.store.contents import Drawn
from stochfem.store.designs import read_design
from stochfem.store.files import replacing, write_text
from stochfem.store.layout import CaseFolder, PointsFile, Published, ReviewFolder, Store
from stochfem.store.problems import StoredProblem
from stochfem.store.surrogates import read_fits, write_fits
from stochfem.store.tasks import CaseTasks


def _rendered_once(review: ReviewFolder, units: dict[str, str], plot: Plot) -> dict[str, bytes]:
    """The figures of a model and its fields are the same for every case of a problem, so they are kept."""
    if plot.needs_fit or plot.section not in ("model", "fields"):
        return render(plot)
    kept = review.figure(digest([plot.name, units]))
    if not kept.path.exists():
        kept.write(Drawn(files={suffix: np.frombuffer(data, np.uint8) for suffix, data in render(plot).items()}))
    return {suffix: data.tobytes() for suffix, data in kept.read().files.items()}


def _in_own_files(plots: list[Plot], listings: list[CaptionedTable]) -> list[Plot]:
    """Outputs and fields may be called u and U, and a figure's numbers lie among the tables."""
    names = unique_file_names([listing.name for listing in listings] + [plot.name for plot in plots])[len(listings) :]
    return [replace(plot, name=name) for plot, name in zip(plots, names, strict=True)]


def _write_parts(
    published: Published,
    plots: list[Plot],
    listings: list[CaptionedTable],
    draw: Callable[[Plot], dict[str, bytes]] = render,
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
    """Publish a case. `points` are the files of its design and of any validation set."""
    store = CaseFolder(path).store
    case = CaseFolder(path).tasks.read()
    published = store.published(case.name)
    list_all_failed_runs(store, case, points)
    summary, findings = summarised(store, case)
    content = case_content(summary, findings, case.study)
    plots = _in_own_files(content.figures, content.tables)
    draw = partial(_rendered_once, ReviewFolder.of(store.problem(case.problem), case.review), case.study.units)
    images = _write_parts(published, plots, content.tables, draw)
    for name, write in content.files.items():
        write(published.tables / name)
    versions = {name: version(name) for name in ("stochfem", "snakemake", "numpy", "scipy", "scikit-fem")}
    provenance = Provenance(case.study, case.source, case.problem, versions, findings.review.notes)
    write_text(published.page, case_page(summary, plots, images, content.tables, provenance))
    _publish_surrogates(store, case, points)
    published.summary.write(summary)


def compare(*paths: Path) -> None:
    """The base case comes first."""
    store, cases = CaseFolder(paths[0]).store, [CaseFolder(path).tasks.read() for path in paths]
    found = {case.variant or "base": summarised(store, case) for case in cases}
    summaries: dict[str, Summary] = {name: summary for name, (summary, _) in found.items()}
    curves = {name: findings.one(CaseAnswers).curves for name, (_, findings) in found.items()}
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
