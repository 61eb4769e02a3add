"""The figures, the tables and the page of updating."""

import re

import numpy as np
import pytest
from helpers import NORMAL, study_of, summary_and_findings_of
from scipy import stats

from stochfem.analyses.updating.prior_curves import prior_curves
from stochfem.analyses.updating.reading_figures import ReadingPanels, readings_plot
from stochfem.analyses.updating.records import ComparedReading, Updated, UpdatedOutput
from stochfem.core.figures import render
from stochfem.models.sketch import Location
from stochfem.report.case import case_content
from stochfem.report.pages import Provenance, case_page, notebook_view

FORMULA = {"kind": "formula", "outputs": {"y": "a * t"}}
SETUP = study_of({"inputs": {"a": NORMAL, "t": 9}, "model": FORMULA}).analyses()[0].setup


def reading(output="y", component=None, side=None, **given):
    numbers = {"value": 1, "error": 0.1, "prior_mean": 0, "prior_std": 1, "mean": 1, "std": 0.1}
    return ComparedReading(output=output, component=component, side=side, given=given, **numbers)


def updated_with(readings):
    """The output w is a vector, and the others are scalars."""
    means = {each.output: [0.0] * 4 if each.output == "w" else 0.0 for each in readings}
    outputs = {name: UpdatedOutput(mean=mean, std=mean, quantiles={}, trusted=True) for name, mean in means.items()}
    return Updated(inputs={}, outputs=outputs, readings=readings, log_evidence=0, calls=1, trusted=True)


def panels_of(readings, **locations):
    return ReadingPanels(updated_with(readings), SETUP, locations).panels()


def test_a_series_is_drawn_along_its_given_value_which_may_be_the_studys_own():
    [panel] = panels_of([reading(t=3), reading(t=6), reading()])
    assert (panel.axis, panel.places.tolist()) == ("t", [3, 6, 9])


def test_a_value_that_only_follows_the_axis_makes_no_further_panels():
    [panel] = panels_of([reading(t=t, a=min(t, 2)) for t in (1, 2, 3)])
    assert panel.axis == "t"


def test_gauges_that_are_read_often_get_a_panel_each():
    panels = panels_of([reading("w", gauge, t=t) for t in range(5) for gauge in (1, 2)])
    assert [(panel.axis, panel.title) for panel in panels] == [("t", "component 1"), ("t", "component 2")]


def test_a_vector_is_drawn_along_its_own_axis_and_its_bounds_apart():
    history = Location(points=np.array([[0.0], [0.5], [2.0], [4.0]]), axis="time")
    readings = [reading("w", 2), reading("w", 4), reading("w", side="below"), reading("w", side="above")]
    bounds, series = panels_of(readings, w=history)
    assert (series.axis, series.places.tolist()) == ("time", [0.5, 4])
    assert bounds.ticks == ("w (largest)", "w (least)")


def test_only_like_scalars_share_a_panel():
    panels = panels_of([reading("sag1"), reading("margin", side="above"), reading("sag2"), reading("sag2")])
    assert [panel.ticks for panel in panels] == [("sag1", "sag2"), ("margin",)]


@pytest.mark.parametrize("seed", range(20))
def test_every_reading_is_in_one_panel_and_one_place_there_is_one_quantity(seed):
    rng = np.random.default_rng(seed)
    readings = []
    for _ in range(rng.integers(1, 30)):
        given = {name: float(rng.integers(3)) for name in ("a", "t") if rng.random() < 0.6}
        output = str(rng.choice(["w", "y1", "y2"]))
        side = [None, "above", "below"][rng.integers(3)]
        component = int(rng.integers(1 if side is None else 0, 4)) if output == "w" else 0
        readings.append(reading(output, component or None, side, **given))
    panels = panels_of(readings)
    assert sorted(id(each) for panel in panels for each in panel.readings) == sorted(map(id, readings))
    for panel in panels:
        quantities = {}
        for place, each in zip(panel.places, panel.readings, strict=True):
            part = each.component or (each.side if each.output == "w" else None)
            quantity = (each.output, part, each.given)
            assert quantities.setdefault(place, quantity) == quantity


def test_a_figure_of_too_many_panels_says_what_it_leaves_out():
    readings = [reading(letter) for letter in "abcdefghijklmn"]
    plot = readings_plot(updated_with(readings), panels_of(readings))
    assert "12 of the 14 readings" in plot.caption
    assert len(plot.numbers["value"]) == 14


def test_a_priors_curve_is_its_density_and_reaches_a_far_posterior():
    joint = study_of({"inputs": {"a": NORMAL, "t": 9}, "model": FORMULA}).joint()
    curve = prior_curves(joint, {}, np.array([[4.9], [5.1]]), np.zeros((2, 0)))["a"]
    assert curve.heights == pytest.approx(stats.norm.pdf(curve.values), rel=1e-3)
    assert curve.values[-1] > 5.1


@pytest.mark.slow
@pytest.mark.parametrize("max_runs", [1, 200])
def test_the_page_begins_with_the_updated_answers_and_shows_their_doubt(tmp_path, max_runs):
    study = {
        "inputs": {"a": NORMAL, "n": {"distribution": "discrete", "values": [0, 1]}, "b": NORMAL},
        "model": {"kind": "formula", "outputs": {"y": "a + 2 * n", "z": "b"}},
        "design": {"size": 20},
        "reliability": [
            {"name": "either", "any": [{"output": "y", "above": 2}, {"output": "z", "above": 1}], "samples": 10_000}
        ],
        "updating": {"max_runs": max_runs, "measurements": [{"output": "y", "values": [2], "error": 0.5}]},
    }
    summary, findings = summary_and_findings_of(study, tmp_path)
    content = case_content(summary, findings, study_of(study))
    plots = {plot.name: plot for plot in content.figures if plot.section == "updated"}
    assert set(plots) == {"readings_and_predictions", "posterior_outputs", "posterior_inputs", "posterior_pairs"}
    images = {name: render(plot)["png"] for name, plot in plots.items()}
    page = case_page(summary, [*plots.values()], images, content.tables, Provenance(study_of(study), "", "", {}, []))
    for text in (page, notebook_view(summary, {})):
        top, _ = text.split("The prior: before the readings")
        assert "Updated by 1 reading" in top
        assert set(re.findall(r">(Trusted|In doubt)<", top)) == {"Trusted" if max_runs > 1 else "In doubt"}
    assert {plot.caption.startswith("In doubt") for plot in plots.values()} == {max_runs == 1}
    [table] = [table for table in content.tables if table.name == "updated_probabilities"]
    of_y = (0.5 + stats.norm.sf(2)) / 2
    of_z = stats.norm.sf(1)
    assert table.columns["prior pf"] == pytest.approx([of_y, of_z, of_y + of_z - of_y * of_z], abs=0.02)
    if max_runs > 1:
        assert "The readings did not inform b." in page
        # Given n, the reading is normal about 2 n with the variance 1.25.
        numbers = plots["posterior_inputs"].numbers
        rows = zip(*numbers.values(), strict=True)
        [share] = [height for *row, height in rows if row == ["n", "updated", 1]]
        assert share == pytest.approx(1 / (1 + np.exp(-2 / 1.25)), abs=0.03)
