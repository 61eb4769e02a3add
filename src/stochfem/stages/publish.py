"""Rules `report`, `compare` and `index`: what users open."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.planning.plan import code_digest, results_of
from stochfem.report.case import case_plots, case_tables
from stochfem.report.compare import comparison_plots, comparison_table
from stochfem.report.pages import case_page, comparison_page, index_page
from stochfem.report.plot import Plot, render
from stochfem.report.tables import Listing, latex, write_csv
from stochfem.report.vectors import write_vtu
from stochfem.stages.summary import summarise
from stochfem.store.files import is_whole, read_arrays, read_json, replacing, write_arrays, write_json, write_text
from stochfem.study.describe import describe_inputs, describe_model
from stochfem.study.schema import Study, digest
from stochfem.study.validation import validate


def _rendered(plot: Plot, kept: Path | None) -> dict[str, bytes]:
    """The figures of a model and its fields are the same for every case of a problem, so they are kept."""
    if kept is None or plot.section not in ("model", "fields"):
        return render(plot)
    path = kept / f"{digest(plot.name)}.npz"
    if not (path.exists() and is_whole(path)):
        write_arrays(path, {"files": {suffix: np.frombuffer(data, np.uint8) for suffix, data in render(plot).items()}})
    return {suffix: data.tobytes() for suffix, data in read_arrays(path)["files"].items()}


def _write_plots(folder: Path, plots: list[Plot], kept: Path | None = None) -> dict[str, bytes]:
    """Each figure as PNG and PDF, and its numbers as CSV. Returns the PNG images by name."""
    images = {}
    for plot in plots:
        rendered = _rendered(plot, kept)
        for suffix, data in rendered.items():
            (folder / "figures" / f"{plot.name}.{suffix}").write_bytes(data)
        with (folder / "tables" / f"{plot.name}.csv").open("wb") as file:
            write_csv(file, plot.numbers)
        images[plot.name] = rendered["png"]
    return images


def _write_tables(folder: Path, listings: list[Listing]) -> None:
    for listing in listings:
        with (folder / "tables" / f"{listing.name}.csv").open("wb") as file:
            write_csv(file, listing.columns)
        (folder / "tables" / f"{listing.name}.tex").write_text(latex(listing), encoding="utf-8")


def report(summary_file: Path, case_file: Path) -> None:
    folder, results, case = summary_file.parent, results_of(case_file), read_json(case_file)
    summary, details = summarise(results, case)
    study = validate(Study, case["study"])
    prepared = read_arrays(results / case["problem"] / "fields.npz", ["pictures", "sketch", "locations"])
    labelled = {**study.inputs, **study.fields}
    units = {name: given.unit for name, given in labelled.items() if given.unit} | study.units
    plots = case_plots(summary, details, prepared, units)
    listings = case_tables(summary, describe_inputs(study))
    for part in ("figures", "tables"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    drawn_units = [field.unit for field in study.fields.values()], study.units
    images = _write_plots(folder, plots, results / case["problem"] / "figures" / digest([drawn_units, code_digest()]))
    _write_tables(folder, listings)
    for name, output in summary["outputs"].items():
        if "components" in output:
            write_vtu(folder / "tables" / f"{name}.vtu", output, details[name], prepared["locations"].get(name))
    context: dict[str, Any] = {
        "description": study.description,
        "model": describe_model(study),
        "design": dict(study.design),
        "validation": dict(study.validation),
        "source": case["source"],
        "key": Path(case["problem"]).name,
        "versions": {name: version(name) for name in ("stochfem", "snakemake", "numpy", "scipy", "scikit-fem")},
        "kind": case["study"]["model"]["kind"],
        "correlated": study.correlation is not None,
    }
    write_text(folder / "report.html", case_page(summary, plots, images, listings, context))
    with replacing(folder / "surrogates.npz") as file:
        file.write((results / case["answers"] / "surrogates.npz").read_bytes())
    write_json(summary_file, summary)


def compare(page_file: Path, *case_files: Path) -> None:
    """The base case comes first."""
    results, cases = results_of(case_files[0]), [read_json(path) for path in case_files]
    found = {case["variant"] or "base": summarise(results, case) for case in cases}
    asked = validate(Study, cases[0]["study"]).compare
    plots = comparison_plots(found, {name: dict(comparison) for name, comparison in asked.items()})
    listing = comparison_table({name: summary for name, (summary, _) in found.items()})
    images = _write_plots(page_file.parent, plots)
    _write_tables(page_file.parent, [listing])
    write_text(
        page_file, comparison_page({name: summary for name, (summary, _) in found.items()}, plots, images, listing)
    )


def index(page_file: Path) -> None:
    """Every study in the folder, whichever command ran it."""
    results, studies = page_file.parent, {}
    for path in sorted(results.glob("*/summary.json")):
        studies[path.parent.name] = read_json(path) | {"compared": path.with_name("variants.html").exists()}
    write_text(page_file, index_page(studies, (results / "replication.csv").exists()))
