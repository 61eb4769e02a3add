"""HTML pages. Each is one file that loads nothing else, and every value in it is escaped."""

import base64
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import jinja2

from stochfem.analyses.summary import Summary
from stochfem.analyses.table import ANALYSES
from stochfem.core.figures import Plot
from stochfem.core.tables import CaptionedTable, Columns, Row, columns_of, format_cell, is_number
from stochfem.numerics.surrogates.narx import NarxFit
from stochfem.numerics.surrogates.vector import Fit, VectorFit
from stochfem.report.inputs import describe_model
from stochfem.report.overview import case_overview
from stochfem.report.references import references
from stochfem.report.updated_answers import updated_answers
from stochfem.report.updated_overview import updated_overview
from stochfem.study.schema import Study

# A notebook shows these kinds of figure, for this many of the first outputs.
_NOTEBOOK_FIGURES = ("density", "profile", "sobol", "exceedance", "budget")
_NOTEBOOK_OUTPUTS = 3
_NOTEBOOK_UPDATING_FIGURES = ("readings_and_predictions", "posterior_outputs", "posterior_inputs")
# The most Sobol' indices that the view of a surrogate lists.
_MAX_LISTED_INDICES = 10


@dataclass(frozen=True)
class Provenance:
    """What a case came from, which its report shows so that it can be reproduced."""

    study: Study
    source: str
    """The text of the study file."""
    key: str
    """The hash under which the case's runs are stored."""
    versions: dict[str, str]
    """The version of each package, by its name."""
    notes: list[str]
    """The messages that need no action, such as which rows of the user's tables were skipped."""


def _data_url(png: bytes) -> str:
    """Return a PNG image as a data URL, with which a page holds the image itself."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _render(template: str, **values: object) -> str:
    """Return the HTML of the named file in the folder `templates`, filled with these values."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters |= {"short": format_cell, "embedded": _data_url}
    environment.tests["numeric"] = is_number
    return environment.get_template(template).render(
        case_overview=case_overview, updated_overview=updated_overview, updated_answers=updated_answers, **values
    )


def case_page(
    summary: Summary,
    plots: list[Plot],
    images: dict[str, bytes],
    listings: list[CaptionedTable],
    provenance: Provenance,
) -> str:
    """Return the HTML of a case's report. `images` holds each plot's PNG by its name, and `listings` are the tables."""
    return _render(
        "case.html",
        summary=summary,
        plots=plots,
        images=images,
        listings=listings,
        sections=[section for analysis in ANALYSES for section in analysis.report_sections],
        references=references(summary, provenance.study),
        model=describe_model(provenance.study),
        **vars(provenance),
    )


def comparison_page(
    summaries: dict[str, Summary], plots: list[Plot], images: dict[str, bytes], listing: CaptionedTable
) -> str:
    """Return the HTML of the page that compares a study's variants, whose summaries are given by their names."""
    return _render("variants.html", summaries=summaries, plots=plots, images=images, listing=listing)


def _cover_picture(summary: Summary, figures: Mapping[str, Path]) -> bytes | None:
    """Return the PNG that stands for a study on the index: its mesh, or else an output's first density or profile."""
    output_figures = [f"{kind}_{output}" for output in summary.outputs for kind in ("density", "profile")]
    for name in ("mesh", *output_figures):
        if name in figures:
            return figures[name].read_bytes()
    return None


def index_page(
    studies: Mapping[str, Summary], figures: dict[str, dict[str, Path]], compared: list[str], replicated: bool
) -> str:
    """Return the HTML of the index page, which has a card with the main answers of each study.

    `figures` holds each study's PNG files by name. The studies in `compared` get a link to the page of their variants.
    With `replicated`, the index links to the page of the replication.
    """
    pictures = {study: _cover_picture(summary, figures[study]) for study, summary in studies.items()}
    return _render("index.html", studies=studies, pictures=pictures, compared=compared, replicated=replicated)


def _replication_table(rows: Iterable[Row]) -> CaptionedTable:
    """Return rows of replication.csv as a table without a caption."""
    return CaptionedTable("replication", "", "", columns_of(list(rows)))


def replication_page(columns: Columns) -> str:
    """Return the HTML of the page that compares computed with published values, from the columns of replication.csv."""
    rows: list[Row] = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    rows_by_paper: dict[str, list[Row]] = {}
    for row in rows:
        # A source is a paper and, after the last comma, a place in it.
        source = str(row["source"])
        paper = source.rpartition(", ")[0] or source
        rows_by_paper.setdefault(paper, []).append(row)
    return _render(
        "replication.html",
        tallies={paper: Counter(row["status"] for row in paper_rows) for paper, paper_rows in rows_by_paper.items()},
        differing=_replication_table({**row, "status": None} for row in rows if row["status"] == "differs"),
        papers={paper: _replication_table(paper_rows) for paper, paper_rows in rows_by_paper.items()},
    )


def notebook_view(summary: Summary, figures: Mapping[str, Path]) -> str:
    """Return the HTML that a notebook shows for a case: its answers, and the main figures of its first outputs."""
    outputs = list(summary.outputs)[:_NOTEBOOK_OUTPUTS]
    names = [f"{kind}_{output}" for output in outputs for kind in _NOTEBOOK_FIGURES]
    names = [*_NOTEBOOK_UPDATING_FIGURES, *names]
    images = {name: figures[name].read_bytes() for name in names if name in figures}
    return _render("notebook.html", summary=summary, images=images)


def surrogate_view(fit: Fit | NarxFit) -> str:
    """Return the HTML that a notebook shows for a surrogate: its moments, errors and largest Sobol' indices.

    For a NARX model, it lists only the histories.
    """
    if isinstance(fit, NarxFit):
        rows: list[Row] = [{"history": name} for name in fit.structure.equations]
        return _render("surrogate.html", listings=[CaptionedTable("", "", "A NARX model.", columns_of(rows))])
    if isinstance(fit, VectorFit):
        moments: Row = {"components": len(fit.centre), "largest std": float(fit.std.max())}
    else:
        moments = {"mean": fit.mean, "std": fit.std}
    facts: Row = {
        **moments,
        "method": fit.details.method,
        "terms": fit.details.terms,
        "cross-validation error": fit.error.cv,
        "share of the error in a tail": fit.error.tail,
        "validation error": fit.error.validation,
    }
    sobol = fit.sobol(aggregated=True) if isinstance(fit, VectorFit) else fit.sobol()
    leading = sorted(sobol.total, key=lambda name: -(sobol.total[name] or 0))[:_MAX_LISTED_INDICES]
    indices: list[Row] = [{"input": name, "first": sobol.first[name], "total": sobol.total[name]} for name in leading]
    listings = [
        CaptionedTable("", "", "A polynomial chaos.", columns_of([facts])),
        CaptionedTable("", "", "The largest Sobol' indices, first-order and total.", columns_of(indices)),
    ]
    return _render("surrogate.html", listings=listings)
