"""Whether the stress at a node or on an edge of a solid mesh is sure to be finite, as far as the geometry shows.

It may be infinite at a re-entrant edge, where materials meet, and where the supports of a surface change. A plane of
symmetry is no such change, if it meets the other faces at right angles.
"""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.elasticity.spec import ElasticSpec
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.curves import CORNER_ANGLE
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.surfaces import face_normals

# The sine of the angle by which a face may miss a right angle. With its mirror image it then makes no corner.
_SKEW = np.sin(CORNER_ANGLE / 2)


def _is_in_one_region(spec: ElasticSpec, zoning: Zoning, cells: Array) -> bool:
    """Return whether these cells all belong to the region of one material, or all to the layers."""
    fillings = (zoning.possible_cells([i])[cells] for i in range(len(spec.materials)))
    return all(is_filled.all() or not is_filled.any() for is_filled in fillings)


def is_regular_point(spec: ElasticSpec, mesh: Mesh, zoning: Zoning, fixed: Array, nodes: Array) -> bool:
    """Return whether the stress is finite on the node or the edge that has these nodes, unless a force acts there.

    `fixed` holds for each support the mask of the displacements that it fixes, shape (supports, nodes, 3).
    """
    touches = np.asarray(np.isin(mesh.sides, nodes).any(axis=1))
    if not _is_in_one_region(spec, zoning, mesh.side_cells[touches]):
        return False
    faces = mesh.boundary[touches[mesh.boundary_sides]]
    supports = np.asarray(fixed[:, faces].all(axis=2).any(axis=0))
    if (fixed[:, nodes] & ~supports.any(axis=0)).any():
        return False
    corners = mesh.points[faces[:, : mesh.side_type.corner_count]]
    normals = face_normals(corners)
    is_mirror = np.abs(np.abs(normals) - supports).max(axis=1) < _SKEW
    # The edge of a shear traction is singular, and so is that of a layer where it comes out at a side.
    has_tractions = any(load.traction for load in spec.loads)
    has_layers = any(material.bottom for material in spec.materials)
    if (~is_mirror & (has_tractions | has_layers & (np.abs(normals[:, -1]) < np.cos(CORNER_ANGLE)))).any():
        return False
    cosines = normals @ normals.T
    centres = corners.mean(axis=1)
    is_concave = ((centres - centres[:, None]) * normals[:, None]).sum(axis=2) > 0
    is_re_entrant = is_concave & (cosines < np.cos(CORNER_ANGLE))
    has_same_support = (supports == supports[:, None]).all(axis=2)
    is_mirrored = (is_mirror | is_mirror[:, None]) & (np.abs(cosines) < _SKEW)
    return bool((~is_re_entrant & (has_same_support | is_mirrored)).all())
