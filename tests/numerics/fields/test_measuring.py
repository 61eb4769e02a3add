"""Dense observations, and where to measure next."""

import numpy as np
import pytest
from helpers import NORMAL, study_of, summary_of

from stochfem.numerics.fields.conditioning import condition
from stochfem.numerics.fields.kernels import Kernel
from stochfem.study.built import BuiltProblem

SMOOTH = NORMAL | {"kernel": "gaussian", "length": 3, "domain": [0, 10], "terms": 10}


def study(field, formula, size=60):
    return {"fields": {"a": field}, "model": {"kind": "formula", "outputs": {"y": formula}}, "design": {"size": size}}


@pytest.mark.parametrize(("kernel", "stated"), [("exponential", True), ("matern52", True), ("gaussian", False)])
def test_averages_condition_as_all_the_readings_do(tmp_path, kernel, stated):
    x = np.linspace(0, 6, 1200)[:, None]
    rng = np.random.default_rng(0)
    values = np.linalg.cholesky(Kernel(kernel, np.array([3]))(x, x) + 0.09 * np.eye(1200)) @ rng.standard_normal(1200)
    np.savetxt(tmp_path / "o.csv", np.column_stack([x, values]), delimiter=",", header="x,value", comments="")
    observations = {"file": "o.csv"} | ({"error": 0.3} if stated else {})
    problem = BuiltProblem(study_of(study(SMOOTH | {"kernel": kernel, "observations": observations}, "a(1)"), tmp_path))
    field = problem.fields["a"]
    points = np.array([[1.0], [3.3], [7], [9]])
    unaveraged = condition(field.kernel, field.modes, x, values, np.full(1200, 0.3))
    stds = np.sqrt(unaveraged.variance(field.kernel, points))
    assert np.sqrt(field.exact_variance(points)) == pytest.approx(stds, abs=0.05)
    assert (np.abs(field.mean(points) - field.kernel(points, x) @ unaveraged.shift) < 1.5 * stds).all()
    assert "averages" in problem.notes()[0]
    assert "contradicted_kernel" not in [caution.code for caution in problem.cautions()]


def test_the_best_point_against_a_closed_form(tmp_path):
    best = summary_of(study(SMOOTH, "a(4) + a(6)"), tmp_path).outputs["y"].next_observation["a"]
    assert best.at == pytest.approx([5], abs=0.02)
    assert best.variance_removed == pytest.approx(2 * np.exp(-2 / 9) / (1 + np.exp(-4 / 9)), rel=1e-3)


def test_a_measurement_of_all_that_matters_removes_everything(tmp_path):
    best = summary_of(study(SMOOTH | {"terms": 6}, "a(4)**2 + a(4)", 120), tmp_path).outputs["y"].next_observation["a"]
    assert (best.at[0], best.variance_removed) == pytest.approx((4, 1), abs=0.03)


@pytest.mark.slow
def test_against_really_conditioning_there(tmp_path):
    field = SMOOTH | {"domain": [[0, 10], [-4, 0]], "length": [5, 2], "terms": 30, "observations": "o.csv"}

    def output(name, points):
        """Return the summary of y when the field is also observed at these points."""
        folder = tmp_path / name
        folder.mkdir()
        (folder / "o.csv").write_text("x,y,value\n1,-1,0.5\n" + "".join(f"{x},{y},0\n" for x, y in points))
        return summary_of(study(field, "a(2, -1) + a(7, -3) + a(8, 0)") | {"error_budget": False}, folder).outputs["y"]

    before = output("before", [])
    best = before.next_observation["a"]
    assert 1 - (output("point", [best.at]).std / before.std) ** 2 == pytest.approx(best.variance_removed, abs=0.01)
    drilled = output("hole", [(best.borehole.x, y) for y in np.linspace(-4, 0, 9)])
    assert 1 - (drilled.std / before.std) ** 2 == pytest.approx(best.borehole.variance_removed, abs=0.01)


@pytest.mark.parametrize("budget", [{}, False])
@pytest.mark.parametrize(("terms", "is_trusted"), [(2, False), (10, True)])
def test_no_place_is_trusted_where_the_dropped_terms_matter(tmp_path, terms, is_trusted, budget):
    contents = study(SMOOTH | {"terms": terms}, "a(3) - 2*a(5) + a(7)") | {"error_budget": budget}
    assert summary_of(contents, tmp_path).outputs["y"].next_observation["a"].trusted == is_trusted
