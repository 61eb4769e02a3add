"""A probability that rests on realisations which cross a field's bound is not trusted, and any other is."""

import pytest
from helpers import summary_of


def study(events, **observations):
    field = {"distribution": "lognormal", "mean": 100, "cov": 0.25, "kernel": "matern52", "length": 4, "terms": 16}
    field |= {"domain": [0, 20], "observations": {"file": "vanes.csv"} | observations}
    return {
        "fields": {"su": field},
        "model": {"kind": "formula", "outputs": {"at_bound": "su(5)", "beside": "su(5.4)", "far": "su(18)"}},
        "design": {"size": 120},
        "reliability": [
            {"output": output, "below": threshold, "methods": ["mc"]} for output, threshold in events.items()
        ],
    }


@pytest.mark.parametrize(
    ("observations", "events", "doubted"),
    [
        # su(5) is above 120, so the first probability is exactly 0, and the second nearly so.
        ({}, {"at_bound": 115, "beside": 108, "far": 70}, {"at_bound", "beside"}),
        # With an error as large as the field's own scatter, a bound acts almost as a Gaussian reading does.
        ({"error": 40}, {"at_bound": 90, "far": 70}, set()),
    ],
)
def test_only_events_that_cross_the_bound_are_doubted(tmp_path, observations, events, doubted):
    (tmp_path / "vanes.csv").write_text("x,value\n5,>120\n12,95\n")
    summary = summary_of(study(events, **observations), tmp_path)
    codes = {name: summary.outputs[name].probabilities[0].doubt_codes for name in events}
    assert {name for name in events if "broken_assumption" in codes[name]} == doubted
