"""Fields that are expanded on the points at which a model reads them."""

from argparse import Namespace

import numpy as np
import pandas
import pytest
import yaml
from helpers import study_of, summary_of
from scipy.spatial.distance import cdist

from stochfem.cli import design
from stochfem.core.errors import InputError
from stochfem.study.built import BuiltProblem

POINTS = np.random.default_rng(0).uniform(0, 4, (30, 3))
FIELD = {"distribution": "normal", "mean": 5, "std": 2, "kernel": "exponential", "length": 1, "domain": [[0, 4]] * 3}
WHOLE = {"method": "points", "terms": 30}
MODEL = """
import numpy as np

def mean(E):
    return {"y": np.mean(E), "dy/dE": np.full(len(E), 1 / len(E))}
"""


def study(folder, points=POINTS, **keys):
    (folder / "model.py").write_text(MODEL)
    model = {"kind": "python", "function": "model.py:mean", "outputs": "y", "points": {"E": points.tolist()}}
    return {"fields": {"E": FIELD | keys}, "model": model}


def built(folder, points=POINTS, **keys):
    return BuiltProblem(study_of(study(folder, points, **keys), folder))


def covariance(field, points):
    modes = field.at(points).modes
    return modes @ modes.T


def exact(first, second):
    return 4 * np.exp(-cdist(first, second))


def test_all_terms_give_the_covariance_at_the_points_and_kriging_elsewhere(tmp_path):
    problem = built(tmp_path, np.concatenate([POINTS, POINTS[:9]]), method="points", terms=39)
    field = problem.fields["E"]
    assert field.terms == 30
    assert covariance(field, POINTS) == pytest.approx(exact(POINTS, POINTS), abs=1e-11)
    others = POINTS[:5] + 0.1
    kriged = exact(others, POINTS) @ np.linalg.solve(exact(POINTS, POINTS), exact(POINTS, others))
    assert covariance(field, others) == pytest.approx(kriged, abs=1e-11)
    assert [caution.code for caution in problem.cautions()] == ["fewer_terms"]


@pytest.mark.parametrize(("variance", "codes"), [(0.8, ["variance_lost"]), (0.96, [])])
def test_the_variance_is_judged_at_the_points(tmp_path, variance, codes):
    problem = built(tmp_path, method="points", variance=variance)
    shares = np.cumsum(np.linalg.eigvalsh(exact(POINTS, POINTS))[::-1]) / (4 * 30)
    terms = np.searchsorted(shares, variance) + 1
    assert problem.terms == {"E": terms}
    assert problem.fields["E"].variance_kept == pytest.approx(shares[terms - 1])
    assert [caution.code for caution in problem.cautions()] == codes


@pytest.mark.parametrize("error", [0, 0.7])
def test_observations_give_the_conditional_normal_distribution(tmp_path, error):
    observed = np.concatenate([POINTS[:2], POINTS[2:6] * 0.9])
    values = np.linspace(4, 7, 6)
    np.savetxt(tmp_path / "e.csv", np.c_[observed, values], delimiter=",", header="x,y,z,value", comments="")
    problem = built(tmp_path, **WHOLE, observations={"file": "e.csv"} | ({"error": error} if error else {}))
    field = problem.fields["E"]
    gain = np.linalg.solve(exact(observed, observed) + error**2 * np.eye(6), exact(observed, POINTS)).T
    assert field.terms == (30 if error else 28)
    assert field.at(POINTS).offset == pytest.approx(5 + gain @ (values - 5))
    assert covariance(field, POINTS) == pytest.approx(exact(POINTS, POINTS) - gain @ exact(observed, POINTS), abs=1e-9)
    # The variables are independent and standard normal, on which the truncated part rests.
    weights = field.modes.weights
    assert weights.T @ field.kernel(field.modes.nodes, field.modes.nodes) @ weights == pytest.approx(
        np.eye(field.terms)
    )
    assert not [caution for caution in problem.cautions() if "variance_lost" in caution.code]


