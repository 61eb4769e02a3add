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
from stochfem.core.tables import CaptionedTable, Columns, Row, columns_of, is_number, short
from stochfem.numerics.surrogates.narx import NarxFit
from stochfem.numerics.surrogates.vector import Fit, VectorFit
from stochfem.report.inputs import describe_model
from stochfem.report.overview import glance
from stochfem.report.references import references
from stochfem.study.schema import Study


@dataclass(frozen=True)
class Provenance:
    """What a case came from: its study, the text of the file, the key of its runs and the packages' versions.

    `notes` say what was left out of its tables.
    """

    study: Study
    source: str
    key: str
    versions: dict[str, str]
    notes: list[str]


def _render(template: str, **values: object) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    pages = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    pages.filters |= {"short": short, "embedded": lambda png: "data:image/png;base64," + base64.b64encode(png).decode()}
    pages.tests["numeric"] = is_number
    return pages.get_template(template).render(glance=glance, **values)


def case_page(
    summary: Summary,
    plots: list[Plot],
    images: dict[str, bytes],
    listings: list[CaptionedTable],
    provenance: Provenance,
) -> str:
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
    return _render("variants.html", summaries=summaries, plots=plots, images=images, listing=listing)


def _first(names: Iterable[str], figures: Mapping[str, Path]) -> list[str]:
    return [name for name in names if name in figures][:1]


def index_page(
    studies: Mapping[str, Summary], figures: dict[str, dict[str, Path]], compared: list[str], replicated: bool
) -> str:
    """`figures` are each study's PNG files by name."""
    pictures = {}
    for study, summary in studies.items():
        main = [f"{kind}_{name}" for name in summary.outputs for kind in ("density", "profile")]
        for name in _first(["mesh", *main], figures[study]):
            pictures[study] = figures[study][name].read_bytes()
    return _render("index.html", studies=studies, pictures=pictures, compared=compared, replicated=replicated)


def replication_page(columns: Columns) -> str:
    rows: list[Row] = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    papers: dict[str, list[Row]] = {}
    for row in rows:
        papers.setdefault(str(row["source"]).rpartition(", ")[0] or str(row["source"]), []).append(row)

    def listing(chosen: Iterable[Row]) -> CaptionedTable:
        return CaptionedTable("replication", "", "", columns_of(list(chosen)))

    return _render(
        "replication.html",
        tallies={paper: Counter(row["status"] for row in own) for paper, own in papers.items()},
        differing=listing({**row, "status": None} for row in rows if row["status"] == "differs"),
        papers={paper: listing(own) for paper, own in papers.items()},
    )


def notebook_view(summary: Summary, figures: Mapping[str, Path]) -> str:
    """The answers, with the main figures of the first outputs."""
    kinds = ("density", "profile", "sobol", "exceedance", "budget")
    names = [name for output in list(summary.outputs)[:3] for kind in kinds if (name := f"{kind}_{output}") in figures]
    return _render("notebook.html", summary=summary, images={name: figures[name].read_bytes() for name in names})


def surrogate_view(fit: Fit | NarxFit) -> str:
    if isinstance(fit, NarxFit):
        rows: list[Row] = [{"history": name} for name in fit.structure.equations]
        return _render("surrogate.html", listings=[CaptionedTable("", "", "A NARX model.", columns_of(rows))])
    if isinstance(fit, VectorFit):
        head: Row = {"components": len(fit.centre), "largest std": float(fit.std.max())}
    else:
        head = {"mean": fit.mean, "std": fit.std}
    errors = {"cross-validation error": fit.error.cv, "its share in a tail": fit.error.tail}
    errors |= {"validation error": fit.error.validation}
    facts = columns_of([{**head, "method": fit.details.method, "terms": fit.details.terms, **errors}])
    sobol = fit.sobol(aggregated=True) if isinstance(fit, VectorFit) else fit.sobol()
    leading = sorted(sobol.total, key=lambda name: -(sobol.total[name] or 0))[:10]
    shares = columns_of([{"input": name, "first": sobol.first[name], "total": sobol.total[name]} for name in leading])
    listings = [
        CaptionedTable("", "", "A polynomial chaos.", facts),
        CaptionedTable("", "", "The largest Sobol' indices.", shares),
    ]
    return _render("surrogate.html", listings=listings)
