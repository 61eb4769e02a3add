"""The restricted likelihood of a Gaussian field's readings when some of them are only bounds (censored values).

Let y hold the measured values and the bounds, X the trend's basis, R the correlation matrix and h = 1 / std. With the
pseudo-observations of expectation propagation, whose offsets d and error variances V are in units of the std, the
log-likelihood is that of a Gaussian vector,

    f log h + log N(h y + d - X g; 0, R + V) + the log scales of the pseudo-observations.

Here g is h times the trend's coefficients, which are integrated out, and f is the number of measured values less that
of the coefficients. The best h and g have closed forms, and are updated along with the pseudo-observations.

A block of Vecchia's approximation contributes the likelihood of all its members, less that of its conditioning points.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.propagation import (
    LEAST_VARIANCE,
    MAX_ITERATIONS,
    TOLERANCE,
    PseudoObservations,
    next_step,
)
from stochfem.numerics.fields.vecchia import Blocks

# A block's bounds are padded with measured values to a multiple of this number, so that many blocks have one shape.
_PADDING = 8
# No bound is let lie more than this many units from the trend. One that is sure to hold is moved there, and for any
# other the unit is enlarged.
_FAR_BOUND = 1000
# This diagonal of a matrix's border keeps the whole positive definite, and has no effect on the entries that are used.
_BORDER_DIAGONAL = 1e60


@dataclass(frozen=True)
class CensoredFit:
    """The best trend and std of readings with bounds, for one correlation matrix."""

    coefficients: Array
    unit_covariance: Array
    """The covariance matrix of the coefficients for a given std, divided by the variance."""
    coefficients_per_std: Array
    """The derivative of the best coefficients with respect to the std."""
    std: float
    degrees_of_freedom: float
    """The degrees of freedom of measured values that would determine the std equally well."""
    log_likelihood: float
    pseudo: PseudoObservations
    log_scale: float
    """The part of `log_likelihood` that turns the pseudo-observations' density into the bounds' probability."""


@dataclass(frozen=True)
class _Remainders:
    """The last members of some blocks, which include all their bounds, given the blocks' other members."""

    covariances: Array
    """The conditional covariance matrices, shape (blocks, members, members)."""
    columns: Array
    """X and y, less what the other members predict of them, shape (blocks, members, columns)."""
    sides: Array
    signs: Array
    """For each block, 1 if its log-likelihood is added, and -1 if it is subtracted."""


def _signed_blocks(batches: Iterable[tuple[Blocks, Array]], diagonal: float) -> Iterator[tuple[int, Array, Array]]:
    """Yield the sign, the members and the correlation matrices of each batch, and then of its conditioning points."""
    for batch, correlations in batches:
        size = batch.members.shape[1]
        matrices = np.zeros((len(correlations), size, size))
        matrices[:, np.tri(size, k=-1, dtype=bool)] = correlations
        matrices = matrices + matrices.swapaxes(1, 2) + diagonal * np.eye(size)
        yield 1, batch.members, matrices
        count = batch.conditioning_count
        if count:
            yield -1, batch.members[:, :count], matrices[:, :count, :count]


def _factors_with_bounds_last(matrices: Array, columns: Array, sides: Array) -> tuple[Array, Array, Array]:
    """Return the blocks' Cholesky factors L, L^-1 columns and the sides, with the members reordered bounds last."""
    size = sides.shape[1]
    order = np.argsort(sides != 0, axis=1, kind="stable")
    block = np.arange(len(order))[:, None]
    border = np.arange(size, size + columns.shape[2])
    bordered = np.zeros((len(order), size + len(border), size + len(border)))
    bordered[:, :size, :size] = matrices[block, order].swapaxes(1, 2)[block, order]
    bordered[:, size:, :size] = columns[block, order].swapaxes(1, 2)
    bordered[:, border, border] = _BORDER_DIAGONAL
    factors = np.linalg.cholesky(bordered)
    return factors[:, :size, :size], factors[:, size:, :size].swapaxes(1, 2), sides[block, order]


