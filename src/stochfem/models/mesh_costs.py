"""Estimates of the time and the memory that a model on a mesh takes, from the size of that mesh."""

from dataclasses import replace

from stochfem.models.protocols import Effort, Footprint
from stochfem.models.solid_costs import Equations, SolidSize, solid_effort, solid_footprint
from stochfem.numerics.fem.cell_types import CELL_TYPES, LINEAR_KINDS
from stochfem.numerics.fem.mesh import Mesh

# The most unknowns of a mesh that the error budget refines. Such a plane model takes about 2 GB, a solid up to 4.
MAX_REFINED_UNKNOWNS = 300_000
# A solid with fewer unknowns may still need more memory than this, if each run has an LU factorisation.
_MOST_REFINED_MEGABYTES = 6000


def plane_footprint(nodes: int, unknowns_per_node: int, finest: bool) -> Footprint:
    """Return estimates of time and memory from the number of nodes of a plane mesh, or of its finest refined mesh.

    The coefficients were measured on grids of 40,000 to 500,000 nodes. A node costs as much in flow with a lifetime as
    in elasticity.
    """
    if finest:
        # Allow for three refinements, each with four times the nodes.
        nodes = max(nodes, min(4**3 * nodes, MAX_REFINED_UNKNOWNS // unknowns_per_node))
    effort = Effort(setup=5 + 1e-4 * nodes, run=1e-3 + 1e-5 * nodes, points=6 * nodes)
    return Footprint(effort, megabytes=0.011 * nodes, unknowns=unknowns_per_node * nodes)


def is_small_enough(size: SolidSize, equations: Equations) -> bool:
    """Return whether the error budget may solve a solid mesh of this size, or advise it."""
    if equations.unknowns_per_node * size.nodes > MAX_REFINED_UNKNOWNS:
        return False
    return solid_footprint(size, equations).megabytes <= _MOST_REFINED_MEGABYTES


def comparable_sizes(
    own: SolidSize, coarser: SolidSize | None, equations: Equations
) -> dict[tuple[int, bool], SolidSize]:
    """Return the sizes of the meshes that the error budget may solve, by their halvings and whether they are quadratic.

    Those with no more nodes than the study's own mesh are always among them.
    """
    sizes = {}
    for halvings, cells in {-1: coarser, 0: own, 1: own.finer(2)}.items():
        if cells:
            sizes[halvings, False] = replace(cells, kind=LINEAR_KINDS[CELL_TYPES[cells.kind].quadratic_kind])
            sizes[halvings, True] = cells.finer(1, quadratic=True)
    return {key: size for key, size in sizes.items() if size.nodes <= own.nodes or is_small_enough(size, equations)}


def mesh_effort(mesh: Mesh, equations: Equations, points: int, refinements: int, quadratic: bool) -> Effort | None:
    """Return the work of one run on a mesh with so many Gauss points, once refined, or None if that is too large."""
    if mesh.axes == 3:
        size = SolidSize.of_mesh(mesh).finer(2**refinements, quadratic)
        is_too_large = (refinements or quadratic) and equations.unknowns_per_node * size.nodes > MAX_REFINED_UNKNOWNS
        return None if is_too_large else solid_effort(size, equations)
    children = 2**mesh.axes
    unknowns = equations.unknowns_per_node * len(mesh.points) * children ** (refinements + quadratic)
    if (refinements or quadratic) and unknowns > MAX_REFINED_UNKNOWNS:
        return None
    # The matrix's band is about as wide as the root of the unknowns, and twice that for quadratic cells.
    band_factor = 1 if mesh.is_linear and not quadratic else 2
    solve_seconds = 3e-4 + 1e-6 * unknowns + 1.2e-10 * unknowns**2 * band_factor
    # An LU factorisation takes twice as long as that of Cholesky.
    run_seconds = (3 if equations.has_lu else 1) * solve_seconds
    return Effort(setup=1e-5 * unknowns, run=run_seconds, points=points * children**refinements * (1 + quadratic))
