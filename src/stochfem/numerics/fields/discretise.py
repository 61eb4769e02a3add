"""Karhunen-Loeve and EOLE expansions on a box, cut by a number of terms or by the variance kept.

Both solve the eigenproblem of the correlation on a set of nodes: Gauss-Legendre nodes for Karhunen-Loeve (Nystrom's
method), an even grid for EOLE (Li and Der Kiureghian, 1993). A box has shape (axes, 2).
"""

from collections.abc import Sequence

import numpy as np
import scipy

from stochfem.core.arrays import Array, grid_points
from stochfem.core.errors import InputError
from stochfem.numerics.fields.kernels import SMOOTHNESS, Kernel
from stochfem.numerics.fields.modes import EIGENVALUE_ERROR, ExponentialModes, Modes, NodalModes, ProductModes

MAX_TERMS = 2000
MAX_NODES = 8000
_USUAL_NODES = 3000
_ROUND_OFF = 1e-12


def gauss_grid(box: Array, counts: Sequence[int]) -> tuple[Array, Array]:
    """Gauss-Legendre nodes on a box, and weights that sum to its volume."""
    rules = [scipy.special.roots_legendre(count) for count in counts]
    halves = np.diff(box).ravel() / 2
    axes = [centre + half * nodes for centre, half, (nodes, _) in zip(box.mean(axis=1), halves, rules, strict=True)]
    return grid_points(axes), grid_points([weights for _, weights in rules]).prod(axis=1) * halves.prod()


def _even_grid(box: Array, counts: Sequence[int]) -> tuple[Array, Array]:
    nodes = grid_points([np.linspace(low, high, count) for (low, high), count in zip(box, counts, strict=True)])
    return nodes, np.full(len(nodes), np.diff(box).prod() / len(nodes))


def node_counts(kernel: Kernel, box: Array, terms: int) -> list[int]:
    """Nodes per axis: five per correlation length and twenty per term, as far as a quick eigensolve allows."""
    spans = np.diff(box).ravel() / kernel.lengths
    wanted = min(max(float(np.prod(5 * spans + 4)), 20 * terms, 400), max(_USUAL_NODES, 3 * terms))
    densities = np.geomspace(1e-9, 1e9, 4000)
    counts = np.floor(densities[:, None] * spans + 3)
    return [int(count) for count in counts[counts.prod(axis=1) <= wanted][-1]]


