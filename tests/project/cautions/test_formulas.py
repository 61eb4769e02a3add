"""The cautions on a beam: a model that draws each alone, and a nearby one that draws none."""

import pytest
from helpers import codes


def cantilever(**changes):
    return {
        "kind": "beam",
        "length": 2,
        "E": 1000,
        "I": 1,
        "supports": [{"at": 0, "fix": ["y", "rotation"]}],
        "loads": [{"force": -1, "at": 2}],
        "outputs": {"w": {"displacement": "-y", "at": 2}},
    } | changes


NOTCH = "where(abs(x - 0.504) < 0.002, 0.01, 1)"
PAIRS = {
    "unresolved_formula": (cantilever(I=NOTCH), cantilever(I=NOTCH, breaks=[0.502, 0.506])),
    # The tip turns by P L^2 / (2 E I), which is 0.25 and 0.125.
    "large_displacement": (cantilever(E=8), cantilever(E=16)),
}


@pytest.mark.parametrize("code", PAIRS)
def test_a_beam_draws_the_caution_and_its_neighbour_does_not(code):
    raising, quiet = PAIRS[code]
    assert codes(raising) == [code]
    assert codes(quiet) == []
