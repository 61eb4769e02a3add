"""Estimates of the time and the memory that a model on a mesh takes, from the size of that mesh."""

from stochfem.models.protocols import Effort, Footprint
from stochfem.numerics.fem.mesh import Mesh

# The most unknowns of a mesh that the error budget refines. Such a plane model takes about 2 GB.
MAX_REFINED_UNKNOWNS = 300_000


def mesh_footprint(nodes: int, unknowns_per_node: int, finest: bool) -> Footprint:
    """Return estimates of time and memory from the number of nodes, of the finest refined mesh if asked.

    The coefficients were measured on grids of 40,000 to 500,000 nodes. A node costs as much in flow with a lifetime as
    in elasticity.
    """
    if finest:
        # Allow for three refinements, each with four times the nodes.
        nodes = max(nodes, min(4**3 * nodes, MAX_REFINED_UNKNOWNS // unknowns_per_node))
    effort = Effort(setup=5 + 1e-4 * nodes, run=1e-3 + 1e-5 * nodes, points=6 * nodes)
    return Footprint(effort, megabytes=0.011 * nodes)


def mesh_effort(mesh: Mesh, unknowns_per_node: int, points: int, refinements: int, quadratic: bool) -> Effort | None:
    """Return the work of one solve on a mesh with so many Gauss points, once refined, or None if that is too large."""
    children = 2**mesh.axes
    unknowns = unknowns_per_node * len(mesh.points) * children ** (refinements + quadratic)
    if (refinements or quadratic) and unknowns > MAX_REFINED_UNKNOWNS:
        return None
    # The matrix's band is about as wide as the root of the unknowns, and twice that for quadratic cells.
    band_factor = 1 if mesh.is_linear and not quadratic else 2
    solve_seconds = 3e-4 + 1e-6 * unknowns + 1.2e-10 * unknowns**2 * band_factor
    return Effort(setup=1e-5 * unknowns, run=solve_seconds, points=points * children**refinements * (1 + quadratic))