def _canonical(values: Array, vectors: Array) -> Array:
    """Eigenvectors with a fixed sign, and a fixed basis wherever eigenvalues are equal."""
    probes = np.cos(np.outer(np.arange(1, len(vectors) + 1) ** 1.5, np.sqrt(np.arange(2, 34))))
    probes[:, 0] += 1  # so that a mode of one sign is positive
    is_distinct = values[1:] < values[:-1] * (1 - 1e-9) - EIGENVALUE_ERROR * values[0]
    starts = np.flatnonzero(np.r_[True, is_distinct])
    for cluster in np.split(np.arange(len(values)), starts[1:]):
        for members in np.array_split(cluster, -(-len(cluster) // probes.shape[1])):
            rotation, triangle = np.linalg.qr(vectors[:, members].T @ probes[:, : len(members)])
            vectors[:, members] = vectors[:, members] @ (rotation * np.copysign(1, triangle.diagonal()))
    return vectors


def nodal_modes(kernel: Kernel, box: Array, terms: int, method: str, counts: Sequence[int]) -> NodalModes:
    """The eigenpairs of W^(1/2) R W^(1/2), for the correlation R between the nodes and their weights W.

    Mode k is rho(x, nodes) W^(1/2) v_k / sqrt(lambda_k). `counts` gives the nodes along each axis.
    """
    nodes, weights = (gauss_grid if method == "kl" else _even_grid)(box, counts)
    root = np.sqrt(weights)[:, None]
    # A few more than asked for, so that the cut does not fall inside a set of equal eigenvalues.
    wanted = [max(0, len(nodes) - terms - 8), len(nodes) - 1]
    values, vectors = scipy.linalg.eigh(root * kernel(nodes, nodes) * root.T, subset_by_index=wanted, overwrite_a=True)
    sound = np.flatnonzero(values > _ROUND_OFF * values[-1])[::-1]
    values, vectors = values[sound], _canonical(values[sound], vectors[:, sound])
    coefficients = (root * vectors / np.sqrt(values))[:, :terms]
    # On its own nodes an expansion flatters itself, so each mode's variance is integrated on other points.
    points, volumes = gauss_grid(box, [int(count * (1.41 if len(box) > 1 else 2.41)) + 8 for count in counts])
    return NodalModes(volumes @ kernel.apply(points, nodes, coefficients) ** 2, kernel, nodes, coefficients)


def _leading_modes(kernel: Kernel, box: Array, terms: int, method: str, grid: Sequence[int] | None) -> Modes:
    if len(box) == 1 and kernel.name == "exponential" and method == "kl":
        return ExponentialModes.solve(box[0], float(kernel.lengths[0]), terms)
    if kernel.is_product:
        factors = [
            _leading_modes(kernel.along(i), box[[i]], terms, method, [grid[i]] if grid else None)
            for i in range(len(box))
        ]
        modes = ProductModes.combine(factors, terms)
        return modes.first(int(np.sum(modes.eigenvalues > _ROUND_OFF * modes.eigenvalues[0])))
    if grid and np.prod(grid, dtype=float) > MAX_NODES:
        raise InputError(f"a grid may have {MAX_NODES:,} nodes at most; give fewer, or leave 'grid' out", "grid")
    # A Gaussian kernel has about three modes per length above round-off, however many are asked for.
    useful = min(terms, int(4 * np.diff(box)[0, 0] / kernel.lengths[0]) + 16) if kernel.name == "gaussian" else terms
    return nodal_modes(kernel, box, terms, method, grid or node_counts(kernel, box, useful))


def most_variance(lengths: Array, box: Array) -> float:
    """A bound on the share of the variance that `MAX_TERMS` terms can keep.

    No eigenvalue exceeds the integral of the correlation, which for every kernel here is under 3 lengths on each axis.
    """
    return float(MAX_TERMS * np.minimum(1, 3 * lengths / np.diff(box).ravel()).prod())


def variance_lost(kernel: Kernel, box: Array, terms: int = MAX_TERMS) -> float:
    """An estimate for a Matern kernel: the share of its spectrum, a Student's t, beyond the frequency of the last mode.

    Each mode takes a volume of prod(2 pi / side) among the frequencies. It is 0 for any other kernel.
    """
    if kernel.name not in SMOOTHNESS or kernel.is_product:
        return 0.0
    axes, spans = len(box), np.diff(box).ravel() / kernel.lengths
    ball = np.pi ** (axes / 2) / scipy.special.gamma(axes / 2 + 1)
    frequency = (terms * np.prod(2 * np.pi / spans) / ball) ** (1 / axes)
    return float(scipy.special.fdtrc(axes, 2 * SMOOTHNESS[kernel.name], frequency**2 / axes))


def discretise(
    kernel: Kernel,
    box: Array,
    method: str = "kl",
    terms: int | None = None,
    variance: float = 0.99,
    grid: Sequence[int] | None = None,
) -> Modes:
    """The first `terms` modes, or else the fewest that keep `variance`. Modes at round-off level are dropped."""
    if terms is not None:
        return _leading_modes(kernel, box, terms, method, grid)
    for count in (50, 250, 1000, MAX_TERMS):
        modes = _leading_modes(kernel, box, count, method, grid)
        kept = np.cumsum(modes.eigenvalues) / np.diff(box).prod()
        if kept[-1] >= variance:
            return modes.first(int(np.searchsorted(kept, variance)) + 1)
        if len(kept) < count:
            break
    raise InputError(
        f"{len(kept):,} terms keep only {100 * kept[-1]:.6g} % of the variance; ask for less, or give 'terms'",
        "variance",
    )
