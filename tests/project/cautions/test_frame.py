"""The cautions on a frame whose solution contradicts linear theory, or whose formulas cannot be integrated."""

import pytest
from helpers import codes


def post(force, I=1):
    """A cantilever of height 1 with E = 1000, which buckles under 2467 if I is 1."""
    return {
        "kind": "frame",
        "nodes": {"a": [0, 0], "b": [0, 1]},
        "sections": {"s": {"theory": "euler-bernoulli", "E": 1000, "A": 1000, "I": I, "members": [["a", "b"]]}},
        "supports": [{"at": "a", "fix": ["x", "y", "rotation"]}],
        "loads": [{"force": force, "at": "b"}],
        "outputs": {"sway": {"displacement": "x", "at": "b"}},
    }


PAIRS = {
    "second_order": (post([1, -300]), post([1, -100])),
    "large_displacement": (post([500, 0]), post([300, 0])),
    "unresolved_formula": (
        post([1, 0], I="where(y*y - 0.7*y + 0.1225 < 1e-6, 0.1, 1)"),
        post([1, 0], I="where((y - 0.35)**2 < 1e-6, 0.1, 1)"),
    ),
}


@pytest.mark.parametrize("code", PAIRS)
def test_a_frame_draws_the_caution_and_its_neighbour_does_not(code):
    raising, quiet = PAIRS[code]
    assert codes(raising) == [code]
    assert codes(quiet) == []
