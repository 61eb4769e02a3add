"""The checks on the outputs of an elastic model that depend on cells, or on points, in which materials meet.

Cells with several layers are compared with a mesh that follows the layers' boundaries, since a laminate cannot do
everything. A thin soft seam cannot slip across cells that do not follow it, a stiff slab inside a cell has no bending
stiffness of its own, and a displacement has no kink inside a cell. Such errors may remain until the cells are as thin
as the layer, so the error budget's finer meshes need not show them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np
import scipy

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed
from stochfem.models.conforming import LayeredModel, can_be_finer, cell_zones, conforming_model, with_quadratic_cells
from stochfem.models.elasticity.materials import Materials
from stochfem.models.elasticity.outputs import DisplacementOperator, Solution, StressOperator
from stochfem.models.layered_model import HARMLESS_CONTRAST
from stochfem.models.layers import NO_LAYER, Cut
from stochfem.models.protocols import NoConformingMesh
from stochfem.models.sample import Sample
from stochfem.numerics.fem.refinement import refined

# Mixing matters to an output if it changes it by more than this share, in the root mean square over the runs. The share
# depends on the number of axes. A solid's cells are not halved to see whether the change remains, so its share is what
# halving them once or twice would bring down to that of the plane.
_TOLERANCES = {2: 0.01, 3: 0.03}
# The check makes the first runs only, as many as have this number of nodes together, and at least two.
_CHECKED_NODES = 50_000
# A stress jumps between materials if their values differ by over this share of it, which mesh error seldom reaches.
_JUMP = 0.1


class ElasticLayers(LayeredModel, Protocol):
    """What the checks on layers need of an elastic model."""

    materials: Materials
    output_operators: dict[str, DisplacementOperator | StressOperator]

    def solution(self, sample: Sample) -> Solution:
        """Solve one run."""

    def round_off(self, sample: Sample) -> dict[str, float]:
        """Return each output's round-off error."""


def _with_halved_cells(model: ElasticLayers) -> ElasticLayers | None:
    """Return the model with its cells halved each way, or None if that is too large."""
    return model.on_mesh(refined(model.mesh), model.spec.materials) if can_be_finer(model) else None


def _solution(model: ElasticLayers, sample: Sample) -> Solution:
    """Solve one run by its own factor, since a check has too few runs to repay a factor at the means."""
    return model.solution(replace(sample, means=lambda: None))


def _changes_and_sizes(model: ElasticLayers, sample: Sample) -> Array:
    """Return each output's change on a mesh that follows the boundaries of one run, and its size, shape (2, outputs).

    For a vector it is the largest change at the nodes that the two meshes share.
    """
    solution = _solution(model, sample)
    conforming = conforming_model(model, sample)
    try:
        reference = _solution(conforming, sample)
    except RunFailed as error:
        raise NoConformingMesh("the run fails on a mesh that follows their boundaries") from error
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


def _mixing_errors(model: ElasticLayers, samples: Sequence[Sample]) -> dict[str, float]:
    """Return the outputs to which mixing matters in a model, each with its relative error."""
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
        if change > _TOLERANCES[model.mesh.axes] * size and change * abs(output.scale) > round_off[name]
    }


def largest_contrast(model: ElasticLayers, sample: Sample, cuts: list[Cut]) -> float:
    """Return the largest ratio between the shear moduli, or the bulk moduli, of layers that share these cells."""
    ratios = [1.0]
    for cut in cuts:
        cells = model.materials.layered_cells(sample, cut)
        moduli = np.array([cells.mu, cells.constrained - 4 / 3 * cells.mu])
        ratios.append((moduli.max(axis=2) / moduli.min(axis=2)).max())
    return max(ratios)


def _stresses_at_irregular_cuts(model: ElasticLayers, sample: Sample) -> Iterator[str]:
    """Yield the stress outputs that are taken in a cell which shares a node with an irregular cut cell in this run.

    Such a stress is off by tens of per cent from one point to the next, so it is right only by chance.
    """
    cuts = model.layers.irregular_cuts(sample)
    operators = {name: each for name, each in model.output_operators.items() if isinstance(each, StressOperator)}
    if not operators or largest_contrast(model, sample, cuts) <= HARMLESS_CONTRAST:
        return
    mesh = model.mesh
    cut_nodes = np.concatenate([cut.block.nodes[cut.rows].ravel() for cut in cuts])
    is_beside = np.concatenate([np.isin(nodes, cut_nodes).any(axis=1) for nodes in mesh.cells.values()])
    solution = _solution(model, sample) if any(operator.extreme for operator in operators.values()) else None
    for name, operator in operators.items():
        cells = operator.extreme_cell(solution) if solution and operator.extreme else operator.interpolation.cells
        if is_beside[cells].any():
            yield name


