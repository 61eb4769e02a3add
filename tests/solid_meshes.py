"""Solid meshes of every type of cell, made from boxes, and the models that are built on them."""

from dataclasses import replace
from itertools import permutations

import numpy as np
from helpers import study_of

from stochfem.models.elasticity.model import ElasticModel
from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.cell_types import CELL_TYPES
from stochfem.numerics.fem.mesh import Group, Mesh

SOLID_KINDS = ["tetra", "tetra10", "hexahedron", "hexahedron20", "hexahedron27"]


def _kuhn_tetrahedra():
    """The corners of the six tetrahedra around a cube's main diagonal, each with a positive volume."""
    corners = CELL_TYPES["hexahedron"].shape.corners
    for axes in permutations(range(3)):
        steps = np.eye(3, dtype=int)[list(axes)]
        nodes = [corners.index(tuple(point)) for point in np.cumsum([[0, 0, 0], *steps], axis=0)]
        yield nodes if np.linalg.det(steps) > 0 else [nodes[1], nodes[0], *nodes[2:]]


def as_solid_kind(box, kind):
    """A mesh of linear hexahedra on a grid as one of another type of cell, with its groups and regions."""
    mesh = box
    if kind.startswith("tetra"):
        cells = box.cells["hexahedron"][:, list(_kuhn_tetrahedra())].reshape(-1, 4)
        regions = {name: (6 * rows[:, None] + np.arange(6)).ravel() for name, rows in box.regions.items()}
        mesh = Mesh(box.points, {"tetra": cells}, regions)
        faces = mesh.facets
        groups = {name: Group(g.nodes, faces[np.isin(faces, g.nodes).all(axis=1)]) for name, g in box.groups.items()}
        mesh = replace(mesh, groups=groups)
    if not CELL_TYPES[kind].is_linear:
        mesh = mesh.quadratic()
    if kind == "hexahedron20":
        cells = mesh.cells["hexahedron27"][:, :20]
        count = cells.max() + 1
        groups = {name: replace(g, nodes=g.nodes[g.nodes < count]) for name, g in mesh.groups.items()}
        mesh = Mesh(mesh.points[:count], {kind: cells}, mesh.regions, groups)
    return mesh


def cube(kind, cells=2, distortion=0.0):
    """The unit cube, whose corner nodes are moved at random within the cube's faces, by this share of a cell."""
    box = box_mesh(*[np.linspace(0, 1, cells + 1)] * 3)
    shifts = np.random.default_rng(0).uniform(-distortion, distortion, box.points.shape) / cells
    return as_solid_kind(replace(box, points=box.points + shifts * ((box.points > 0) & (box.points < 1))), kind)


def solid_on(mesh, **keys):
    """A solid model with these keys on a mesh that no study could describe."""
    unused_axis = {"breaks": [0, 1], "cells": 1}
    study = study_of({"model": {"kind": "solid", "mesh": dict.fromkeys("xyz", unused_axis), **keys}})
    return ElasticModel(study.model, study, mesh)


def joined(*meshes, merge=False):
    """One mesh of the cells of several, in which nodes at one point are merged if that is asked for."""
    [kind] = meshes[0].cells
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    points = np.concatenate([mesh.points for mesh in meshes])
    cells = np.concatenate([mesh.cells[kind] + start for mesh, start in zip(meshes, starts, strict=False)])
    if not merge:
        return Mesh(points, {kind: cells})
    _, first, numbers = np.unique(points.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    return Mesh(points[first], {kind: numbers[cells]})


def stacked_boxes(kind, merge, upper_cells=2):
    """The unit cube with another on top of it."""
    lower = cube(kind)
    upper = cube(kind, upper_cells)
    return joined(lower, replace(upper, points=upper.points + np.array([0, 0, 1])), merge=merge)
