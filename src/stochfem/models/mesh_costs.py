"""Estimates of the time and the memory that a model on a mesh takes, from the size of that mesh."""

from stochfem.models.protocols import Effort, Footprint
from stochfem.models.solid_costs import Equations, SolidSize, solid_effort, solid_footprint
from stochfem.numerics.fem.mesh import Mesh

# The most unknowns of a mesh that the error budget refines. Such a plane model takes about 2 GB, a solid up to 4.
MAX_REFINED_UNKNOWNS = 300_000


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


def finest_solid_footprint(size: SolidSize, equations: Equations) -> Footprint:
    """Return estimates of time and memory for the largest refinement of a solid mesh that the error budget allows."""
    sizes = [size.finer(2**count, quadratic) for count in range(4) for quadratic in (False, True)]
    allowed = [each for each in sizes if equations.unknowns_per_node * each.nodes <= MAX_REFINED_UNKNOWNS]
    return max((solid_footprint(each, equations) for each in (size, *allowed)), key=lambda each: each.megabytes)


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
