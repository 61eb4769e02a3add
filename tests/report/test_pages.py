"""The example notebook is executed, and the pages that it makes are opened in a real browser."""

import os
import shutil
from urllib.parse import unquote, urlparse

import nbclient
import nbformat
import pytest
from helpers import ROOT
from playwright.sync_api import sync_playwright

from stochfem.report.pages import replication_page

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    folder, notebook = tmp_path_factory.mktemp("notebook"), nbformat.read(ROOT / "docs" / "footing.ipynb", 4)
    nbclient.execute(notebook, cwd=str(folder), timeout=600)
    return folder / "results", [output for cell in notebook.cells for output in cell.get("outputs", [])]


def test_the_notebook_shows_answers_figures_and_a_variant(executed):
    shown = [output.data for output in executed[1] if output.output_type == "execute_result"]
    assert "settlement above 25" in shown[0]["text/html"]
    assert shown[0]["text/html"].count("<img") == 4
    assert "image/png" in shown[1]
    assert "Sobol" in shown[2]["text/html"]
    # The model is linear in its load.
    assert executed[1][-1].text == "1.20 times the settlement\n"


def test_no_page_has_a_broken_image_or_link_an_error_or_an_overflow(executed):
    results, program = executed[0], shutil.which("chromium") or shutil.which("chromium-browser")
    if not program and not os.environ.get("CI"):
        pytest.skip("this needs chromium on the PATH")
    columns = {
        "source": ["A paper, Table 1"] * 2,
        "status": ["agrees", "differs"],
        "note": [None, "a long cause " * 30],
    }
    (results / "replication.html").write_text(replication_page(columns))
    (results / "replication.csv").touch()
    pages, faults = sorted(results.glob("**/*.html")), []
    assert len(pages) == 5
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=program).new_context(offline=True).new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
        for path, width in ((path, width) for path in pages for width in (1280, 360)):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(path.as_uri())
            page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
            assert page.evaluate("document.documentElement.scrollWidth") <= width, path
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)"), path
            for link in map(urlparse, page.evaluate("[...document.links].map(link => link.href)")):
                assert (results / unquote(link.path)).is_file()
                assert not link.fragment or page.locator(f"#{link.fragment}").count()
    assert faults == []
