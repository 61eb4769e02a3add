"""The cautions on cut cells of a plane model: a model that draws each alone, and a nearby one that draws none."""

import pytest
from helpers import codes


def slab_on_soil(*breaks):
    """A stiff slab, 0.2 thick, on a mesh with lines at these levels."""
    return {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 4], "cells": 4}, "y": {"breaks": breaks, "cells": [1] * (len(breaks) - 1)}},
        "materials": [{"E": 3000, "nu": 0.2, "bottom": -0.2}, {"E": 1, "nu": 0.3}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}, {"at": "left", "fix": "x"}],
        "loads": [{"pressure": 1, "at": {"group": "top", "x": [0, 1]}}],
        "outputs": {"w": {"displacement": "-y", "at": [0, 0]}},
    }


PAIRS = {"mixed_cell": (slab_on_soil(-2, -1, 0), slab_on_soil(-2, -1, -0.2, 0))}


@pytest.mark.parametrize("code", PAIRS)
def test_a_model_draws_the_caution_and_its_neighbour_does_not(code):
    raising, quiet = PAIRS[code]
    assert codes(raising) == [code]
    assert codes(quiet) == []
