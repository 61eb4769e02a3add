"""`fit-field` takes readings such as >120 as bounds."""

import re

import numpy as np
import pytest
import yaml
from helpers import study_of
from scipy.signal import lfilter

from stochfem.cli import main
from stochfem.study.built import BuiltProblem

DEPTHS = np.arange(30)
ONE_KERNEL = ["--kernel", "exponential"]


def holes(seed, count=5, length=1.5):
    """Return independent profiles of a field of unit variance with an exponential kernel, one in each row."""
    decay = np.exp(-1 / length)
    steps = np.random.default_rng(seed).standard_normal((count, 100 + len(DEPTHS)))
    return lfilter([np.sqrt(1 - decay**2)], [1, -decay], steps)[:, 100:]


def rows_of(values, limit=None, sign=">"):
    """Return the rows of a table in which values beyond the limit, by default the top 30 %, are bounds."""
    limit = np.quantile(values, 0.7) if limit is None else limit
    cells = np.where(values > limit if sign == ">" else values < limit, f"{sign}{limit:.6f}", values.astype(str))
    return [f"H{hole},{-depth},{cell}" for (hole, depth), cell in np.ndenumerate(cells)]


@pytest.fixture
def fit_field(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(rows, *options, draw=False):
        (tmp_path / "site.csv").write_text("\n".join(["hole,y,value", *rows]))
        with monkeypatch.context() as patch:
            if not draw:
                patch.setattr("stochfem.cli.fit_field.fitting._save_variogram", lambda *_: None)
                patch.setattr("stochfem.cli.fit_field.yaml_block._suggested_terms", lambda _: 50)
            status = main(["fit-field", "site.csv", "--column", "hole=hole", *options])
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def interval(text, key):
    return [float(end) for end in re.search(rf"{key}: .*# (\S+) to (\S+)", text).groups()]


@pytest.mark.slow
def test_the_block_counts_the_bounds_and_conditions_a_field_on_them(fit_field, tmp_path):
    text = fit_field([*rows_of(40 + 8 * holes(0, 1)), "H0,-40,>0", "H0,-41,<30"], *ONE_KERNEL, draw=True)
    assert "32 values (among them 10 lower bounds and 1 upper bound)" in text
    assert "lognormal" in text
    study = yaml.safe_load(text) | {"model": {"kind": "formula", "outputs": {"e": "E(-4)"}}}
    assert "11 are only bounds" in BuiltProblem(study_of(study, tmp_path)).notes()[-1]


def test_the_order_of_the_rows_does_not_matter(fit_field):
    rows = [*rows_of(np.round(40 + 8 * holes(1, 2)), 45), "H0,-3,45", "H0,-3,>45"]
    assert fit_field(rows, *ONE_KERNEL) == fit_field(rows[::-1], *ONE_KERNEL)


def test_upper_bounds_are_the_mirror_image_of_lower_bounds(fit_field):
    values = 8 * holes(2, 2)
    options = [*ONE_KERNEL, "--distribution", "normal"]
    lower, upper = fit_field(rows_of(values, 3), *options), fit_field(rows_of(-values, -3, "<"), *options)
    assert interval(lower, "mean") == pytest.approx(-np.flip(interval(upper, "mean")))
    assert interval(lower, "std") == interval(upper, "std")


def test_intervals_cover_both_distributions_where_the_bounds_leave_that_open(fit_field):
    rows = rows_of(40 + 6 * holes(3, 2))
    both = fit_field(rows, *ONE_KERNEL)
    alone = [fit_field(rows, *ONE_KERNEL, "--distribution", name) for name in ("normal", "lognormal")]
    for key in ("mean", "std"):
        ends = [interval(text, key) for text in alone]
        assert interval(both, key) == [np.min(ends), np.max(ends)]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (rows_of(40 + holes(0, 1), 0), [], "30 of the 30 values are only bounds"),
        (rows_of(DEPTHS[None] + 1.0, 7), [], "23 of the 30 values are only bounds, and a fit needs at least 8"),
        (rows_of(np.where(DEPTHS < 20, 5.0, 60)[None], 50), [], "every measured value is 5"),
        (
            rows_of(40 + holes(0, 10) + 99 * (DEPTHS == 1), 50)[1::30] + rows_of(40 + holes(0, 20), 50)[::30],
            ["--trend", "y"],
            "only bounds show",
        ),
        ([*rows_of(40 + holes(0, 1)), "H0,-40,<0"], ["--distribution", "lognormal"], "cannot take the value <0"),
    ],
)
def test_readings_that_cannot_determine_a_field_are_refused(fit_field, rows, options, message):
    assert message in fit_field(rows, *options)


CAUSES = {
    "a clear trend": lambda u: u + 0.25 * DEPTHS,
    "a step near y = -20.5": lambda u: u + 8 * (DEPTHS > 20),
    "different means": lambda u: u + np.array([[-3], [0], [0], [0], [9]]),
    "as large at the lowest y": lambda u: u * (1 + DEPTHS / 4),
    "outliers change its std or its length, such as -": lambda u: u - 50 * np.eye(5, 30, 27),
}


@pytest.mark.slow
@pytest.mark.parametrize("cause", CAUSES)
def test_a_feature_is_named_in_spite_of_the_bounds(fit_field, cause):
    assert cause in fit_field(rows_of(40 + CAUSES[cause](holes(4))), *ONE_KERNEL, "--distribution", "normal")


@pytest.mark.slow
def test_a_refusal_on_a_boulder_is_named_as_an_outlier(fit_field):
    values = 8 + holes(5)
    values[1, 7] = 100
    assert "such as >50 at y = -7" in fit_field(rows_of(values, 50), *ONE_KERNEL)


@pytest.mark.slow
def test_nine_in_ten_intervals_hold_the_truth_when_the_top_30_percent_are_bounds(fit_field):
    log_std = np.sqrt(np.log(1 + 0.3**2))
    held = []
    for seed in range(40):
        u = holes(100 + seed, 3)
        text = fit_field(rows_of(40 * np.exp(log_std * u - log_std**2 / 2) if seed % 2 else 40 + 12 * u), *ONE_KERNEL)
        if "without intervals" in text:
            held.append([False, False])
            continue
        (low, high), (least, most) = interval(text, "mean"), interval(text, "std")
        held.append([low < 40 < high, least < 12 < most])
    assert np.mean(held, axis=0).min() >= 0.9
