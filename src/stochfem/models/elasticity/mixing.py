"""The checks on the outputs of a plane model that depend on cells, or on points, in which materials meet.

Cells with several layers are compared with a mesh that follows the layers' boundaries, since a laminate cannot do
everything. A thin soft seam cannot slip across cells that do not follow it, a stiff slab inside a cell has no bending
stiffness of its own, and a displacement has no kink inside a cell. Such errors may remain until the cells are as thin
as the layer, so the error budget's finer meshes need not show them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol, Self

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed
from stochfem.models.elasticity.layers import Layers
from stochfem.models.elasticity.outputs import DisplacementOperator, Solution, StressOperator
from stochfem.models.elasticity.spec import Elastic, ElasticSpec
from stochfem.models.mesh_costs import MAX_REFINED_UNKNOWNS
from stochfem.models.places import Place
from stochfem.models.sample import Sample
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.cell_types import CORNERS
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.refinement import refined
from stochfem.numerics.fem.splitting import split_along_boundaries

# Mixing matters to an output if it changes it by more than this share, in the root mean square over the runs.
_TOLERANCE = 0.01
# The check makes the first runs only, as many as have this number of nodes together, and at least two.
_CHECKED_NODES = 50_000
# A stress jumps between materials if their values differ by over this share of it, which mesh error seldom reaches.
_JUMP = 0.1


class LayeredModel(Protocol):
    """What the checks need of a plane model."""

    spec: ElasticSpec
    mesh: Mesh
    zoning: Zoning
    layers: Layers
    output_points: dict[str, Array]
    output_operators: dict[str, DisplacementOperator | StressOperator]

    def on_mesh(self, mesh: Mesh, materials: list[Elastic]) -> Self:
        """Return the same problem on a mesh that is derived from its own, with these materials."""

    def solution(self, sample: Sample) -> Solution:
        """Solve one run."""

    def round_off(self, sample: Sample) -> dict[str, float]:
        """Return each output's round-off error."""


def _with_quadratic_cells(model: LayeredModel) -> LayeredModel:
    """Return the model with quadratic cells, which is itself if it has them."""
    mesh = model.mesh.quadratic()
    return model if mesh is model.mesh else model.on_mesh(mesh, model.spec.materials)


def _with_halved_cells(model: LayeredModel) -> LayeredModel | None:
    """Return the model with its cells halved each way, or None if that is too large."""
    if 2**model.mesh.axes * model.mesh.points.size > MAX_REFINED_UNKNOWNS:
        return None
    return model.on_mesh(refined(model.mesh), model.spec.materials)


def _conforming_model(model: LayeredModel, sample: Sample) -> LayeredModel:
    """Return a model with quadratic cells as one whose mesh follows the boundaries of this run."""
    placement = model.layers(sample)
    heights: dict[int, Array] = {}
    for cut in placement.cuts:
        corner_heights = cut.heights[..., : CORNERS[cut.block.kind]]
        heights.update(zip(cut.block.first + cut.rows, corner_heights, strict=True))
    mesh, parents, layers = split_along_boundaries(model.mesh, heights)
    is_piece = np.isin(parents, list(heights))
    cell_layers = np.where(is_piece, np.array(model.layers.materials)[layers], placement.cell_layers[parents])
    regions = dict(mesh.regions)
    materials = []
    for i, material in enumerate(model.spec.materials):
        is_filled = model.zoning.possible_cells([i])[parents] if material.region else cell_layers == i
        if is_filled.any():
            name = f"the cells of material {i + 1}"
            regions[name] = np.flatnonzero(is_filled)
            materials.append(material.model_copy(update={"region": Place(group=name), "bottom": None}))
    return model.on_mesh(replace(mesh, regions=regions), materials)


