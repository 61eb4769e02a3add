"""The cautions on cut cells of a plane model: a model that draws each alone, and a nearby one that draws none."""

import numpy as np
import pytest
from helpers import codes, model_of

from stochfem.models.sample import Sample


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


@pytest.mark.parametrize(("share_of_euler", "percents"), [(0.2, [20]), (0.02, [])])
def test_a_slender_wall_bends_further_under_compression(share_of_euler, percents):
    """One step with the geometric stiffness adds about P / P_cr to the sway, with P_cr = pi^2 E I / (4 L^2)."""
    pressure = share_of_euler * np.pi**2 * 30e9 * 0.2**2 / 12 / (4 * 5**2)
    wall = {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 0.2], "cells": 1}, "y": {"breaks": [0, 5], "cells": 10}, "elements": "quadratic"},
        "materials": [{"E": 30e9, "nu": 0}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}],
        "loads": [{"pressure": pressure, "at": "top"}, {"pressure": 800, "at": "left"}],
        "outputs": {"sway": {"displacement": "x", "at": [0.1, 5]}},
    }
    cautions = model_of(wall).cautions([Sample({})])
    assert [float(caution.text.split(" %")[0].split()[-1]) for caution in cautions] == pytest.approx(percents, abs=2)


@pytest.mark.parametrize(("modulus", "is_sure"), [("-3*y", False), ("1 - 3*y", True)])
def test_a_settlement_need_not_converge_where_the_modulus_falls_to_zero(modulus, is_sure):
    """The strain under a pressure p is p / (m z) at the depth z, whose integral from the surface is infinite."""
    column = {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 1], "cells": 1}, "y": {"breaks": [-4, 0], "cells": 4}},
        "materials": [{"E": modulus, "nu": 0}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}],
        "loads": [{"pressure": 1, "at": "top"}],
        "outputs": {"w": {"displacement": "-y", "mean": "top"}},
    }
    assert model_of(column).is_sure_to_converge("w") == is_sure
