"""Kriging with one oblique direction, and its exact projection on Hermite polynomials.

A resonance is a narrow ridge along some combination of the inputs. A polynomial that is fitted to follow it runs wild
past the last run. Kriging levels off there, and the projection of a function is no further from it than zero is.

The kernel is 1 + sum over k of share_k exp(-rate_k |A (t - t')|^2 / 2), which is close to Matern's 5/2. A has a row for
each variable and one for the ridge. y has mean 0 and unit variance, and germs have shape (variables, runs).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.chaos.indices import Terms
from stochfem.numerics.chaos.product_prior import factorise, left_out
from stochfem.numerics.probability.polynomials import HERMITE

MAX_VARIABLES, MAX_RUNS = 20, 1500
_SHARES, _RATES = np.array([0.5, 0.4, 0.1]), np.array([0.5, 2, 8])
# The most terms of one total degree that are looked at, and of all degrees that are kept.
_WIDEST, _MOST_TERMS = 2000, 3000


def _kernel(first: Array, second: Array) -> tuple[Array, Array]:
    """Between points that A has mapped; and its slope by minus half their squared distance."""
    bump = np.exp(-_RATES[0] / 2 * scipy.spatial.distance.cdist(first.T, second.T, "sqeuclidean"))
    values, slopes = np.ones_like(bump), np.zeros_like(bump)
    for share, rate in zip(_SHARES, _RATES, strict=True):
        values += share * bump
        slopes += share * rate * bump
        # Each rate is four times the last.
        bump = np.square(np.square(np.maximum(bump, 1e-30)))
    return values, slopes


def _metric(parameters: Array, variables: int) -> Array:
    """The parameters are the logarithms of A's diagonal, its last row if it has one, and the logarithm of a noise."""
    return np.vstack([np.diag(np.exp(parameters[:variables])), parameters[variables:-1].reshape(-1, variables)])


def _misfit(parameters: Array, germs: Array, y: Array) -> tuple[float, Array]:
    """Minus the log posterior, with the variance profiled out, and its gradient."""
    (variables, runs), noise = germs.shape, float(np.exp(parameters[-1]))
    mapped = _metric(parameters, variables) @ germs
    covariance, radial = _kernel(mapped, mapped)
    cholesky = factorise(covariance, noise)
    lower = scipy.linalg.lapack.dpotri(cholesky, lower=1)[0]
    inverse = lower + np.tril(lower, -1).T
    weights = inverse @ y
    variance = y @ weights / runs
    by_entry = (inverse - np.outer(weights, weights / variance)) / 2
    radial *= by_entry
    by_metric = 2 * (mapped @ radial - mapped * radial.sum(axis=1)) @ germs.T
    # Weak priors: lengths of about e^2, and a ridge's components of about 1/2.
    offsets, ridge = parameters[:variables] + 2, parameters[variables:-1]
    value = runs / 2 * np.log(variance) + np.log(cholesky.diagonal()).sum() + offsets @ offsets / 8 + 2 * ridge @ ridge
    by_diagonal = by_metric.diagonal() * np.exp(parameters[:variables]) + offsets / 4
    return value, np.r_[by_diagonal, by_metric[variables:].ravel() + 4 * ridge, noise * np.trace(by_entry)]


def _most_likely(start: Array, germs: Array, y: Array, steps: int) -> Array:
    bounds = [(-7, 1.5)] * len(germs) + [(-5, 5)] * (len(start) - len(germs) - 1) + [(-16, 2)]
    options = {"maxiter": steps, "ftol": 1e-3}
    found = scipy.optimize.minimize(_misfit, start, (germs, y), "L-BFGS-B", jac=True, bounds=bounds, options=options)  # type: ignore[call-overload]
    return np.asarray(found.x)


def _sparse(alphas: Array) -> Terms:
    variables = np.argsort(alphas == 0, axis=1, kind="stable")
    degrees = np.take_along_axis(alphas, variables, axis=1)
    return Terms((variables * (degrees > 0)).astype(np.int32), degrees.astype(np.int32))[:]


def _rows(some: Array, alphas: Array) -> Array:
    """Where each multi-index is among `alphas`, or -1."""
    digits = np.random.default_rng(0).integers(2**56, size=alphas.shape[1])
    codes, wanted = alphas @ digits, some @ digits
    order = np.argsort(codes)
    rows = order[np.minimum(np.searchsorted(codes, wanted, sorter=order), len(order) - 1)]
    return np.where(codes[rows] == wanted, rows, -1)


