"""Karhunen-Loeve and EOLE expansions of a field on a box, truncated by a number of terms or by the variance kept.

Both solve the eigenproblem of the correlation on a set of nodes: Gauss-Legendre nodes for Karhunen-Loeve (Nystrom's
method, "kl"), and an even grid for the expansion optimal linear estimation (Li and Der Kiureghian, 1993, "eole").
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from stochfem.core.arrays import Array, grid_points
from stochfem.core.errors import InputError
from stochfem.numerics.fields.kernels import SMOOTHNESS, Kernel
from stochfem.numerics.fields.modes import EIGENVALUE_ERROR, ExponentialModes, Modes, NodalModes, ProductModes

# These limits on the terms and on a user's grid bound the time and the memory of the dense eigenproblem.
MAX_TERMS = 2000
MAX_NODES = 8000
# A default grid has at least the first number of nodes. It exceeds the second, up to which the eigenproblem is quick,
# only to have three nodes per term.
_FEWEST_NODES = 400
_USUAL_NODES = 3000
# To keep a share of the variance, these numbers of terms are tried in turn, since few are usually enough.
_TRIAL_TERMS = (50, 250, 1000, MAX_TERMS)
# An eigenvalue under this fraction of the largest is round-off, and its mode is dropped.
_ROUND_OFF = 1e-12
# Eigenvalues that differ by less than this fraction count as equal.
_EQUAL_EIGENVALUES = 1e-9
# This many more eigenpairs are computed than are kept, so that a set of equal eigenvalues is complete at the cut.
SPARE_EIGENPAIRS = 8


def gauss_grid(box: Array, counts: Sequence[int]) -> tuple[Array, Array]:
    """Return a grid of Gauss-Legendre nodes on a box, `counts[i]` along axis i, and weights that sum to its volume."""
    rules = [scipy.special.roots_legendre(count) for count in counts]
    centres = box.mean(axis=1)
    half_widths = np.diff(box).ravel() / 2
    axes = [centre + half * nodes for centre, half, (nodes, _) in zip(centres, half_widths, rules, strict=True)]
    weights = grid_points([axis_weights for _, axis_weights in rules]).prod(axis=1) * half_widths.prod()
    return grid_points(axes), weights


def _even_grid(box: Array, counts: Sequence[int]) -> tuple[Array, Array]:
    """Return a grid of evenly spaced nodes on a box, and equal weights that sum to its volume."""
    nodes = grid_points([np.linspace(low, high, count) for (low, high), count in zip(box, counts, strict=True)])
    return nodes, np.full(len(nodes), np.diff(box).prod() / len(nodes))


def _default_node_counts(kernel: Kernel, box: Array, terms: int) -> list[int]:
    """Return the number of grid nodes along each axis for the eigenproblem, if the user gives none.

    The grid has five nodes per correlation length and twenty per term, as far as a quick eigensolution allows.
    """
    widths_in_lengths = np.diff(box).ravel() / kernel.lengths
    wanted = max(float(np.prod(5 * widths_in_lengths + 4)), 20 * terms, _FEWEST_NODES)
    total = min(wanted, max(_USUAL_NODES, 3 * terms))
    # All axes get the same number of nodes per correlation length, which is the largest that the total allows.
    nodes_per_length = np.geomspace(1e-9, 1e9, 4000)
    counts = np.floor(nodes_per_length[:, None] * widths_in_lengths + 3)
    return [int(count) for count in counts[counts.prod(axis=1) <= total][-1]]


def reproducible_eigenvectors(eigenvalues: Array, vectors: Array) -> Array:
    """Return the eigenvectors, changed in place to have a fixed sign, and a fixed basis where eigenvalues are equal.

    The solver's choice of both depends on round-off. Here they are set by the projections on fixed, irregular vectors.
    """
    references = np.cos(np.outer(np.arange(1, len(vectors) + 1) ** 1.5, np.sqrt(np.arange(2, 34))))
    # This makes a mode positive if it has one sign throughout.
    references[:, 0] += 1
    is_distinct = eigenvalues[1:] < eigenvalues[:-1] * (1 - _EQUAL_EIGENVALUES) - EIGENVALUE_ERROR * eigenvalues[0]
    for cluster in np.split(np.arange(len(eigenvalues)), np.flatnonzero(is_distinct) + 1):
        for members in np.array_split(cluster, math.ceil(len(cluster) / references.shape[1])):
            rotation, triangle = np.linalg.qr(vectors[:, members].T @ references[:, : len(members)])
            vectors[:, members] = vectors[:, members] @ (rotation * np.copysign(1, triangle.diagonal()))
    return vectors


def nodal_modes(kernel: Kernel, box: Array, terms: int, method: str, counts: Sequence[int]) -> NodalModes:
    """Return the leading modes of a kernel from its eigenproblem on a grid with `counts[i]` nodes along axis i.

    For the correlation R between the nodes and their weights W, let (lambda_k, v_k) be the eigenpairs of
    W^(1/2) R W^(1/2). Mode k is then rho(x, nodes) W^(1/2) v_k / sqrt(lambda_k).
    """
    nodes, weights = gauss_grid(box, counts) if method == "kl" else _even_grid(box, counts)
    root_weights = np.sqrt(weights)[:, None]
    index_range = [max(0, len(nodes) - terms - SPARE_EIGENPAIRS), len(nodes) - 1]
    eigenvalues, vectors = scipy.linalg.eigh(
        root_weights * kernel(nodes, nodes) * root_weights.T, subset_by_index=index_range, overwrite_a=True
    )
    descending = np.flatnonzero(eigenvalues > _ROUND_OFF * eigenvalues[-1])[::-1]
    eigenvalues = eigenvalues[descending]
    vectors = reproducible_eigenvectors(eigenvalues, vectors[:, descending])
    coefficients = (root_weights * vectors / np.sqrt(eigenvalues))[:, :terms]
    # An expansion is more accurate at its own nodes than elsewhere, so each mode's variance is integrated on a finer
    # grid with other points.
    refinement = 1.41 if len(box) > 1 else 2.41
    points, volumes = gauss_grid(box, [int(count * refinement) + 8 for count in counts])
    mode_variances = volumes @ kernel.apply(points, nodes, coefficients) ** 2
    return NodalModes(mode_variances, kernel, nodes, coefficients)


def _leading_modes(kernel: Kernel, box: Array, terms: int, method: str, grid: Sequence[int] | None) -> Modes:
    """Return up to `terms` leading modes: in closed form, as products over the axes, or from a nodal eigenproblem."""
    if len(box) == 1 and kernel.name == "exponential" and method == "kl":
        return ExponentialModes.solve(box[0], float(kernel.lengths[0]), terms)
    if kernel.is_product:
        factors = []
        for axis in range(len(box)):
            axis_grid = [grid[axis]] if grid else None
            factors.append(_leading_modes(kernel.along(axis), box[[axis]], terms, method, axis_grid))
        modes = ProductModes.combine(factors, terms)
        return modes.first(int(np.sum(modes.eigenvalues > _ROUND_OFF * modes.eigenvalues[0])))
    if grid and np.prod(grid, dtype=float) > MAX_NODES:
        raise InputError(f"a grid may have {MAX_NODES:,} nodes at most; give fewer, or leave 'grid' out", "grid")
    useful_terms = terms
    if kernel.name == "gaussian":
        # A Gaussian kernel has about three modes per length above round-off, however many are asked for.
        useful_terms = min(terms, int(4 * np.diff(box)[0, 0] / kernel.lengths[0]) + 16)
    return nodal_modes(kernel, box, terms, method, grid or _default_node_counts(kernel, box, useful_terms))


def max_variance_kept(lengths: Array, box: Array) -> float:
    """Return an upper bound, which may exceed 1, on the fraction of the variance that `MAX_TERMS` terms can keep.

    No eigenvalue exceeds the integral of the correlation, which for every kernel here is under 3 lengths on each axis.
    """
    return float(MAX_TERMS * np.minimum(1, 3 * lengths / np.diff(box).ravel()).prod())


def variance_lost(kernel: Kernel, box: Array, terms: int = MAX_TERMS) -> float:
    """Estimate the fraction of the variance that this many terms leave out, without solving the eigenproblem.

    It is the fraction of a Matern kernel's spectrum, a Student's t distribution, beyond the frequency of the last mode.
    Each mode takes a volume of prod(2 pi / side) among the frequencies. For a Gaussian or a separable kernel, return 0.
    """
    if kernel.name not in SMOOTHNESS or kernel.is_product:
        return 0.0
    dimension = len(box)
    widths_in_lengths = np.diff(box).ravel() / kernel.lengths
    unit_ball_volume = np.pi ** (dimension / 2) / scipy.special.gamma(dimension / 2 + 1)
    frequency = (terms * np.prod(2 * np.pi / widths_in_lengths) / unit_ball_volume) ** (1 / dimension)
    return float(scipy.special.fdtrc(dimension, 2 * SMOOTHNESS[kernel.name], frequency**2 / dimension))


def discretise(
    kernel: Kernel,
    box: Array,
    method: str = "kl",
    terms: int | None = None,
    variance: float = 0.99,
    grid: Sequence[int] | None = None,
) -> Modes:
    """Return the first `terms` modes of a kernel on a box, or else the fewest that keep the fraction `variance`.

    `method` is "kl" or "eole", and `grid` may give the number of nodes along each axis. Modes at the level of round-off
    are dropped. Raise an InputError if no allowed number of terms keeps that much of the variance.
    """
    if terms is not None:
        return _leading_modes(kernel, box, terms, method, grid)
    for count in _TRIAL_TERMS:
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
