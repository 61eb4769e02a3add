"""Limit states with closed-form answers. Every method is right, or says that it is not to be trusted."""

import numpy as np
import pytest
from helpers import NORMAL, ishigami, uniform
from scipy import integrate, special, stats

import stochfem
from stochfem.analyses.reliability.output_methods import run_reliability_methods
from stochfem.analyses.reliability.records import Question
from stochfem.analyses.sensitivity.sampled import pick_freeze_indices, sample_for_indices
from stochfem.api.fitting import joint_of

METHODS = ["form", "sorm", "mc", "importance", "subset"]
sf = stats.norm.sf


def run(function, threshold, inputs=3, methods=METHODS, side="above", cheap=True, **options):
    """Return each method's record for a function of these inputs, or of so many standard normal ones."""
    distributions = inputs if isinstance(inputs, dict) else {f"x{i}": NORMAL for i in range(inputs)}
    joint = joint_of(stochfem.Inputs(distributions))
    question = Question(side=side, thresholds=[threshold], methods=methods, using="model", **options)
    records = run_reliability_methods(
        question, lambda u: function(*joint.physical(u).T), joint, list(range(joint.size)), cheap
    )
    return {record.method: record for record in records}


def trusted(record):
    return record.converged and not record.doubts


def parabola(curvature, height):
    """Return the exact probability beyond a parabola at this distance from the origin, by quadrature."""
    return integrate.quad(lambda t: stats.norm.pdf(t) * sf(height + curvature * t**2 / 2), -12, 12)[0]


def mean_over(function):
    return integrate.quad(lambda t: stats.norm.pdf(t) * function(t), -12, 12, points=[0])[0]


SAMPLING = {"importance", "subset"}
# name: (response, threshold, exact pf, the methods that must be trusted)
CASES = {
    "plane": (lambda a, b, c: a + b, 3 * 2**0.5, sf(3), {"form", "sorm", *SAMPLING}),
    "one in a billion": (lambda a, b, c: np.exp(a - c), np.exp(6 * 2**0.5), sf(6), {"form", "sorm", "importance"}),
    "nearly certain": (lambda a, b, c: a, -4, sf(-4), {"form", "sorm", *SAMPLING}),
    "at the origin": (lambda a, b, c: a + c, 0, 0.5, set(METHODS)),
    "bends away": (lambda a, b, c: a - 0.15 * b**2, 3, parabola(0.3, 3), {"sorm", *SAMPLING}),
    "bends sharply away": (lambda a, b, c: a - 2 * (b + c) ** 2 + 0.01 * b, 3, parabola(8, 3), SAMPLING),
    "saddle": (lambda a, b, c: a + 0.5 * b**2, 5, parabola(-1, 5), SAMPLING),
    "series": (lambda a, b, c: np.maximum(a, b / 1.02), 3.5, 1 - sf(-3.5) * sf(-3.57), {"sorm", *SAMPLING}),
    "masked series": (lambda a, b, c: np.maximum(0.1 * (a - 4), 9 * (-b - 3)), 0, 1 - sf(-4) * sf(-3), SAMPLING),
    "six modes": (lambda *x: np.abs(x).max(axis=0), 4, 1 - (1 - 2 * sf(4)) ** 3, SAMPLING),
    "parallel": (lambda a, b, c: np.minimum(a, b), 2.5, sf(2.5) ** 2, SAMPLING),
    "kink": (lambda a, b, c: a - np.abs(b), 3, mean_over(lambda t: sf(3 + abs(t))), SAMPLING),
    "zero gradient": (lambda a, b, c: a * b, 4, mean_over(lambda t: sf(4 / abs(t))), SAMPLING),
    "sphere": (lambda a, b, c: a**2 + b**2 + c**2, 20, stats.chi2.sf(20, 3), {"subset"}),
    "step": (lambda a, b, c: 1.0 * (a > 2), 0.5, sf(2), {"mc"}),
    "band": (lambda a, b, c: -np.abs(a - 3), -0.1, sf(2.9) - sf(3.1), {"subset"}),
}


@pytest.mark.parametrize("scale", [1, 1e-13, 1e13])
@pytest.mark.parametrize("name", CASES)
def test_right_or_in_doubt(name, scale):
    function, threshold, exact, needed = CASES[name]
    records = run(lambda *x: scale * function(*x), scale * threshold)
    assert {method for method in METHODS if trusted(records[method])} >= needed
    for record in filter(trusted, records.values()):
        rare = (record.pf, exact) if exact < 0.9 else (1 - record.pf, 1 - exact)
        spread = 3.5 * record.cov * record.pf / rare[0] if record.cov else np.log(1.3)
        assert abs(np.log(rare[0] / rare[1])) < spread, record
        assert record.beta == pytest.approx(-special.ndtri(record.pf), abs=1e-6)


@pytest.mark.parametrize("name", ["series", "masked series", "zero gradient", "saddle"])
def test_the_short_search_for_an_expensive_model_finds_the_other_design_points(name):
    function, threshold, exact, _ = CASES[name]
    record = run(function, threshold, methods=["importance"], cheap=False)["importance"]
    assert record.pf == pytest.approx(exact, rel=4 * record.cov)
    # The sample, the wide sample that checks it, and the search.
    assert record.calls < 10_000 + 1000 + 300


