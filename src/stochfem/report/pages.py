"""HTML pages. Each is one file that loads nothing else, and every value in it is escaped."""

import base64
from dataclasses import dataclass
from pathlib import Path

import jinja2

from stochfem.report.inputs import describe_model
from stochfem.report.plot import Plot
from stochfem.report.references import references
from stochfem.report.tables import Listing, is_number, short
from stochfem.report.words import answers
from stochfem.study.schema import Study
from stochfem.summary.records import Summary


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
    return pages.get_template(template).render(answers=answers, **values)


def case_page(
    summary: Summary, plots: list[Plot], images: dict[str, bytes], listings: list[Listing], provenance: Provenance
) -> str:
    return _render(
        "case.html",
        summary=summary,
        plots=plots,
        images=images,
        listings=listings,
        references=references(summary, provenance.study),
        model=describe_model(provenance.study),
        **vars(provenance),
    )


def comparison_page(
    summaries: dict[str, Summary], plots: list[Plot], images: dict[str, bytes], listing: Listing
) -> str:
    return _render("variants.html", summaries=summaries, plots=plots, images=images, listing=listing)


def index_page(studies: dict[str, Summary], compared: list[str], replicated: bool) -> str:
    return _render("index.html", studies=studies, compared=compared, replicated=replicated)
