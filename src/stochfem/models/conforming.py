"""A model on a mesh that follows the layers' boundaries in one run, so that no cell holds several layers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, RunFailed
from stochfem.models.layers import Layers
from stochfem.models.mesh_costs import MAX_REFINED_UNKNOWNS
from stochfem.models.places import Place
from stochfem.models.protocols import NoConformingMesh
from stochfem.models.sample import Sample
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.cell_types import CORNERS
from stochfem.numerics.fem.layer_rows import rows_along_boundaries
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.refinement import with_linear_cells
from stochfem.numerics.fem.solid_splitting import mesh_of_pieces, split_tetrahedra
from stochfem.numerics.fem.splitting import split_along_boundaries

# The most unknowns of a solid mesh that follows the boundaries. Its solve takes some seconds and about 1 GB.
_LARGEST_SOLID = 100_000
# The most unknowns of a model with quadratic or halved cells, by the number of axes.
_LARGEST_FINER_MODEL = {2: MAX_REFINED_UNKNOWNS, 3: 30_000}


class LayeredModel(Protocol):
    """What is needed of a model to solve it on a mesh that follows its layers."""

    spec: Any
    mesh: Mesh
    zoning: Zoning
    output_points: dict[str, Array]

    @property
    def layers(self) -> Layers:
        """The layers in the model's cells."""

    def on_mesh(self, mesh: Mesh, materials: list[Any]) -> Self:
        """Return the same problem on a mesh that is derived from its own, with these materials."""

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the outputs of one run."""


M = TypeVar("M", bound=LayeredModel)


def can_be_finer(model: LayeredModel) -> bool:
    """Return whether the model can be afforded with twice as many nodes along each axis."""
    axes = model.mesh.axes
    return bool(2**axes * model.mesh.points.size <= _LARGEST_FINER_MODEL[axes])


def with_quadratic_cells(model: M) -> M:
    """Return the model with quadratic cells, which is itself if it has them, or if it is a solid and too large."""
    if not model.mesh.is_linear or (model.mesh.axes == 3 and not can_be_finer(model)):
        return model
    return model.on_mesh(model.mesh.quadratic(), model.spec.materials)


def _split_plane(model: LayeredModel, sample: Sample) -> tuple[Mesh, Array, Array]:
    """Return a plane mesh divided along the boundaries, with each cell's parent and its layer's material."""
    placement = model.layers(sample)
    heights: dict[int, Array] = {}
    for cut in placement.cuts:
        corner_heights = cut.heights[..., : CORNERS[cut.block.kind]]
        heights.update(zip(cut.block.first + cut.rows, corner_heights, strict=True))
    mesh, parents, layers = split_along_boundaries(model.mesh.quadratic(), heights)
    if model.mesh.is_linear:
        mesh = with_linear_cells(mesh)
    is_piece = np.isin(parents, list(heights))
    return mesh, parents, np.where(is_piece, np.array(model.layers.materials)[layers], placement.cell_layers[parents])


def cell_zones(model: LayeredModel) -> Array:
    """Return for each cell the index of the first material that may fill it."""
    is_possible = np.array([model.zoning.possible_cells([i]) for i in range(len(model.spec.materials))])
    return np.asarray(is_possible.argmax(axis=0))


def _output_levels(model: LayeredModel) -> Array:
    """Return the levels of the level lines and surfaces over which outputs are taken."""
    places = [model.output_points[name] for name, output in model.spec.outputs.items() if not output.at]
    return np.array([points[0, -1] for points in places if np.ptp(points[:, -1]) < model.mesh.tolerance])


def _require_affordable(mesh: Mesh) -> None:
    """Raise NoConformingMesh if a solid mesh is too large for a check."""
    if mesh.points.size > _LARGEST_SOLID:
        raise NoConformingMesh(
            f"a mesh that follows their boundaries has over {_LARGEST_SOLID:,} unknowns (check a coarser copy of the "
            "study to measure it)"
        )


def _split_solid(model: LayeredModel, sample: Sample) -> tuple[Mesh, Array, Array]:
    """Return a solid mesh that follows the boundaries, with each cell's parent and its layer's material."""
    _require_affordable(model.mesh)
    heights = model.layers.corner_heights(sample)
    if model.mesh.side_type.is_simplex:
        pieces = split_tetrahedra(model.mesh, heights)
    elif rows := rows_along_boundaries(model.mesh, heights, cell_zones(model), _output_levels(model)):
        pieces = rows
    else:
        raise NoConformingMesh("these hexahedra cannot follow their boundaries (use tetrahedra to measure it)")
    mesh = mesh_of_pieces(model.mesh, pieces)
    _require_affordable(mesh)
    layers = (pieces.heights(heights).mean(axis=2) <= 0).sum(axis=1)
    is_layered = heights[pieces.parents].any(axis=(1, 2))
    placed = model.layers(sample).cell_layers[pieces.parents]
    return mesh, pieces.parents, np.where(is_layered, np.array(model.layers.materials)[layers], placed)


def conforming_model(model: M, sample: Sample) -> M:
    """Return the model on a mesh that follows the boundaries of this run."""
    split = _split_plane if model.mesh.axes == 2 else _split_solid
    mesh, parents, cell_layers = split(model, sample)
    regions = dict(mesh.regions)
    materials = []
    for i, material in enumerate(model.spec.materials):
        is_filled = model.zoning.possible_cells([i])[parents] if material.region else cell_layers == i
        if is_filled.any():
            name = f"the cells of material {i + 1}"
            regions[name] = np.flatnonzero(is_filled)
            materials.append(material.model_copy(update={"region": Place(group=name), "bottom": None}))
    return model.on_mesh(replace(mesh, regions=regions), materials)


def conforming_outputs(model: LayeredModel, sample: Sample) -> Mapping[str, Any]:
    """Return the outputs of a run on a mesh that follows its boundaries, or raise NoConformingMesh."""
    try:
        # One run cannot repay a factor at the means.
        return conforming_model(model, sample).solve(replace(sample, means=lambda: None))
    except (InputError, RunFailed) as error:
        raise NoConformingMesh("the run fails on a mesh that follows their boundaries") from error
