"""Each caution on a name, a unit or a physical assumption: studies that draw it alone, and nearby ones that do not."""

import pytest
from helpers import NORMAL, study_of, uniform

from stochfem.study.built import BuiltProblem

POSITIVE = uniform(1, 2)


def formula(text, **inputs):
    return {"inputs": inputs, "model": {"kind": "formula", "outputs": {"out": text}}}


def column(modulus, **variables):
    model = {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 1], "cells": 1}, "y": {"breaks": [-4, 0], "cells": 4}},
        "materials": [{"E": modulus, "nu": 0}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}],
        "loads": [{"pressure": 1, "at": "top"}],
        "outputs": {"w": {"displacement": "-y", "mean": "top"}},
    }
    return {"model": model} | variables


def field(**keys):
    return {"distribution": "lognormal", "mean": 20, "cov": 0.2, "kernel": "gaussian", "length": 9} | keys


def field_at(point):
    return formula(f"E({point})") | {"fields": {"E": field(domain=[0, 10])}}


def field_with_trend(constant):
    return column(f"E + {constant}", inputs={constant: 1}, fields={"E": field(mean="20 - y")})


def deck(name):
    run = ["echo", "{{ for E }} {{ x }} {{ E }} {{ end }} {{ NAME }}".replace("NAME", name)]
    model = {"kind": "command", "run": run, "points": {"E": [0, 5]}, "outputs": {"out": {"pattern": r"(\S+)$"}}}
    return {"inputs": {name: POSITIVE}, "fields": {"E": field(domain=[0, 5])}, "model": model}


def function(constant):
    return {
        "inputs": {"h": POSITIVE, constant: 25},
        "model": {"kind": "python", "function": "m.py:f", "outputs": "out"},
    }


def table(file):
    return {"inputs": {"h": POSITIVE}, "model": {"kind": "table", "file": file, "outputs": ["out"]}}


def rows(output):
    return "h,out\n" + "".join(f"{1 + i / 60},{output(1 + i / 60)}\n" for i in range(1, 60))


FILES = {
    "m.py": "def f(h, area=20):\n    return h * area",
    "capped.csv": rows(lambda h: min(40 * h, 72)),
    "rounded.csv": rows(lambda h: round(10 * h)),
    "contact.csv": rows(lambda h: max(0, h - 1.3)),
}


def seepage(*boundaries, materials=({"K": "K"},), **keys):
    """A section that is 30 wide and 10 high. Each boundary is a head and its place."""
    model = {
        "kind": "flow",
        "mesh": {"x": {"breaks": [1, 31], "cells": 15}, "y": {"breaks": [0, 10], "cells": 10}},
        "materials": list(materials),
        "boundaries": [{"head": head, "at": place} for head, place in boundaries],
        "outputs": {"Q": {"value": "discharge", "at": "right"}},
    }
    return {"inputs": {"K": POSITIVE}, "model": model | keys}


def building(stiffness=30e6, duration=4, **keys):
    ground = {"intensity": "I", "duration": duration, "middle": 2.5, "frequency": 8, "slope": 0, "damping": 0.3}
    model = {
        "kind": "building",
        "storeys": [{"mass": 50e3, "stiffness": stiffness, "yield_drift": 0.015}],
        "damping": 0.03,
        "ground": ground,
        "time": 6,
        "substeps": 1,
        "outputs": {"drift": {"peak": "drift"}},
    }
    return {"inputs": {"I": POSITIVE}, "model": model | keys}


RESERVOIR = (8, {"x": 1, "y": [0, 8]})
TAILWATER = (1, {"x": 31, "y": [0, 1]})
DRY_CAP = ({"K": "1e-4*K", "bottom": "sqrt(64 - 2.1*(x - 1))"}, {"K": "K"})

# For each code, the studies that draw it and those that do not.
PAIRS = {
    "hidden_name": (
        [column("10 - y", inputs={"y": POSITIVE}), field_with_trend("y"), deck("x")],
        [column("10*k - y", inputs={"k": POSITIVE}), field_with_trend("k"), deck("k"), formula("y", y=NORMAL)],
    ),
    "angle_in_degrees": (
        [
            formula("tan(45 - phi/2)**2", phi=uniform(25, 35)),
            formula("W * sin(a)", W=POSITIVE, a=30),
            formula("W * sin(a)", W=POSITIVE, a={"value": 5, "unit": "deg"}),
            column("k * (1 + cos(60))", inputs={"k": POSITIVE}),
        ],
        [
            formula("tan(radians(45 - phi/2))", phi=uniform(25, 35)),
            formula("tan(phi * pi/180)", phi=uniform(25, 35)),
            formula("x * sin(x)", x=uniform(0, 15)),
            formula("sin(omega * t)", omega=uniform(5, 6), t=3),
        ],
    ),
    "default_argument": ([function("Area"), function("areas"), function("section")], [function("area")]),
    "capped_value": ([table("capped.csv")], [table("rounded.csv"), table("contact.csv")]),
    "axes_out_of_order": (
        [formula("E(1, 2)") | {"fields": {"E": field(axes=["y", "x"], domain=[[0, 4], [0, 4]])}}],
        [column("E", fields={"E": field(axes=["y", "x"])})],
    ),
    "outside_domain": ([field_at(15), field_at(-1)], [field_at(10)]),
    "not_saturated": (
        [
            seepage(RESERVOIR, TAILWATER),
            seepage(RESERVOIR, (0, "right")),
            seepage((8, "left"), (2, "right")),
            seepage((4, "left"), (10, "right"), analysis="axisymmetric"),
        ],
        [
            seepage((18, "left"), (11, "right")),
            seepage((10, "left"), (0, "right")),
            seepage((2, "left"), (1, "right")),
            seepage((-5, "left"), (0, "right"), analysis="axisymmetric"),
            seepage(RESERVOIR, TAILWATER, materials=DRY_CAP),
        ],
    ),
    "short_record": ([building(duration=12)], [building()]),
    "coarse_time_step": ([building(stiffness=2e8, step=0.02)], [building(stiffness=2e8, step=0.005)]),
}


@pytest.mark.parametrize("code", PAIRS)
def test_some_studies_draw_the_caution_and_their_neighbours_do_not(tmp_path, code):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def codes_of(study):
        return [caution.code for caution in BuiltProblem(study_of(study, tmp_path)).cautions()]

    raising, quiet = PAIRS[code]
    assert [codes_of(study) for study in raising] == [[code]] * len(raising)
    assert [codes_of(study) for study in quiet] == [[]] * len(quiet)


def test_a_thin_lens_within_cells_puts_a_lifetime_in_doubt_but_no_discharge():
    lens = [{"K": 1, "bottom": "3 + K/9"}, {"K": 400, "bottom": "2.7 + K/9"}, {"K": 1}]
    outputs = {"Q": {"value": "discharge", "at": "right"}, "T": {"value": "lifetime", "at": [1, 3]}}
    materials = [layer | {"porosity": 0.3} for layer in lens]
    study = seepage((18, "left"), (11, "right"), materials=materials, outputs=outputs)
    cautions = BuiltProblem(study_of(study)).cautions()
    assert [(caution.code, caution.about) for caution in cautions] == [("mixed_cell", "T")]
