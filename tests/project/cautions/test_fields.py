"""Each caution on an input or a field: a study that draws it alone, and a nearby one that draws none."""

import pytest
from helpers import study_of
from site_files import ags4

from stochfem.study.built import BuiltProblem

LOGNORMAL = {"distribution": "lognormal", "mean": 10, "cov": 0.3}
FIELD = LOGNORMAL | {"kernel": "gaussian", "length": 5, "terms": 6}
TABLES = {
    "sound.csv": "x,y,value\n1,-1,12\n",
    "other_unit.csv": "x,y,value\n1,-1,120\n",
    "close.csv": "x,y,value\n1,-1,8\n1.1,-1,12\n",
    "depths.csv": "x,y,value\n1,1,12\n",
    "bound.csv": "x,y,value\n1,-1,12\n3,-3,>2\n",
    "one_bound.csv": "x,value\n4,>12\n",
    "level.ags": ags4(
        LOCA=("LOCA_ID LOCA_GL LOCA_LTRV", ("A", 0, 3)), IVAN=("LOCA_ID IVAN_DPTH IVAN_IVAN", ("A", 1, 12))
    ),
    "holes.csv": "hole,east,north,depth,value\nA,101,200,1,9\nB,103,201,3,11\nC,102,290,2,10\n",
}


def loaded(formula, **load):
    inputs = {"q": {"distribution": "gumbel", "mean": 100, "cov": 0.1} | load, "r": LOGNORMAL}
    return {"inputs": inputs, "model": {"kind": "formula", "outputs": {"y": formula}}}


def line(**keys):
    return {"fields": {"E": FIELD | {"domain": [0, 8]} | keys}, "model": {"kind": "formula", "outputs": {"y": "E(2)"}}}


def soil(cells=4, **keys):
    model = {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 4], "cells": cells}, "y": {"breaks": [-4, 0], "cells": cells}},
        "materials": [{"E": "E", "nu": 0.3}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}],
        "loads": [{"pressure": 1, "at": "top"}],
        "outputs": {"s": {"displacement": "-y", "at": [0, 0]}},
    }
    return {"fields": {"E": FIELD | keys}, "model": model}


HOLES = {"file": "holes.csv", "columns": {"hole": "hole", "depth": "depth"}}
SECTION = HOLES | {"section": [[100, 200], [104, 200]]}
VANE = {"file": "level.ags", "columns": {"value": "IVAN_IVAN"}, "holes": {"A": 1}}

PAIRS = {
    "unused_input": (loaded("100/r"), loaded("q/r")),
    "large_cov": (loaded("q/r", cov=10), loaded("q/r", cov=0.1)),
    "fewer_terms": (line(terms=40), line(terms=5)),
    "variance_lost": (line(terms=1), line(terms=3)),
    "conditional_variance_lost": (
        soil(length=20, observations="sound.csv", terms=1),
        soil(length=20, observations="sound.csv", terms=6),
    ),
    "stray_observation": (
        soil(observations="other_unit.csv"),
        soil(observations={"file": "other_unit.csv", "transform": "value/10"}),
    ),
    "contradicted_kernel": (soil(observations="close.csv"), soil(observations={"file": "close.csv", "error": 2})),
    "observations_outside": (soil(observations="depths.csv"), soil(observations="sound.csv")),
    "far_from_section": (soil(observations=SECTION), soil(observations=SECTION | {"where": {"hole": ["A", "B"]}})),
    "uncertain_place": (soil(observations=VANE), soil(observations=VANE | {"ground_level": 0})),
    "bounds_left_out": (soil(observations={"file": "bound.csv", "missing": ">2"}), soil(observations="bound.csv")),
    "bounds_not_honoured": (
        line(length=20, terms=4, observations="one_bound.csv"),
        line(length=2, terms=8, observations="one_bound.csv"),
    ),
    "holes_as_one": (
        soil(axes=["y"], observations=HOLES),
        soil(axes=["y"], observations=HOLES | {"where": {"hole": ["A"]}}),
    ),
    "mesh_coarse_for_field": (soil(cells=1), soil(cells=2)),
}


@pytest.mark.parametrize("code", PAIRS)
def test_a_study_draws_the_caution_and_its_neighbour_does_not(tmp_path, code):
    for name, text in TABLES.items():
        (tmp_path / name).write_text(text)
    raising, quiet = (BuiltProblem(study_of(study, tmp_path)).cautions() for study in PAIRS[code])
    assert {caution.code for caution in raising} == {code}
    assert [caution.code for caution in quiet] == []
