"""An elastic model on a mesh that follows the layers' boundaries in one run, so that no cell holds several layers."""

from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.elasticity.layers import Layers
from stochfem.models.elasticity.materials import Materials
from stochfem.models.elasticity.outputs import DisplacementOperator, Solution, StressOperator
from stochfem.models.elasticity.spec import Elastic, ElasticSpec
from stochfem.models.places import Place
from stochfem.models.sample import Sample
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.cell_types import CORNERS
from stochfem.numerics.fem.layer_rows import rows_along_boundaries
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.solid_splitting import mesh_of_pieces, split_tetrahedra
from stochfem.numerics.fem.splitting import split_along_boundaries

# The most unknowns of a solid mesh that follows the boundaries. Its solve takes some seconds and about 1 GB.
_LARGEST_SOLID = 100_000


class LayeredModel(Protocol):
    """What the checks on layers need of an elastic model."""

    spec: ElasticSpec
    mesh: Mesh
    zoning: Zoning
    layers: Layers
    materials: Materials
    output_points: dict[str, Array]
    output_operators: dict[str, DisplacementOperator | StressOperator]

    def on_mesh(self, mesh: Mesh, materials: list[Elastic]) -> Self:
        """Return the same problem on a mesh that is derived from its own, with these materials."""

    def solution(self, sample: Sample) -> Solution:
        """Solve one run."""

    def round_off(self, sample: Sample) -> dict[str, float]:
        """Return each output's round-off error."""


class NoConformingMesh(Exception):
    """No mesh that follows the boundaries can be made or solved. The message gives the reason, as a clause."""


def _split_plane(model: LayeredModel, sample: Sample) -> tuple[Mesh, Array, Array]:
    """Return a quadratic plane mesh divided along the boundaries, with each cell's parent and its layer's material."""
    placement = model.layers(sample)
    heights: dict[int, Array] = {}
    for cut in placement.cuts:
        corner_heights = cut.heights[..., : CORNERS[cut.block.kind]]
        heights.update(zip(cut.block.first + cut.rows, corner_heights, strict=True))
    mesh, parents, layers = split_along_boundaries(model.mesh, heights)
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


def conforming_model(model: LayeredModel, sample: Sample) -> LayeredModel:
    """Return the model on a mesh that follows the boundaries of this run. A plane one must have quadratic cells."""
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
