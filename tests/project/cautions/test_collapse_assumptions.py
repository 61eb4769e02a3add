"""Each caution on an assumption of a collapse model: a model that draws it alone, and nearby ones that draw none."""

import pytest
from helpers import codes

LEVEL = {"ground": [[-7, 0], [9, 0]], "base": -4, "cells": 300}
CREST = {"ground": [[-15, 10], [0, 10], [5.7735, 0], [20, 0]], "base": -5, "cells": 300}
SLOPE = {"ground": [[-8, 4], [8, 4], [16, 0], [30, 0]], "base": -3, "cells": 300}
COARSE = {"x": {"breaks": [-13.3, 16], "cells": 15}, "y": {"breaks": [-5, 0], "cells": 8}}
SOIL = {"c": 5, "phi": 25, "weight": 19}


def footing(x=(-1, 1), mesh=LEVEL, rough=True, **changes):
    return {
        "kind": "collapse",
        "mesh": mesh,
        "materials": [{"c": 50}],
        "footing": {"x": list(x), "rough": rough},
        "outputs": {"qu": {"value": "bearing"}},
    } | changes


def slope(*materials, **changes):
    outputs = {"fs": {"value": "safety"}}
    return {"kind": "collapse", "mesh": SLOPE, "materials": list(materials), "outputs": outputs} | changes


def surcharge(left, right):
    return {"pressure": 50, "at": {"group": "top", "x": [left, right]}}


PAIRS = {
    "restrained_footing": (footing((-2, 0), CREST), footing((-9, -7), CREST)),
    "weight_left_out": (
        slope(SOIL | {"bottom": 2}, {"c": 5, "phi": 25}),
        slope(SOIL | {"bottom": -2.5}, {"c": 500}),
    ),
    "lighter_than_water": (
        slope(SOIL | {"bottom": 2}, SOIL | {"weight": 9}, water=2),
        slope(SOIL | {"bottom": 2, "weight": 9}, SOIL, water=2),
    ),
    "sloping_pond": (
        slope(SOIL, water={"level": [[0, 4], [30, 0]]}),
        slope(SOIL, water={"level": [[0, 4], [12, 2], [14, 1], [30, 1]]}),
    ),
}


@pytest.mark.parametrize("code", PAIRS)
def test_a_model_draws_the_caution_and_its_neighbour_does_not(code):
    raising, quiet = PAIRS[code]
    assert codes(raising) == [code]
    assert codes(quiet) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "is_restrained"),
    [
        (footing(loads=[surcharge(1, 9)]), True),
        (footing(materials=[{"c": 20, "bottom": "-0.8 - 0.4*x"}, {"c": 80}]), True),
        (footing(materials=[{"c": "50 + 5*x"}]), True),
        (footing((-2, 0), CREST, rough=False), True),
        (footing(loads=[surcharge(-7, 9)]), False),
        (footing(materials=[{"phi": 30, "weight": 18}]), False),
        (footing((-7, -6)), False),
        (footing(mesh=COARSE, materials=[SOIL | {"phi": 35}]), False),
    ],
)
def test_a_footing_is_restrained_only_where_its_two_sides_differ(model, is_restrained):
    assert ("restrained_footing" in codes(model)) == is_restrained


def test_a_slope_of_frictional_soil_is_weightless_only_if_the_study_says_so():
    loads = [surcharge(4, 8)]
    assert codes(slope({"c": 5, "phi": 25}, loads=loads)) == ["weight_left_out"]
    assert codes(slope({"c": 5, "phi": 25, "weight": 0}, loads=loads)) == []