def test_forms_design_point_for_lognormal_resistance_and_load():
    inputs = {
        "R": {"distribution": "lognormal", "mean": 300e6, "cov": 0.1},
        "S": {"distribution": "lognormal", "mean": 150e6, "cov": 0.25},
        "idle": uniform(0, 1),
    }
    variances = np.log1p([0.01, 0.0625])
    medians = np.log([300e6, 150e6]) - variances / 2
    beta = (medians[0] - medians[1]) / variances.sum() ** 0.5
    record = run(lambda r, s, _: r - s, 0, inputs, ["form"], "below")["form"]
    meeting = np.exp(medians[0] - beta * variances[0] / variances.sum() ** 0.5)
    assert record.beta == pytest.approx(beta, abs=1e-4)
    assert record.design_point == pytest.approx({"R": meeting, "S": meeting, "idle": 0.5}, rel=1e-3)
    assert list(record.importance_factors.values()) == pytest.approx([*variances / variances.sum(), 0], abs=1e-3)
    assert record.distance_to_limit_state < 1e-4
    assert run(lambda r, s, _: r - s, 0, inputs, ["form"], "above")["form"].beta == pytest.approx(-beta, abs=1e-4)


def test_sorm_on_a_rotated_paraboloid():
    record = run(lambda a, b, c: a - 0.05 * (b + c) ** 2 + 0.025 * (b - c) ** 2, 3, methods=["sorm"])["sorm"]
    curvatures = np.array([-0.1, 0.2])
    hazard = stats.norm.pdf(3) / sf(3)
    assert record.curvatures == pytest.approx(curvatures, abs=1e-4)
    assert record.breitung == pytest.approx(sf(3) / np.sqrt(1 + 3 * curvatures).prod(), rel=1e-3)
    assert record.pf == record.hohenbichler == pytest.approx(sf(3) / np.sqrt(1 + hazard * curvatures).prod(), rel=1e-3)


def test_an_unreachable_threshold_has_no_beta_and_an_upper_bound():
    records = run(lambda r, s: r - s, 0, {"R": uniform(2, 3), "S": uniform(0, 1)}, side="below")
    assert not any(trusted(record) or record.beta for record in records.values())
    assert "no design point" in records["form"].doubts[0]
    assert records["mc"].interval == pytest.approx([0, 1 - 0.025**1e-4])


def test_a_run_without_a_result_never_counts_as_safe():
    for side in ("above", "below"):
        record = run(lambda a: np.where(a > 1, np.nan, 0), 1 if side == "above" else -1, 1, ["mc"], side)["mc"]
        assert record.pf == pytest.approx(sf(1), rel=0.1)
        assert "count as failures" in record.doubts[0]


def test_many_inputs_and_many_thresholds():
    joint = joint_of(stochfem.Inputs({f"x{i}": NORMAL for i in range(100)}))
    calls = []

    def function(u):
        calls.append(len(u))
        return u.sum(axis=1) / 10

    question = Question(side="above", thresholds=[2, 3, 4], methods=["subset"], using="model", samples=3000)
    records = run_reliability_methods(question, function, joint, list(range(100)), True)
    # The thresholds share their levels, and each has a check of its own.
    assert records[-1].calls <= sum(calls) < sum(record.calls for record in records)
    for record in records:
        assert record.beta == pytest.approx(record.threshold, abs=0.15)


@pytest.mark.parametrize(("method", "threshold"), [("mc", 1.5), ("importance", 4), ("subset", 4), ("subset", 6)])
def test_the_stated_cov_is_the_scatter_over_seeds(method, threshold):
    def function(a, b, c):
        return a - 0.1 * b**2

    options = {"methods": [method], "samples": 3000, "restarts": 0}
    records = [run(function, threshold, seed=seed, **options)[method] for seed in range(150)]
    exact = parabola(0.2, threshold)
    estimates = np.array([record.pf for record in records])
    stated = np.sqrt(np.mean([record.cov**2 for record in records]))
    assert estimates.mean() == pytest.approx(exact, rel=0.3 * stated + 0.02)
    assert estimates.std() / exact == pytest.approx(stated, rel=0.25)
    assert np.mean([low <= exact <= high for low, high in (record.interval for record in records)]) > 0.88


def test_sampled_indices_of_ishigami():
    joint = joint_of(stochfem.Inputs(dict.fromkeys("abc", uniform(-np.pi, np.pi))))
    sample = sample_for_indices(lambda u: {"y": 1e9 + ishigami(joint.physical(u))}, joint, 4096, 0)
    indices = pick_freeze_indices(sample, joint, 0)["y"]
    assert indices.calls == 5 * 4096
    for key, exact in (("first", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        assert list(getattr(indices, key).values()) == pytest.approx(exact, abs=0.02)
        assert all(
            low < value < high
            for (low, high), value in zip(getattr(indices.intervals, key).values(), exact, strict=True)
        )


def test_subset_doubts_itself_when_it_misses_the_steeper_of_two_margins():
    record = run(lambda a, b: np.minimum(5.5 - a, 30 * (4.5 - b)), 0, 2, ["subset"], "below")["subset"]
    assert record.pf < 0.1 * sf(4.5)
    assert record.doubt_codes[0] == "missed_region"


def test_an_expensive_system_of_many_modes_has_them_all_found():
    record = run(lambda *x: np.max(x, axis=0), 4, 20, ["sorm"], cheap=False)["sorm"]
    assert record.pf == pytest.approx(20 * sf(4), rel=0.01)


def test_every_method_that_shares_a_search_reports_its_failed_runs():
    records = run(lambda a, b: np.where(b < -2.5, np.nan, a), 3, 2, ["form", "sorm"])
    assert all("had no result" in " ".join(record.doubts) for record in records.values())
