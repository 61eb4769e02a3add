"""The cautions on singular points of a flow: a jump in head, a well without a size, and a point of stagnation."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import combinations

import numpy as np

from stochfem.core.arrays import Array, point_text
from stochfem.core.cautions import Cause, Caution
from stochfem.models.flow.boundaries import Boundaries, node_mask
from stochfem.models.flow.outputs import DischargeOperator, NodalOperator, Response
from stochfem.models.flow.spec import FlowOutput
from stochfem.models.sample import Sample
from stochfem.numerics.fem.seepage import Seepage

# Two heads that meet at a node make the discharge singular if they differ by this share of the whole drop in head.
_HEAD_JUMP = 0.1
# A share of the whole flow, or of an output's weights, that is below this is round-off.
_ROUND_OFF = 1e-6
# The head in a pumped well may vary by this share of the whole drop in head, and this share of the lifetimes around an
# output may be negative. It is as large as the error of a mean that draws a caution in the error budget.
_NOTABLE_SHARE = 0.02


def head_jump_cautions(boundaries: Boundaries, sample: Sample, discharges: Mapping[str, Array]) -> Iterator[Caution]:
    """Yield a caution for each two boundaries that prescribe very different heads at the same node.

    It affects those of the `discharges`, which are given by their nodes, that include such a node.
    """
    mesh = boundaries.body.mesh
    heads = np.full((len(boundaries.heads), len(mesh.points)), np.nan)
    for values, head in zip(heads, boundaries.heads, strict=True):
        values[head.nodes] = head.values(sample)
    whole_drop = np.nanmax(heads) - np.nanmin(heads)
    for i, j in combinations(range(len(heads)), 2):
        jumps = np.abs(heads[i] - heads[j]) > _HEAD_JUMP * whole_drop
        if jumps.any():
            point = point_text(mesh.points[jumps.argmax()])
            caution = Cause.HEADS_DIFFER.caution(
                first=boundaries.heads[i].number, second=boundaries.heads[j].number, point=point
            )
            yield caution.replaced(affects=tuple(name for name, nodes in discharges.items() if jumps[nodes].any()))


def _thin_heads(boundaries: Boundaries) -> dict[int, Array]:
    """Return, by the number of each head that has some, its nodes that lie on no facet with a prescribed head.

    Those of a surface that coordinates cut off between nodes are left out, since they have a caution of their own.
    """
    mesh = boundaries.body.mesh
    corners = mesh.facets[:, : mesh.side_type.corner_count]
    facets = [mesh.facets[np.isin(corners, head.nodes).all(axis=1)] for head in boundaries.heads]
    on_facets = node_mask(mesh, facets)
    return {
        head.number: head.nodes[~on_facets[head.nodes]]
        for head, own in zip(boundaries.heads, facets, strict=True)
        if not on_facets[head.nodes].all() and not (len(own) and head.place.given("x", "y", "z"))
    }


def thin_head_cautions(
    boundaries: Boundaries, outputs: Mapping[str, FlowOutput], responses: Iterable[Response]
) -> Iterator[Caution]:
    """Yield a caution for each head at a point, or on a line of a solid mesh, through which water passes in some run.

    A head through which none passes only sets the datum. The flow to a single well is set by the inflows, so that only
    the heads then have no limit.
    """
    thin_heads = _thin_heads(boundaries)
    is_only_head = len(boundaries.heads) == 1 and np.count_nonzero(boundaries.fixed) == sum(
        map(len, thin_heads.values())
    )
    affected = tuple(name for name, output in outputs.items() if output.value == "head" or not is_only_head)
    if not thin_heads or not affected:
        return
    for response in responses:
        outflows = np.abs(response.flow.head_outflow)
        whole_flow = np.abs(response.nodal["discharge"]).sum()
        for number, nodes in list(thin_heads.items()):
            if outflows[nodes].sum() > _ROUND_OFF * whole_flow:
                del thin_heads[number]
                yield Cause.WELL_WITHOUT_SIZE.caution(
                    number=number,
                    condition="gives a head",
                    shape="a line" if len(nodes) > 1 and boundaries.body.mesh.axes == 3 else "a point",
                    consequence="the heads around it have" if is_only_head else "the flow to it has",
                ).replaced(affects=affected)
        if not thin_heads:
            return


def _reads_head_in(operator: NodalOperator | DischargeOperator, nodes: Array) -> bool:
    """Return whether an output is a head taken only among these nodes, or a vector of heads with one of them."""
    if not isinstance(operator, NodalOperator) or operator.quantity != "head":
        return False
    is_among = np.isin(operator.nodes, nodes)
    if operator.weights is None:
        return bool(is_among.any())
    return bool(np.abs(operator.weights[~is_among]).sum() < _ROUND_OFF)


def is_free_of_singularities(boundaries: Boundaries, operator: NodalOperator | DischargeOperator) -> bool:
    """Return whether the boundary conditions leave a head or a discharge finite, and let it converge.

    They may not if a head is given on no facet, if the head in a pumped well without a size is read, or for a discharge
    if two heads meet.
    """
    axes = boundaries.body.mesh.axes
    thin_wells = [well for well in boundaries.wells if well.dimension < axes - 1]
    if _thin_heads(boundaries) or any(_reads_head_in(operator, well.nodes) for well in thin_wells):
        return False
    heads_meet = any(np.isin(first.nodes, second.nodes).any() for first, second in combinations(boundaries.heads, 2))
    return not (heads_meet and isinstance(operator, DischargeOperator))


def _variation_in_well(head: Array, pumped: Array, operator: NodalOperator | DischargeOperator, nodes: Array) -> float:
    """Return twice the std of the head in a well with these nodes, or an output's distance from its mean if larger.

    Each node counts by the water that is `pumped` there. The range would grow with the scatter of single nodes, which
    irregular cells cause in a well that has one level.
    """
    assert isinstance(operator, NodalOperator)
    if not pumped.any():
        return float(np.ptp(head[nodes]))
    mean = np.average(head, weights=np.abs(pumped))
    std = np.sqrt(np.average((head - mean) ** 2, weights=np.abs(pumped)))
    if operator.weights is None:
        values = head[np.intersect1d(operator.nodes, nodes)]
    else:
        values = operator.weights @ head[operator.nodes]
    return float(max(2 * std, np.abs(values - mean).max()))


def pumped_well_cautions(
    boundaries: Boundaries, operators: Mapping[str, NodalOperator | DischargeOperator], solve: Callable[[], Response]
) -> Iterator[Caution]:
    """Yield a caution for each head in a pumped well that has no size, or in which the head is not uniform.

    `solve` returns the flow in a typical run.
    """
    response = None
    for index, well in enumerate(boundaries.wells):
        names = tuple(name for name, operator in operators.items() if _reads_head_in(operator, well.nodes))
        if names and well.dimension < boundaries.body.mesh.axes - 1:
            yield Cause.WELL_WITHOUT_SIZE.caution(
                number=well.number,
                condition="is pumped",
                shape="a line" if len(well.nodes) > 1 else "a point",
                consequence=f"the head in it ({', '.join(names)}) has",
            ).replaced(affects=names)
        elif names:
            response = response or solve()
            head = response.nodal["head"]
            for name in names:
                variation = _variation_in_well(head, response.pumped[index], operators[name], well.nodes)
                if variation > _NOTABLE_SHARE * np.ptp(head):
                    percent = 100 * variation / np.ptp(head)
                    yield Cause.UNEVEN_WELL.caution(name, name=name, number=well.number, percent=percent)


def oscillation_cautions(body: Seepage, nodes: Mapping[str, Array], response: Response) -> Iterator[Caution]:
    """Yield a caution for each lifetime that is negative in the cells around its nodes in one run.

    `nodes` has the nodes of each output that is not a mean, in which oscillations would cancel. Without dispersion the
    lifetime is infinite at a point of stagnation, and jumps between water that leaves by different ways.
    """
    for name, own in nodes.items():
        cells = body.pair_cells[np.isin(body.pair_nodes, own)]
        around = np.unique(body.pair_nodes[np.isin(body.pair_cells, cells)])
        lifetimes = response.nodal["lifetime"][around]
        if -lifetimes.clip(max=0).sum() > _NOTABLE_SHARE * np.abs(lifetimes).sum():
            point = point_text(body.mesh.points[around[lifetimes.argmin()]], 4)
            yield Cause.NEGATIVE_LIFETIME.caution(name, name=name, point=point)