def mixing_cautions(model: ElasticLayers, samples: Sequence[Sample]) -> list[Caution]:
    """Return a caution for each output that cut cells falsify in these runs, or may well falsify."""
    cautions = {caution.about: caution for caution in _measured_cautions(model, samples)}
    why = "and it is taken in or beside irregular cells that a boundary cuts, where stresses are erratic"
    for sample in samples:
        with suppress(RunFailed):
            for name in _stresses_at_irregular_cuts(model, sample):
                cautions.setdefault(name, Cause.MIXED_CELL.caution(name, name=name, why=why))
    return list(cautions.values())


def _measured_cautions(model: ElasticLayers, samples: Sequence[Sample]) -> Iterator[Caution]:
    """Yield a caution for each output that cut cells falsify in these runs, in the plane even if the cells are halved.

    The comparison is made with quadratic cells where it can be, since the error budget measures what linear ones lack.
    """
    is_solid = model.mesh.axes == 3
    cut_samples = []
    contrast = 1.0
    for sample in samples:
        with suppress(RunFailed):
            if model.layers(sample).cuts:
                contrast = max(contrast, largest_contrast(model, sample, model.layers(sample).cuts))
                cut_samples.append(sample)
    if not cut_samples:
        return
    try:
        quadratic = with_quadratic_cells(model)
        errors = _mixing_errors(quadratic, cut_samples)
        finer = _with_halved_cells(quadratic) if errors and not is_solid else None
        remaining = _mixing_errors(finer, cut_samples) if finer else errors
    except (InputError, NoConformingMesh) as error:
        # A support or an output may lie at a node in the middle of a side, which the divided cells do not have.
        reason = f", as {error}" if isinstance(error, NoConformingMesh) else ""
        if not is_solid or contrast > HARMLESS_CONTRAST:
            for name in model.spec.outputs:
                why = f"and the error of that could not be measured{reason}"
                yield Cause.MIXED_CELL.caution(name, name=name, why=why)
        return
    for name, share in errors.items():
        if name in remaining:
            why = f"and it differs by {100 * share:.0f} % on a mesh that follows their boundaries"
            yield Cause.MIXED_CELL.caution(name, name=name, why=why)


def _stress_jumps(model: ElasticLayers, sample: Sample) -> dict[str, tuple[float, float]]:
    """Return the stress outputs whose point has different values in the materials that meet there, with their range."""
    operators = {
        name: operator
        for name, operator in model.output_operators.items()
        if isinstance(operator, StressOperator) and not operator.extreme
    }
    if not operators or len(model.spec.materials) == 1:
        return {}
    solution = _solution(model, sample)
    ranges = {name: operator.range_over_materials(solution) for name, operator in operators.items()}
    return {name: ends for name, ends in ranges.items() if np.ptp(ends) > _JUMP * operators[name].size(solution)}


def _is_traction(model: ElasticLayers, name: str, sample: Sample) -> bool:
    """Return whether a stress output acts on a plane normal to an axis, in which alone its point's materials meet."""
    operator = model.output_operators[name]
    assert isinstance(operator, StressOperator)
    cell_layers = model.layers(sample).cell_layers
    cells = operator.interpolation.cells
    materials = np.where(cell_layers == NO_LAYER, cell_zones(model), cell_layers)[cells]
    # For each axis, which cells begin at the point and which end there.
    sides = np.abs(model.mesh.cell_boxes[cells] - model.output_points[name].T) < model.mesh.tolerance
    return any(
        axis in operator.component
        and on_plane.any(axis=1).all()
        and all(len(set(materials[s])) == 1 for s in on_plane.T)
        for axis, on_plane in zip(AXES, sides.swapaxes(0, 1), strict=False)
    )


def boundary_stress_cautions(model: ElasticLayers, samples: Sequence[Sample]) -> Iterator[Caution]:
    """Yield a caution for each stress that is taken on a boundary across which it jumps, and so is a mean of two.

    A random boundary lies on the point at the means at most, so a random run is used if there is one. A jump that is
    only mesh error vanishes on a finer mesh. Where none can be afforded, a traction at least is known not to jump.
    """
    sample = samples[-1]
    jumps = _stress_jumps(model, sample)
    if not jumps:
        return
    quadratic = with_quadratic_cells(model)
    finer = _with_halved_cells(quadratic)
    remaining = _stress_jumps(finer or quadratic, sample)
    for name, ends in remaining.items():
        if name in jumps and (finer or not _is_traction(model, name, sample)):
            lower, upper = sorted(model.spec.outputs[name].scale * end for end in ends)
            why = f"and it is the mean of the stresses on the two sides, such as {lower:.3g} and {upper:.3g}"
            yield Cause.MIXED_CELL.caution(name, name=name, why=why)
