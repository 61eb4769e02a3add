"""The 95 % intervals of a fitted field's lengths, trend and std.

An interval holds the values whose profile log-likelihood is within 1.92 of the maximum.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.estimation import FieldFit, Likelihood, gradient_and_hessian
from stochfem.numerics.fields.vecchia import MAX_EXACT_POINTS

# The drop in log-likelihood at the ends of a 95 % interval: half the quantile of chi-squared with 1 degree of freedom.
_INTERVAL_DROP = 1.92
# A point of a profile needs its log-likelihood only to this accuracy, which is small beside the drop of an interval.
_PROFILE_GAIN = 0.05
# Where the likelihood is flat, this curvature is assumed, which keeps the first step along a profile under 1.
_LEAST_CURVATURE = 2


@dataclass(frozen=True)
class FieldIntervals:
    """The ranges of a field's parameters that the data admit at the 95 % level."""

    lengths: Array
    """The interval of each correlation length, shape (lengths, 2), with 0 or inf where the data set no bound."""
    coefficients: Array
    """Extreme trend coefficients that the likelihood admits, with one row for each of `stds`."""
    stds: Array
    """Standard deviations of the field, without the measurement error, that the likelihood admits."""

    def joined(self, other: "FieldIntervals") -> "FieldIntervals":
        """Return the ranges that cover both these and the other ones."""
        both = np.column_stack([self.lengths, other.lengths])
        lengths = np.column_stack([both.min(axis=1), both.max(axis=1)])
        return FieldIntervals(lengths, np.vstack([self.coefficients, other.coefficients]), np.r_[self.stds, other.stds])


def _interval_end(likelihood: Likelihood, best: Array, index: int, step: Array, visited: list[FieldFit]) -> float:
    """Return one end of the 95 % interval of parameter `index`, or an infinity if the data set no bound there.

    The profile likelihood is followed from the maximum `best`, starting with `step`. `visited` begins with the fit
    at the maximum, and each fit on the way is appended to it.
    """
    peak = visited[0]
    sign = np.sign(step[index])
    parameters = best
    # The progress is the root of the drop, which is close to linear in the parameter, and is 1 at the end.
    progress = 0.0
    while parameters[index] != likelihood.bounds[index, int(sign > 0)]:
        next_parameters, fit = likelihood.maximise_from(peak.kernel, parameters + step, index, _PROFILE_GAIN)
        visited.append(fit)
        next_progress = np.sqrt(max(0, peak.log_likelihood - fit.log_likelihood) / _INTERVAL_DROP)
        last_step = next_parameters - parameters
        if next_progress >= 1:
            return float(parameters[index] + last_step[index] * (1 - progress) / (next_progress - progress))
        # The next step aims about half of the way, or just beyond the end, without changing its length abruptly.
        wanted_progress = min(0.55, 1.08 - next_progress)
        step = last_step * np.clip(wanted_progress / max(next_progress - progress, 0.01), 0.3, 2)
        parameters = next_parameters
        progress = next_progress
    return float(sign * np.inf)


def profile_intervals(likelihood: Likelihood, kernel: str, best: Array) -> FieldIntervals:
    """Return the 95 % profile-likelihood ranges of the lengths, trend and std, about the parameters `best`."""
    peak = likelihood.fit(kernel, best)
    indices = np.arange(len(best))
    _, hessian = gradient_and_hessian(likelihood.log_likelihood_near(peak), best, peak.log_likelihood, indices)
    curvatures, directions = np.linalg.eigh(-hessian)
    covariance = directions / np.maximum(curvatures, _LEAST_CURVATURE) @ directions.T
    # Row i moves parameter i by 1.1 standard errors, and the others by as much as they are expected to follow.
    first_steps = 1.1 * covariance / np.sqrt(covariance.diagonal())[:, None]
    # For many values, only the lengths are profiled.
    profiled = indices if len(likelihood.data.values) <= MAX_EXACT_POINTS else indices[: likelihood.length_count]
    visited = [peak]
    ends = [[_interval_end(likelihood, best, i, sign * first_steps[i], visited) for sign in (-1, 1)] for i in profiled]
    coefficients, stds = _admissible_trends_and_stds(visited)
    return FieldIntervals(np.exp(np.array(ends)[: likelihood.length_count]), coefficients, stds)


def intervals_at_own_lengths(fit: FieldFit) -> FieldIntervals:
    """Return the 95 % ranges of a fit's trend and std if its correlation lengths are taken as known."""
    return FieldIntervals(np.column_stack([fit.lengths, fit.lengths]), *_admissible_trends_and_stds([fit]))


def _admissible_trends_and_stds(visited: list[FieldFit]) -> tuple[Array, Array]:
    """Return matching arrays of extreme trend coefficients and of stds that lie within the 95 % likelihood region.

    `visited` holds the best fit and then those along the profiles. About each, the variance is varied, and then the
    coefficients as far as the remaining drop in log-likelihood allows.
    """
    peak = visited[0]
    freedom = peak.degrees_of_freedom
    variance_ratios = np.exp(np.linspace(-6, 8, 401) / np.sqrt(freedom))
    variance_drops = freedom / 2 * (np.log(variance_ratios) + 1 / variance_ratios - 1)
    coefficients = []
    stds = []
    for fit in _interpolated_fits(visited):
        remaining_drops = fit.log_likelihood - peak.log_likelihood + _INTERVAL_DROP - variance_drops
        is_admissible = remaining_drops > 0
        variances = (variance_ratios * fit.variance)[is_admissible]
        half_widths = np.sqrt(np.outer(2 * remaining_drops[is_admissible] * variances, fit.unit_covariance.diagonal()))
        centres = fit.coefficients
        if fit.censored:
            # A larger std puts the values behind the bounds further out, which moves the trend.
            centres = centres + np.outer(np.sqrt(variances) - np.sqrt(fit.variance), fit.censored.coefficients_per_std)
        coefficients += [centres - half_widths, centres + half_widths]
        stds += [np.sqrt(variances * fit.field_variance / fit.variance)] * 2
    return np.concatenate(coefficients), np.concatenate(stds)


def _interpolated_fits(visited: list[FieldFit]) -> Iterator[FieldFit]:
    """Yield fits interpolated between the first, which is the best, and each visited fit, from halfway to that fit.

    The log-likelihood is taken to fall quadratically on the way.
    """
    peak = visited[0]
    for fit, fraction in product(visited, np.linspace(0.5, 1, 21)):
        yield replace(
            fit,
            error_share=peak.error_share + fraction * (fit.error_share - peak.error_share),
            coefficients=peak.coefficients + fraction * (fit.coefficients - peak.coefficients),
            unit_covariance=np.abs(peak.unit_covariance) ** (1 - fraction) * np.abs(fit.unit_covariance) ** fraction,
            variance=peak.variance ** (1 - fraction) * fit.variance**fraction,
            variance_reduction=peak.variance_reduction ** (1 - fraction) * fit.variance_reduction**fraction,
            log_likelihood=peak.log_likelihood + fraction**2 * (fit.log_likelihood - peak.log_likelihood),
        )
