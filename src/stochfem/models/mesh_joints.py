"""The errors and cautions on parts of a mesh that touch without being properly joined."""

from collections.abc import Sequence

from stochfem.core.arrays import AXES, point_text
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, within
from stochfem.models.places import Place
from stochfem.numerics.fem.joints import find_joints
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.mesh_locations import MeshLocations

# How pieces that share no side can meet, and the remedy for an overlap, by the number of the mesh's axes.
_HINGES = {2: "in a point", 3: "in points or along edges"}
_OVERLAP_REMEDIES = {
    2: "mesh that area once (in Gmsh: BooleanFragments, or a hole for the inner surface)",
    3: "mesh that volume once (in Gmsh: BooleanFragments), or mesh again there if a cell is turned inside out",
}


def _extent_in_words(spots: MeshLocations) -> str:
    """Return where some points lie, as 'at (x, y)' or as 'from (x, y) to (x, y)', with a z in a solid."""
    first, last = map(point_text, spots.distinct().points[[0, -1]])
    return f"at {first}" if first == last else f"from {first} to {last}"


def _enclosing_place(spots: MeshLocations) -> str:
    """Return the smallest box around some points as a study file writes it, such as '{x: [0, 2], y: 1}'."""
    ranges = []
    for axis, coordinates in zip(AXES, spots.points.T, strict=False):
        lower = f"{coordinates.min():.10g}"
        upper = f"{coordinates.max():.10g}"
        ranges.append(f"{axis}: {lower}" if lower == upper else f"{axis}: [{lower}, {upper}]")
    return f"{{{', '.join(ranges)}}}"


def _outside_cuts(mesh: Mesh, cuts: Sequence[Place], spots: MeshLocations) -> MeshLocations:
    """Return those of the given points of gaps that none of the declared `cuts` covers."""
    for cut in cuts:
        spots = spots[~cut.covers(mesh, spots)]
    return spots


def _require_gaps_at_cuts(mesh: Mesh, cuts: Sequence[Place], gaps: MeshLocations) -> None:
    """Raise an InputError if a declared cut lies neither at one of these gaps nor on the mesh's boundary."""
    for i, cut in enumerate(cuts):
        with within("cuts", i):
            if not cut.covers(mesh, gaps).any() and not len(cut.boundary_rule(mesh).points):
                raise InputError(
                    "the mesh has no gap here, and 'cuts' only declares one; make it in the mesher (in Gmsh: the "
                    "Crack plugin, or a thin slot), or remove this place"
                )


def joint_cautions(mesh: Mesh, cuts: Sequence[Place], has_blocks: bool) -> list[Caution]:
    """Return cautions for parts of a mesh that touch without being properly joined, outside the declared cuts.

    It raises an InputError if parts overlap, or touch with nodes that do not match.
    """
    joints = find_joints(mesh)
    _require_gaps_at_cuts(mesh, cuts, joints.mismatched + joints.doubled + joints.pointwise)
    mismatched = _outside_cuts(mesh, cuts, joints.mismatched)
    doubled = _outside_cuts(mesh, cuts, joints.doubled)
    hinges = _outside_cuts(mesh, cuts, joints.pointwise)
    if len(mismatched):
        remedy = "mesh them as one (in Gmsh: Coherence or BooleanFragments; in Abaqus/CAE: merge the instances)"
        if has_blocks:
            remedy = "give the blocks equal cells"
        raise InputError(
            f"parts of the mesh touch with nodes that do not match, {_extent_in_words(mismatched)}, so nothing "
            f"passes between them; {remedy}, or if a gap is meant, add "
            f"'cuts: [{_enclosing_place(mismatched + doubled + hinges)}]'"
        )
    if len(joints.overlapping):
        raise InputError(
            f"cells lie on top of each other {_extent_in_words(joints.overlapping)}; {_OVERLAP_REMEDIES[mesh.axes]}"
        )
    cautions = []
    for cause, spots in ((Cause.UNJOINED_NODES, doubled), (Cause.POINT_JOINT, hinges)):
        if len(spots):
            where = _extent_in_words(spots)
            cautions.append(cause.caution(how=_HINGES[mesh.axes], where=where, cut=_enclosing_place(spots)))
    return cautions
