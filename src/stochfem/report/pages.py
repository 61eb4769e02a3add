"""HTML pages. Each is one file that loads nothing else, and every value in it is escaped."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from stochfem.report.plot import Plot
from stochfem.report.references import references
from stochfem.report.tables import Listing, is_number, short
from stochfem.report.words import answers
from stochfem.summary.trust import leading_error


def _render(template: str, **values: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    pages = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    pages.filters |= {"short": short, "embedded": lambda png: "data:image/png;base64," + base64.b64encode(png).decode()}
    pages.tests["numeric"] = is_number
    return pages.get_template(template).render(answers=answers, leading_error=leading_error, **values)


def case_page(
    summary: dict[str, Any],
    plots: list[Plot],
    images: dict[str, bytes],
    listings: list[Listing],
    context: dict[str, Any],
) -> str:
    sources = references(summary, context["design"]["method"], context["correlated"])
    return _render(
        "case.html", summary=summary, plots=plots, images=images, listings=listings, references=sources, **context
    )


def comparison_page(summaries: dict[str, Any], plots: list[Plot], images: dict[str, bytes], listing: Listing) -> str:
    return _render("variants.html", summaries=summaries, plots=plots, images=images, listing=listing)


def index_page(studies: dict[str, Any], replicated: bool) -> str:
    return _render("index.html", studies=studies, replicated=replicated)
