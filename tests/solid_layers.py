"""A small layered ground in three dimensions, which the tests of layers vary."""

import numpy as np
from helpers import study_of, uniform
from solid_meshes import as_solid_kind

from stochfem.numerics.fem.boxes import box_mesh

ROLLERS = [{"at": side, "fix": axis} for side, axis in zip(("left", "right", "front", "back"), "xxyy", strict=True)]
BASE = {"at": "bottom", "fix": ["x", "y", "z"]}


def layers(*rows):
    """Materials from rows of E, nu and, but for the last, the bottom."""
    return [dict(zip(("E", "nu", "bottom"), row, strict=False)) for row in rows]


def axis(start, end, cells):
    return {"breaks": [start, end], "cells": cells}


def ground(materials, **changes):
    return {
        "kind": "solid",
        "mesh": {"x": axis(0, 3, 3), "y": axis(0, 3, 3), "z": axis(-3, 0, 3), "elements": "quadratic"},
        "materials": materials,
        "supports": [*ROLLERS, BASE],
        "loads": [{"pressure": 1, "at": {"group": "top", "x": [0, 1], "y": [0, 1]}}],
        "outputs": {"w": {"displacement": "-z", "at": [0, 0, 0]}},
    } | changes


def grid(kind, *cells):
    """The ground's box with so many cells along each axis, of any type."""
    return as_solid_kind(box_mesh(*map(np.linspace, (0, 0, -3), (3, 3, 0), np.add(cells, 1))), kind)


def built(model, mesh=None, inputs=()):
    model = study_of({"inputs": dict.fromkeys(inputs, uniform(0, 1)), "model": model}).build_model()
    return model.on_mesh(mesh, model.spec.materials) if mesh else model