def test_correlated_fields_share_the_points_of_both(tmp_path):
    data = study(tmp_path, POINTS[:20], **WHOLE)
    data["fields"]["c"] = FIELD | {"method": "points", "distribution": "gamma"}
    data["model"]["points"]["c"] = POINTS[15:].tolist()
    (tmp_path / "model.py").write_text("def mean(E, c):\n    return E[0] + c[0]\n")
    data["correlation"] = {"kind": "copula", "pairs": [["E", "c", 0.5]]}
    fields = BuiltProblem(study_of(data, tmp_path)).fields
    cross = fields["E"].at(POINTS[:20]).modes @ fields["c"].at(POINTS[15:]).modes.T
    assert cross == pytest.approx(exact(POINTS[:20], POINTS[15:]) / 2, abs=1e-11)


def test_only_a_field_that_the_domain_cannot_serve_moves_to_the_points(tmp_path):
    refused = built(tmp_path)
    assert len(refused.fields["E"].own_points) == 30
    assert "so it is expanded on the 30 points" in refused.notes()[0]
    served = built(tmp_path, separable=True, terms=40)
    assert served.fields["E"].own_points is None
    assert "only 30 points" in served.notes()[0]
    assert not built(tmp_path, separable=True, terms=20).notes()
    assert not built(tmp_path, **WHOLE).notes()


def test_mistakes_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"check its unit.*'method: points'"):
        _ = built(tmp_path, length=0.001).fields
    assert built(tmp_path, length=0.001, method="points").terms == {"E": 30}
    formula = study(tmp_path, **WHOLE) | {"model": {"kind": "formula", "outputs": {"y": "E(1, 1, 1)"}}}
    with pytest.raises(InputError, match=r"fields\.E\.method: 'points' is for"):
        _ = BuiltProblem(study_of(formula, tmp_path)).fields
    (tmp_path / "e.csv").write_text("x,y,z,value\n1,1,1,5\n")
    with pytest.raises(InputError, match="fix the field at every point"):
        _ = built(tmp_path, np.ones((1, 3)), method="points", observations="e.csv").fields


@pytest.mark.slow
def test_a_study_has_the_closed_form_std_of_an_average(tmp_path):
    data = study(tmp_path, **WHOLE) | {"design": {"size": 40, "gradients": True}, "error_budget": {"finer": []}}
    summary = summary_of(data, tmp_path)
    assert summary.outputs["y"].std == pytest.approx(np.sqrt(exact(POINTS, POINTS).mean()), rel=1e-5)
    assert summary.outputs["y"].budget.std.field == pytest.approx(0, abs=1e-8)
    assert summary.fields["E"].largest_variance_lost == pytest.approx(0, abs=1e-10)
    assert not summary.cautions


def test_the_design_of_a_table_lists_the_field_at_its_points(tmp_path):
    data = study(tmp_path) | {"design": {"method": "mc", "size": 40}}
    data["model"] = {"kind": "table", "file": "runs.csv", "outputs": "y", "points": data["model"]["points"]}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(data))
    design.main(Namespace(study=tmp_path / "study.yaml", variant="base", out=tmp_path / "runs.csv"))
    table = pandas.read_csv(tmp_path / "runs.csv")
    modes = np.linalg.lstsq(table.filter(like="E["), table.filter(like="at point") - 5)[0]
    assert modes.T @ modes == pytest.approx(exact(POINTS, POINTS), abs=1e-9)


@pytest.mark.slow
def test_finer_models_find_the_variance_between_the_points(tmp_path):
    """The mean of a field with the kernel exp(-|dx|) over a length L has the variance 2 (L - 1 + exp(-L)) / L^2."""

    def centres(count):
        return ((np.arange(count) + 0.5) * 8 / count)[:, None]

    data = study(tmp_path, centres(4), method="points", terms=4, domain=[0, 8])
    finer = [{"model": {"points": {"E": centres(count).tolist()}}} for count in (8, 16, 32)]
    data |= {"design": {"size": 200}, "error_budget": {"runs": 200, "finer": finer}}
    budget = summary_of(data, tmp_path).outputs["y"].budget.std
    lower, upper = budget.interval
    assert lower < 2 * np.sqrt(2 * (7 + np.exp(-8)) / 64) < upper < 1.1 * lower