@dataclass(frozen=True)
class Ridge:
    """`metric` is A, and `cholesky` factors the covariance of the runs with its noise."""

    metric: Array
    germs: Array
    cholesky: Array
    weights: Array

    @classmethod
    def given(cls, parameters: Array, germs: Array, y: Array) -> "Ridge":
        metric = _metric(parameters, len(germs))
        cholesky = factorise(_kernel(metric @ germs, metric @ germs)[0], np.exp(parameters[-1]))
        return cls(metric, germs, cholesky, scipy.linalg.cho_solve((cholesky, True), y))

    @classmethod
    def fit(cls, germs: Array, y: Array) -> "Ridge":
        """The search for the ridge starts where a fit without one is steepest."""
        some = np.sort(np.random.default_rng(0).permutation(len(y))[:300])
        few, values, variables = germs[:, some], y[some], len(germs)
        parameters = _most_likely(np.r_[np.full(variables, -1.5), -5], few, values, 15)
        plain = cls.given(parameters, few, values)
        slopes = np.array([plain(few + step[:, None]) for step in 1e-3 * np.eye(variables)]) - plain(few)
        steepest = np.linalg.eigh(slopes @ slopes.T)[1][:, -1] * np.exp(parameters[:-1].max())
        start = np.r_[parameters[:-1] - 0.5, steepest, parameters[-1]]
        return cls.given(_most_likely(start, few, values, 40), germs, y)

    def __call__(self, germs: Array) -> Array:
        parts, runs = blocks(germs.shape[1], 50_000 // len(self.weights)), self.metric @ self.germs
        return np.concatenate([_kernel(self.metric @ germs[:, part], runs)[0] @ self.weights for part in parts])

    def left_out(self) -> Array:
        """The leave-one-out residuals, with the kernel held fixed."""
        return left_out(self.cholesky, self.weights)

    def mean_square(self) -> float:
        """Over standard normal germs. Two bumps times their density have an integral in closed form."""
        total, identity = 0.0, np.eye(len(self.germs))
        bumps = list(zip([1, *_SHARES], np.r_[0, _RATES][:, None, None] * (self.metric.T @ self.metric), strict=True))
        for (first_share, first), (second_share, second) in product(bumps, repeat=2):
            covariance = np.linalg.inv(identity + first + second)
            a, b = first @ self.germs, second @ self.germs
            own_a, own_b = ((pull * (covariance @ pull - self.germs)).sum(axis=0) / 2 for pull in (a, b))
            integrals = np.exp(a.T @ covariance @ b + own_a[:, None] + own_b) * np.sqrt(np.linalg.det(covariance))
            total += first_share * second_share * self.weights @ integrals @ self.weights
        return float(total)

    def _by_degree(self, degree: int, rank: int) -> Iterator[tuple[Array, Array]]:
        """For each total degree: multi-indices, and their coefficients in the kernel about each run, (terms, runs).

        A bump times the normal density is a normal density of mean m and covariance S, under which
        h(alpha) = E He_alpha obeys h(alpha + e_i) = m_i h(alpha) + sum over j of (S - I)_ij alpha_j h(alpha - e_j).
        """
        steps = np.eye(len(self.germs), dtype=int)
        precisions = _RATES[:, None, None] * (self.metric.T @ self.metric)
        shrunk = np.linalg.inv(steps + precisions) - steps
        means = -shrunk @ self.germs
        masses = np.exp(-(means * self.germs).sum(axis=1) / 2) / np.sqrt(np.linalg.det(steps + precisions))[:, None]
        alphas, h = steps[:1] * 0, (_SHARES[:, None] * masses)[None]
        yield alphas, h.sum(axis=1) + 1
        before, h_before = alphas, h
        for _ in range(degree):
            grown = np.unique((alphas[:, None] + steps).reshape(-1, len(steps)), axis=0)
            parents = _rows(grown[:, None] - steps, alphas)
            is_reached = ((parents >= 0) | (grown == 0)).all(axis=1) & (np.count_nonzero(grown, axis=1) <= rank)
            if not is_reached.any():
                return
            grown, i = grown[is_reached], grown[is_reached].argmax(axis=1)
            parent = parents[is_reached][np.arange(len(grown)), i]
            new = h[parent] * means.swapaxes(0, 1)[i]
            for j, step in enumerate(steps):
                rows = np.flatnonzero(alphas[parent, j])
                own = alphas[parent[rows]]
                factors = shrunk[:, i[rows], j].T * np.sqrt(own[:, j, None])
                new[rows] += factors[:, :, None] * h_before[_rows(own - step, before)]
            new /= np.sqrt(grown.max(axis=1))[:, None, None]
            kernels = new.sum(axis=1)
            yield grown, kernels
            kept = np.argsort(-np.vecdot(kernels, kernels), kind="stable")[:_WIDEST]
            before, h_before, alphas, h = alphas, h, grown[kept], new[kept]

    def projection(self, degree: int, rank: int | None) -> tuple[Expansion, Array]:
        """The largest terms; and the matrix that takes weights to their coefficients, shape (terms, runs)."""
        tolerance = 0.02 * float(np.mean(self.left_out() ** 2))
        alphas, kernels, gains = np.zeros((0, len(self.germs)), dtype=int), np.zeros((0, len(self.weights))), []
        for new, own in self._by_degree(degree, rank or len(self.germs)):
            alphas, kernels = np.vstack([alphas, new]), np.vstack([kernels, own])
            squares = (kernels @ self.weights) ** 2
            gains.append(squares[-len(new) :].sum())
            order = 1 + np.argsort(-squares[1:], kind="stable")
            is_needed = np.cumsum(squares[order[::-1]])[::-1] > tolerance / 10
            kept = np.r_[0, order[is_needed][: _MOST_TERMS - 1]]
            alphas, kernels = alphas[kept], kernels[kept]
            if len(gains) > 4 and sum(gains[-2:]) < tolerance:
                break
        return Expansion([HERMITE] * len(self.germs), _sparse(alphas), kernels @ self.weights), kernels

    def draws(self, kernels: Array, count: int, rng: np.random.Generator) -> Array:
        """A wild bootstrap of the coefficients, shape (count, terms), scaled to an error of 1."""
        noise = self.left_out()[:, None] * rng.standard_normal((len(self.weights), count))
        draws = (kernels @ scipy.linalg.cho_solve((self.cholesky, True), noise)).T
        return np.asarray(draws / (np.sqrt(np.mean(np.sum(draws**2, axis=1))) or 1))