def _changes_and_sizes(model: LayeredModel, sample: Sample) -> Array:
    """Return each output's change on a mesh that follows the boundaries of one run, and its size, shape (2, outputs).

    For a vector it is the largest change at the nodes that the two meshes share.
    """
    conforming = _conforming_model(model, sample)
    solution = model.solution(sample)
    reference = conforming.solution(sample)
    changes = []
    for name, operator in model.output_operators.items():
        values = operator(solution)
        reference_values = conforming.output_operators[name](reference)
        if np.ndim(values):
            distances, nearest = scipy.spatial.KDTree(conforming.output_points[name]).query(model.output_points[name])
            is_shared = distances <= model.mesh.tolerance
            # The two faces of a gap have nodes at the same point, which cannot be told apart.
            is_shared &= np.bincount(nearest, is_shared)[nearest] == 1
            changes.append(np.abs(values - reference_values[nearest])[is_shared].max(initial=0))
        else:
            changes.append(abs(values - reference_values))
    return np.array([changes, [operator.size(reference) for operator in conforming.output_operators.values()]])


def _mixing_errors(model: LayeredModel, samples: Sequence[Sample]) -> dict[str, float]:
    """Return the outputs to which mixing matters in a model with quadratic cells, each with its relative error."""
    runs = []
    for sample in samples[: max(2, _CHECKED_NODES // len(model.mesh.points))]:
        with suppress(RunFailed):
            if model.layers(sample).cuts:
                runs.append(_changes_and_sizes(model, sample))
    if not runs:
        return {}
    changes, sizes = np.sqrt(np.mean(np.square(runs), axis=0))
    round_off = model.round_off(samples[0])
    return {
        name: float(change / (size or change))
        for (name, output), change, size in zip(model.spec.outputs.items(), changes, sizes, strict=True)
        if change > _TOLERANCE * size and change * abs(output.scale) > round_off[name]
    }


def mixing_cautions(model: LayeredModel, samples: Sequence[Sample]) -> Iterator[Caution]:
    """Yield a caution for each output that cut cells falsify in these runs, even when the cells are halved.

    The comparison is made with quadratic cells, since the error budget measures what linear ones lack.
    """
    cut_samples = []
    for sample in samples:
        with suppress(RunFailed):
            if model.layers(sample).cuts:
                cut_samples.append(sample)
    if not cut_samples:
        return
    try:
        quadratic = _with_quadratic_cells(model)
        errors = _mixing_errors(quadratic, cut_samples)
        finer = _with_halved_cells(quadratic) if errors else None
        remaining = _mixing_errors(finer, cut_samples) if finer else errors
    except InputError:
        # A support or an output may lie at a node in the middle of a side, which the divided cells do not have.
        for name in model.spec.outputs:
            yield Cause.MIXED_CELL.caution(name, name=name, why="and the error of that could not be measured")
        return
    for name, error in errors.items():
        if name in remaining:
            why = f"and it differs by {100 * error:.0f} % on a mesh that follows their boundaries"
            yield Cause.MIXED_CELL.caution(name, name=name, why=why)


def _stress_jumps(model: LayeredModel, sample: Sample) -> dict[str, tuple[float, float]]:
    """Return the stress outputs whose point has different values in the materials that meet there, with their range."""
    operators = {
        name: operator
        for name, operator in model.output_operators.items()
        if isinstance(operator, StressOperator) and not operator.extreme
    }
    if not operators or len(model.spec.materials) == 1:
        return {}
    solution = model.solution(sample)
    ranges = {name: operator.range_over_materials(solution) for name, operator in operators.items()}
    return {name: ends for name, ends in ranges.items() if np.ptp(ends) > _JUMP * operators[name].size(solution)}


def boundary_stress_cautions(model: LayeredModel, samples: Sequence[Sample]) -> Iterator[Caution]:
    """Yield a caution for each stress that is taken on a boundary across which it jumps, and so is a mean of two.

    A random boundary lies on the point at the means at most, so a random run is used if there is one. A jump that is
    only mesh error vanishes on a finer mesh.
    """
    sample = samples[-1]
    jumps = _stress_jumps(model, sample)
    if not jumps:
        return
    quadratic = _with_quadratic_cells(model)
    remaining = _stress_jumps(_with_halved_cells(quadratic) or quadratic, sample)
    for name, ends in remaining.items():
        if name in jumps:
            lower, upper = sorted(model.spec.outputs[name].scale * end for end in ends)
            why = f"and it is the mean of the stresses on the two sides, such as {lower:.3g} and {upper:.3g}"
            yield Cause.MIXED_CELL.caution(name, name=name, why=why)
