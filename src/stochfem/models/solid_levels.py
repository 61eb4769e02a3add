"""The meshes that the error budget can compare with a solid model's own, and the finer one that it can advise."""

import math
from dataclasses import replace

from stochfem.core.arrays import AXES
from stochfem.models.mesh_costs import is_small_enough
from stochfem.models.mesh_spec import MeshedSpec
from stochfem.models.protocols import SolidLevels
from stochfem.models.solid_costs import SolidSize, solid_effort
from stochfem.numerics.fem.cell_types import CELL_TYPES

# A box is advised to have this many times the cells along each axis, if it cannot have twice as many.
_SMALLER_STEP = 1.5


def _remedy(spec: MeshedSpec, size: SolidSize) -> str:
    """Return what to write in the study for the next better mesh that is not too large to solve.

    Quadratic elements have as many unknowns as halved linear ones, and are more accurate.
    """
    is_linear = CELL_TYPES[size.kind].is_linear
    if is_linear and is_small_enough(size.finer(1, quadratic=True), spec.equations):
        return "'elements: quadratic' under 'model.mesh'"
    if is_small_enough(size.finer(2), spec.equations):
        return spec.refinement_advice(1)
    if spec.mesh.file:
        cells = "second-order cells, which are" if is_linear else "cells that are"
        return f"under 'model.mesh' a file of {cells} smaller at the loads, corners and outputs, and larger elsewhere"
    # A linear box gets quadratic cells, which are longer than its own, but have their nodes closer together.
    factor = _SMALLER_STEP / 2 if is_linear else _SMALLER_STEP
    counts = [[math.ceil(factor * count) for count in getattr(spec.mesh, axis).cells] for axis in AXES]
    bricks = tuple(
        n * sum(new) / sum(getattr(spec.mesh, axis).cells)
        for n, new, axis in zip(size.bricks, counts, AXES, strict=True)
    )
    if not is_small_enough(replace(size, bricks=bricks).finer(1, quadratic=True), spec.equations):
        order = "'elements: quadratic' and half the 'cells', with " if is_linear else ""
        return f"{order}a 'grading' under 'model.mesh' that makes the cells smaller at the loads, corners and outputs"
    order = "'elements: quadratic' under 'model.mesh', with " if is_linear else "under 'model.mesh' "
    return order + ", ".join(f"'cells: {cells}' for {axis}" for axis, cells in zip(AXES, counts, strict=True))


def solid_levels(spec: MeshedSpec) -> SolidLevels:
    """Return the meshes that a solid model with these settings can be compared with."""
    mesh = spec.mesh
    own = mesh.solid_size()
    assert own
    efforts = {key: solid_effort(size, spec.equations) for key, size in spec.solid_sizes().items()}
    merges_every_cell = mesh.refine > 0
    if not (mesh.refine or mesh.file):
        merges_every_cell = mesh.is_merged_everywhere_in(spec.refined(-1, quadratic=False).mesh)
    return SolidLevels(not CELL_TYPES[own.kind].is_linear, efforts, merges_every_cell, _remedy(spec, own))
