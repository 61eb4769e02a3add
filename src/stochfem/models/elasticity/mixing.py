"""The checks on the outputs of an elastic model that depend on cells, or on points, in which materials meet.

Cells with several layers are compared with a mesh that follows the layers' boundaries, since a laminate cannot do
everything. A thin soft seam cannot slip across cells that do not follow it, a stiff slab inside a cell has no bending
stiffness of its own, and a displacement has no kink inside a cell. Such errors may remain until the cells are as thin
as the layer, so the error budget's finer meshes need not show them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed
from stochfem.models.elasticity.conforming import LayeredModel, NoConformingMesh, cell_zones, conforming_model
from stochfem.models.elasticity.layers import NO_LAYER
from stochfem.models.elasticity.outputs import Solution, StressOperator
from stochfem.models.mesh_costs import MAX_REFINED_UNKNOWNS
from stochfem.models.sample import Sample
from stochfem.numerics.fem.refinement import refined

# Mixing matters to an output if it changes it by more than this share, in the root mean square over the runs. The share
# depends on the number of axes. A solid's cells are not halved to see whether the change remains, so its share is what
# halving them once or twice would bring down to that of the plane.
_TOLERANCES = {2: 0.01, 3: 0.03}
# Layers whose moduli differ by the factor c are (1 + c)^2 / (4 c) times as stiff in parallel as in series at most. Up
# to this contrast that is within a solid's tolerance, so the way in which a cell mixes them cannot matter.
_HARMLESS_CONTRAST = 1.4
# The most unknowns of a model with quadratic or halved cells, by the number of axes.
_LARGEST_FINER_MODEL = {2: MAX_REFINED_UNKNOWNS, 3: 30_000}
# The check makes the first runs only, as many as have this number of nodes together, and at least two.
_CHECKED_NODES = 50_000
# A stress jumps between materials if their values differ by over this share of it, which mesh error seldom reaches.
_JUMP = 0.1


def _can_be_finer(model: LayeredModel) -> bool:
    """Return whether the model can be afforded with twice as many nodes along each axis."""
    axes = model.mesh.axes
    return bool(2**axes * model.mesh.points.size <= _LARGEST_FINER_MODEL[axes])


def _with_quadratic_cells(model: LayeredModel) -> LayeredModel:
    """Return the model with quadratic cells, which is itself if it has them, or if it is a solid and too large."""
    if not model.mesh.is_linear or (model.mesh.axes == 3 and not _can_be_finer(model)):
        return model
    return model.on_mesh(model.mesh.quadratic(), model.spec.materials)


def _with_halved_cells(model: LayeredModel) -> LayeredModel | None:
    """Return the model with its cells halved each way, or None if that is too large."""
    return model.on_mesh(refined(model.mesh), model.spec.materials) if _can_be_finer(model) else None


def _solution(model: LayeredModel, sample: Sample) -> Solution:
    """Solve one run by its own factor, since a check has too few runs to repay a factor at the means."""
    return model.solution(replace(sample, means=lambda: None))


def _changes_and_sizes(model: LayeredModel, sample: Sample) -> Array:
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


def _mixing_errors(model: LayeredModel, samples: Sequence[Sample]) -> dict[str, float]:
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


def _contrast(model: LayeredModel, sample: Sample) -> float:
    """Return the largest ratio between the shear moduli, or the bulk moduli, of layers that share a cell in a run."""
    ratios = [1.0]
    for cut in model.layers(sample).cuts:
        cells = model.materials.layered_cells(sample, cut)
        moduli = np.array([cells.mu, cells.constrained - 4 / 3 * cells.mu])
        ratios.append((moduli.max(axis=2) / moduli.min(axis=2)).max())
    return max(ratios)


def mixing_cautions(model: LayeredModel, samples: Sequence[Sample]) -> Iterator[Caution]:
    """Yield a caution for each output that cut cells falsify in these runs, in the plane even if the cells are halved.

    The comparison is made with quadratic cells where it can be, since the error budget measures what linear ones lack.
    """
    is_solid = model.mesh.axes == 3
    cut_samples = []
    contrast = 1.0
    for sample in samples:
        with suppress(RunFailed):
            if model.layers(sample).cuts:
                contrast = max(contrast, _contrast(model, sample))
                cut_samples.append(sample)
    if not cut_samples:
        return
    try:
        quadratic = _with_quadratic_cells(model)
        errors = _mixing_errors(quadratic, cut_samples)
        finer = _with_halved_cells(quadratic) if errors and not is_solid else None
        remaining = _mixing_errors(finer, cut_samples) if finer else errors
    except (InputError, NoConformingMesh) as error:
        # A support or an output may lie at a node in the middle of a side, which the divided cells do not have.
        reason = f", as {error}" if isinstance(error, NoConformingMesh) else ""
        if not is_solid or contrast > _HARMLESS_CONTRAST:
            for name in model.spec.outputs:
                why = f"and the error of that could not be measured{reason}"
                yield Cause.MIXED_CELL.caution(name, name=name, why=why)
        return
    for name, share in errors.items():
        if name in remaining:
            why = f"and it differs by {100 * share:.0f} % on a mesh that follows their boundaries"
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
    solution = _solution(model, sample)
    ranges = {name: operator.range_over_materials(solution) for name, operator in operators.items()}
    return {name: ends for name, ends in ranges.items() if np.ptp(ends) > _JUMP * operators[name].size(solution)}


def _is_traction(model: LayeredModel, name: str, sample: Sample) -> bool:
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


def boundary_stress_cautions(model: LayeredModel, samples: Sequence[Sample]) -> Iterator[Caution]:
    """Yield a caution for each stress that is taken on a boundary across which it jumps, and so is a mean of two.

    A random boundary lies on the point at the means at most, so a random run is used if there is one. A jump that is
    only mesh error vanishes on a finer mesh. Where none can be afforded, a traction at least is known not to jump.
    """
    sample = samples[-1]
    jumps = _stress_jumps(model, sample)
    if not jumps:
        return
    quadratic = _with_quadratic_cells(model)
    finer = _with_halved_cells(quadratic)
    remaining = _stress_jumps(finer or quadratic, sample)
    for name, ends in remaining.items():
        if name in jumps and (finer or not _is_traction(model, name, sample)):
            lower, upper = sorted(model.spec.outputs[name].scale * end for end in ends)
            why = f"and it is the mean of the stresses on the two sides, such as {lower:.3g} and {upper:.3g}"
            yield Cause.MIXED_CELL.caution(name, name=name, why=why)