class CensoredLikelihood:
    """The likelihood of readings with bounds as a function of their trend and std, for one correlation matrix.

    `batches` holds Vecchia's blocks with the entries of their correlation matrices below the `diagonal`. The measured
    values are eliminated once, so the iterations work on matrices that hold little more than the bounds.
    """

    def __init__(
        self, batches: Iterable[tuple[Blocks, Array]], diagonal: float, trend: Array, values: Array, sides: Array
    ) -> None:
        is_measured = sides == 0
        # The least-squares trend and scatter of the measured values are taken out, which keeps the digits.
        self._origin = np.linalg.lstsq(trend[is_measured], values[is_measured])[0]
        residuals = values - trend @ self._origin
        self._unit = max(residuals[is_measured].std(), np.max(sides * residuals) / _FAR_BOUND)
        is_sure = sides * residuals < -_FAR_BOUND * self._unit
        columns = np.column_stack([trend, np.where(is_sure, -sides * _FAR_BOUND, residuals / self._unit)])
        self._products = np.zeros((columns.shape[1] + 1,) * 2)
        self._log_determinant = 0.0
        self._measured_count = 0
        self._count = 0
        by_size: dict[int, list[tuple[Array, ...]]] = {}
        for sign, members, matrices in _signed_blocks(batches, diagonal):
            for remainder in self._eliminate(sign, matrices, columns[members], sides[members]):
                by_size.setdefault(remainder[0].shape[1], []).append(remainder)
        self._groups = [_Remainders(*map(np.concatenate, zip(*parts, strict=True))) for parts in by_size.values()]
        self._sides = np.concatenate([group.sides[group.sides != 0] for group in self._groups])
        self._signs = np.concatenate([group.signs[np.nonzero(group.sides)[0]] for group in self._groups])

    def _eliminate(self, sign: int, matrices: Array, columns: Array, sides: Array) -> Iterator[tuple[Array, ...]]:
        """Add the terms of some blocks' measured values to the sums, and yield the parts of the blocks' remainders."""
        size = sides.shape[1]
        factors, whitened, sides = _factors_with_bounds_last(matrices, columns, sides)
        bound_counts = np.count_nonzero(sides, axis=1)
        firsts = np.maximum(size - _PADDING * np.ceil(bound_counts / _PADDING).astype(int), 0)
        is_eliminated = np.arange(size) < firsts[:, None]
        self._products[:-1, :-1] += sign * whitened[is_eliminated].T @ whitened[is_eliminated]
        self._log_determinant += 2 * sign * np.log(factors.diagonal(axis1=1, axis2=2)[is_eliminated]).sum()
        self._measured_count += sign * int(sides.size - bound_counts.sum())
        self._count += sign * sides.size
        for first in np.unique(firsts[firsts < size]):
            chosen = firsts == first
            factor = factors[chosen, first:, first:]
            signs = np.full(len(factor), sign)
            yield factor @ factor.swapaxes(1, 2), factor @ whitened[chosen, first:], sides[chosen, first:], signs

    def _with_pseudo(self, pseudo: PseudoObservations) -> Iterator[tuple[_Remainders, Array, Array]]:
        """Yield each group of remainders with its matrices R + V and its columns X, y and d."""
        start = 0
        for group in self._groups:
            block, member = np.nonzero(group.sides)
            rows = slice(start, start + len(block))
            start = rows.stop
            matrices = group.covariances.copy()
            matrices[block, member, member] += pseudo.variances[rows]
            offsets = np.zeros((*group.sides.shape, 1))
            offsets[block, member, 0] = pseudo.offsets[rows]
            yield group, matrices, np.concatenate([group.columns, offsets], axis=2)

    @property
    def _freedom(self) -> int:
        """The number of measured values less that of the coefficients. Thinned blocks may hold too few of them."""
        return max(1, self._measured_count - len(self._origin))

    def _regression(self, products: Array) -> tuple[Array, Array, Array, float]:
        """Return the generalised least squares of y and d on X, from the `products` [X y d]^T (R + V)^-1 [X y d].

        That is the coefficients' covariance, the coefficients, the products of the residuals, and the best h.
        """
        unit_covariance = np.linalg.inv(products[:-2, :-2])
        coefficients = unit_covariance @ products[:-2, -2:]
        residual_products = products[-2:, -2:] - products[-2:, :-2] @ coefficients
        square = abs(residual_products[0, 0])
        mixed = residual_products[0, 1]
        inverse_std = (np.sqrt(mixed**2 + 4 * square * self._freedom) - mixed) / (2 * square)
        return unit_covariance, coefficients, residual_products, float(inverse_std)

    def _cavities(self, pseudo: PseudoObservations) -> tuple[Array, Array]:
        """Return the mean, counted from its bound, and the variance of each bounded reading given all the others."""
        products = self._products.copy()
        parts = []
        for group, matrices, columns in self._with_pseudo(pseudo):
            inverses = np.linalg.inv(matrices)
            solved = inverses @ columns
            products += np.tensordot(group.signs[:, None, None] * columns, solved, axes=([0, 1], [0, 1]))
            is_bound = group.sides != 0
            # This is 1 - V_ii (R + V)^-1_ii, in a form in which no large terms cancel.
            own_shares = (group.covariances * inverses).sum(axis=2)
            parts.append((solved[is_bound], inverses.diagonal(axis1=1, axis2=2)[is_bound], own_shares[is_bound]))
        solved, diagonal, own_shares = map(np.concatenate, zip(*parts, strict=True))
        unit_covariance, coefficients, _, inverse_std = self._regression(products)
        weights = np.array([inverse_std, 1])
        solved_residuals = solved @ np.r_[-coefficients @ weights, weights]
        # The uncertainty of the trend adds to each variance.
        leverages = np.sum(solved[:, :-2] @ unit_covariance * solved[:, :-2], axis=1)
        precisions = np.maximum(diagonal - leverages, LEAST_VARIANCE * diagonal)
        variances = np.maximum((own_shares + pseudo.variances * leverages) / precisions, LEAST_VARIANCE)
        return pseudo.offsets - solved_residuals / precisions, variances

    def fit_near(self, other: CensoredFit) -> CensoredFit:
        """Return the best fit with the pseudo-observations of another fit, whose correlation is slightly different.

        The likelihood is stationary in the pseudo-observations, so its gradient is right although they are fixed.
        """
        return self._fit_with(other.pseudo, other.log_scale)

    def _fit_with(self, pseudo: PseudoObservations, log_scale: float) -> CensoredFit:
        """Return the best trend and std for given pseudo-observations."""
        products = self._products.copy()
        log_determinant = self._log_determinant
        for group, matrices, columns in self._with_pseudo(pseudo):
            solved = np.linalg.solve(matrices, columns)
            products += np.tensordot(group.signs[:, None, None] * columns, solved, axes=([0, 1], [0, 1]))
            log_determinant += group.signs @ np.linalg.slogdet(matrices)[1]
        unit_covariance, coefficients, residual_products, inverse_std = self._regression(products)
        weights = np.array([inverse_std, 1])
        std = self._unit / inverse_std
        log_determinant += np.linalg.slogdet(products[:-2, :-2])[1]
        constant = (self._count - len(self._origin)) * np.log(2 * np.pi)
        log_density = -(weights @ residual_products @ weights + log_determinant + constant) / 2
        return CensoredFit(
            coefficients=self._origin + std * coefficients @ weights,
            unit_covariance=unit_covariance,
            coefficients_per_std=coefficients[:, 1],
            std=float(std),
            degrees_of_freedom=float(self._freedom + inverse_std**2 * abs(residual_products[0, 0])) / 2,
            log_likelihood=float(log_density - self._freedom * np.log(std) + log_scale),
            pseudo=pseudo,
            log_scale=log_scale,
        )

    def fit(self) -> CensoredFit:
        """Return the best trend and std, with the pseudo-observations that agree with them."""
        limits = np.concatenate([group.columns[group.sides != 0, -1] for group in self._groups])
        pseudo = PseudoObservations.matching(-limits, np.ones(len(limits)), self._sides)
        mismatches: list[float] = []
        while True:
            means, variances = self._cavities(pseudo)
            target = PseudoObservations.matching(means, variances, self._sides)
            mismatches.append(pseudo.mismatch(target, means, variances))
            if mismatches[-1] < TOLERANCE or len(mismatches) == MAX_ITERATIONS:
                return self._fit_with(pseudo, float(self._signs @ pseudo.log_scales(means, variances, self._sides)))
            pseudo = pseudo.moved_towards(target, next_step(mismatches))
