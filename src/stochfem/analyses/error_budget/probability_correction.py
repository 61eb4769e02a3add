"""How the mesh and the truncation of the fields change the reliability index of an event, with no further sample.

The uncorrected output is Q(u), where Q is its quantile curve and u is standard normal. After a linear map with the gain
g, the offset a and the noise s e, it exceeds the threshold t when u > Q^-1((t - a - s e) / g). That leaves one integral
over the standard normal variable e. The map is that of the output's logarithm if that fits better.

Every event is first turned into an exceedance: sign * y > sign * threshold.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from stochfem.analyses.error_budget.linear_maps import LinearMap, correct_statistic, fit_map
from stochfem.analyses.error_budget.records import OutputChanges, QuantileCurve, RunChanges
from stochfem.analyses.error_budget.truncation_noise import NORMAL_NOISE, NoiseShape
from stochfem.core.arrays import Array
from stochfem.core.records import Ends

# The points and the weights that integrate over a standard normal variable.
_GRID = np.linspace(-9, 9, 721)
_WEIGHTS = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
# A reliability index is kept within this size, so that it stays finite when a probability underflows.
_LARGEST_BETA = 30
# A map whose gain is not positive cannot be inverted, and is given this one.
_LEAST_GAIN = 1e-6
# The logarithm is used unless its log-likelihood is lower by this much, since in most structures errors grow with the
# output.
_PREFERENCE_FOR_LOGARITHM = 2

# A linear map with a normal noise is an approximation, which may be off by this share of what it corrects.
_SHAPE_ERROR = 0.08
# The runs say less of the fields' map far out. So the effect of its noise counts in proportion to beta beyond the
# first number, and that of its gain counts as many times as the second says.
_BETA_WITHIN_RUNS = 2.5
_WEIGHT_OF_FIELD_GAIN = 5
# The sampling error of a quantile is sqrt(Phi(-u) / n) / phi(u). This is 1.96 sqrt(2 pi), for a 95 % half-width.
_QUANTILE_ERROR_FACTOR = 4.9

# A quantile curve agrees with a reliability index from which it differs by less than the first number. That tolerance
# grows by the second number times itself for each unit by which the index lies beyond the curve's end.
_BETA_TOLERANCE = 0.1
_GROWTH_OF_TOLERANCE = 1.5
# A chord from the runs to the threshold may miss the curve's derivative there by this share.
_CHORD_ERROR = 0.25

# A rising function of the output, such as its logarithm.
Transform = Callable[[Array], Array]


@dataclass(frozen=True)
class BetaCorrection:
    """What the mesh and the truncation of the fields add to the reliability index of an event."""

    uncorrected: float
    """The uncorrected index, as the output's quantile curve gives it."""
    mesh: float
    field: float
    half_width: float
    """The half-width of the 95 % interval of the sum of the two corrections."""


def estimate_quantile_curve(y: Array) -> QuantileCurve:
    """Return the quantiles of a sample at evenly spaced values of u, as far into the tails as its size allows.

    y has the shape (points,), or (points, 2) for the least and the largest component of a vector.
    """
    points_beyond_end = max(1.5, len(y) ** 0.25)
    last_u = -scipy.special.ndtri(min(0.25, points_beyond_end / len(y)))
    # A small sample gets fewer quantiles, so that its scatter does not roughen the curve.
    quantiles_per_unit = 4 if len(y) > 10_000 else 1.5
    u = np.linspace(-last_u, last_u, 2 * int(last_u * quantiles_per_unit) + 1)
    quantiles = np.quantile(y.reshape(len(y), -1), scipy.special.ndtr(u), axis=0)
    return QuantileCurve(size=len(y), u=u, least=quantiles[:, 0], largest=quantiles[:, -1])


def _signed_quantiles(curve: QuantileCurve, sign: int) -> tuple[Array, Array]:
    """Return the rising quantiles of the largest component of sign * y, and the value of u for each."""
    if sign > 0:
        return curve.largest, curve.u
    return -curve.least[::-1], -curve.u[::-1]


def _critical_changes(source: RunChanges | None, sign: int, transform: Transform) -> RunChanges | None:
    """Return the changes of the transformed largest component of sign * y, or None for a source that is None.

    That component is the one which fails first.
    """
    if source is None:
        return None

    def critical(y: Array) -> Array:
        """Return the transformed largest component of sign * y."""
        return transform((sign * y).max(axis=-1, keepdims=True))

    base = critical(source.base)
    return RunChanges(
        base=base,
        changes=critical(source.base + source.changes) - base,
        alternatives=[critical(source.base + changes) - base for changes in source.alternatives],
    )


def _signed_logarithm(sign: float) -> Transform:
    """Return the function sign * log(sign * y), which rises for values of this sign and is NaN for the others."""
    return lambda y: sign * np.log(np.where(sign * y > 0, sign * y, np.nan))


def _choose_transform(sources: list[RunChanges], sign: int, values: Array) -> Transform:
    """Return the logarithm or the identity, whichever makes the sources' changes likelier under a linear map.

    The logarithm is chosen only if all the runs, and all the `values`, have one.
    """
    logarithm = _signed_logarithm(np.sign(values[0]))
    log_likelihood_ratio = 0.0
    for source in sources:
        plain = _critical_changes(source, sign, np.asarray)
        logged = _critical_changes(source, sign, logarithm)
        assert plain and logged
        if not all(np.isfinite(array).all() for array in (logged.changes, *logged.alternatives, logarithm(values))):
            return np.asarray
        plain_variance = float(np.sum(fit_map(plain).noise_variance))
        logged_variance = float(np.sum(fit_map(logged).noise_variance))
        if min(plain_variance, logged_variance) > 0:
            log_jacobian = np.log(np.abs(plain.base)).mean()
            log_likelihood_ratio += len(source.base) * (np.log(plain_variance / logged_variance) / 2 - log_jacobian)
    return logarithm if log_likelihood_ratio > -_PREFERENCE_FOR_LOGARITHM else np.asarray


def _invert_quantiles(quantiles: Array, u: Array) -> Callable[[Array], Array]:
    """Return the function that gives u for a value of the output, by linear interpolation of the quantiles.

    Beyond each end, it goes on along the chord of the curve's last unit of u.
    """
    inner = np.interp([u[0] + 1, u[-1] - 1], u, quantiles)
    low_rise, high_rise = np.maximum([inner[0] - quantiles[0], quantiles[-1] - inner[1]], 1e-9 * np.ptp(quantiles))

    def to_normal(y: Array) -> Array:
        """Return u at these values of the output."""
        below = np.minimum(y - quantiles[0], 0) / low_rise
        above = np.maximum(y - quantiles[-1], 0) / high_rise
        return np.asarray(np.interp(y, quantiles, u) + below + above)

    return to_normal


def _reliability_index(failure: float, survival: float) -> float:
    """Return beta, given the probabilities of failure and of survival. The smaller is used, since it has the digits."""
    beta = -scipy.special.ndtri(failure) if failure < survival else scipy.special.ndtri(survival)
    return float(np.clip(beta, -_LARGEST_BETA, _LARGEST_BETA))


@dataclass(frozen=True)
class _Exceedance:
    """The event that an output, whose uncorrected distribution is known by its quantiles, exceeds a threshold."""

    quantiles: Array
    to_normal: Callable[[Array], Array]
    """The inverse of the quantile curve."""
    threshold: Array

    def beta(self, linear_map: LinearMap) -> Array:
        """Return the event's reliability index for the output after a map with a normal noise."""
        noise = np.sqrt(linear_map.noise_variance) * _GRID
        critical_output = (self.threshold - linear_map.offset - noise) / np.maximum(linear_map.gain, _LEAST_GAIN)
        critical_u = self.to_normal(critical_output).clip(-_LARGEST_BETA, _LARGEST_BETA)
        failure = _WEIGHTS @ scipy.special.ndtr(-critical_u)
        survival = _WEIGHTS @ scipy.special.ndtr(critical_u)
        return np.asarray(_reliability_index(failure, survival))

    def _outputs_on_grid(self) -> Array:
        """Return the uncorrected output at each u of the integration grid, which reaches far beyond the quantiles."""
        far = 20 * np.ptp(self.quantiles)
        extended = np.concatenate([self.quantiles[:1] - far, self.quantiles, self.quantiles[-1:] + far])
        return np.asarray(np.interp(_GRID, self.to_normal(extended), extended))

    def noise_shape_correction(self, mesh_map: LinearMap, field: RunChanges) -> float:
        """Return what the fitted shape of the fields' noise adds to beta, beside a normal noise of constant size."""
        field_map = fit_map(field)
        if not np.any(field_map.noise_variance):
            return 0.0
        with_whole_field = field_map.offset + field_map.gain * self._outputs_on_grid()
        margins = mesh_map.offset + mesh_map.gain * with_whole_field - self.threshold

        def beta_with(shape: NoiseShape) -> float:
            """Return the reliability index if the fields' noise has this shape."""
            factors, weights = shape.mixture()
            all_factors = np.outer(factors, shape.variance_factor(_GRID))
            stds = np.sqrt(mesh_map.gain**2 * field_map.noise_variance * all_factors + mesh_map.noise_variance)
            standardised_margins = (margins + mesh_map.gain * shape.bias(_GRID)) / stds
            failure = weights @ scipy.special.ndtr(standardised_margins) @ _WEIGHTS
            survival = weights @ scipy.special.ndtr(-standardised_margins) @ _WEIGHTS
            return _reliability_index(failure, survival)

        residuals = field.base + field.changes - field_map.offset - field_map.gain * field.base
        fitted_shape = NoiseShape.fit(self.to_normal(field.base[:, 0]), residuals[..., 0])
        return beta_with(fitted_shape) - beta_with(NORMAL_NOISE)

    def noise_and_gain_effects(self, mesh_map: LinearMap, field: RunChanges) -> tuple[float, float]:
        """Return how much of the change in beta is due to the noise of the fields' map, and how much to its gain."""
        field_map = fit_map(field)
        without_noise = replace(field_map, noise_variance=0.0)
        without_gain = LinearMap(field.changes.mean(axis=(0, 1)), 1.0, field_map.noise_variance)
        beta = self.beta(mesh_map.after(field_map))
        noise_effect = float(beta - self.beta(mesh_map.after(without_noise)))
        gain_effect = float(beta - self.beta(mesh_map.after(without_gain)))
        return noise_effect, gain_effect


def _quantile_sampling_error(curve: QuantileCurve, beta: float, correction: float) -> float:
    """Return the 95 % half-width that the sampling error of the quantiles adds to a correction of beta.

    It is at most half of the correction, since the errors at two nearby points of the curve cancel.
    """
    u = min(max(abs(beta), abs(beta + correction)), np.abs(curve.u).max())
    half_width = _QUANTILE_ERROR_FACTOR * np.sqrt(scipy.special.ndtr(-u) / curve.size) * np.exp(u**2 / 2)
    return float(min(0.5 * abs(correction), half_width))


def _extend_to_threshold(quantiles: Array, u: Array, threshold: float, beta: float | None) -> tuple[Array, Array]:
    """Return the quantiles and their u, with the point (threshold, beta) added if it lies beyond one of their ends."""
    if beta is not None and beta > u[-1] and threshold > quantiles[-1]:
        return np.append(quantiles, threshold), np.append(u, beta)
    if beta is not None and beta < u[0] and threshold < quantiles[0]:
        return np.append(threshold, quantiles), np.append(beta, u)
    return quantiles, u


def _correction_along_curve(
    changes: OutputChanges, curve: QuantileCurve, sign: int, threshold: float, beta: float | None
) -> BetaCorrection | None:
    """Return the correction of beta for an output with this quantile curve, or None if the curve is flat."""
    quantiles, u = _signed_quantiles(curve, sign)
    if not np.ptp(quantiles):
        return None
    signed_threshold = sign * threshold
    quantiles, u = _extend_to_threshold(quantiles, u, signed_threshold, beta)
    sources = [source for source in (changes.mesh, changes.field) if source]
    transform = _choose_transform(sources, sign, np.append(quantiles, signed_threshold))
    quantiles = transform(quantiles)
    event = _Exceedance(quantiles, _invert_quantiles(quantiles, u), transform(np.array([signed_threshold])))
    mesh = _critical_changes(changes.mesh, sign, transform)
    field = _critical_changes(changes.field, sign, transform)

    correction = correct_statistic(mesh, field, event.beta)
    uncorrected = float(event.beta(LinearMap()))
    total = float(correction.mesh + correction.field)
    by_noise_shape = 0.0
    noise_effect = 0.0
    gain_effect = 0.0
    if field:
        mesh_map = fit_map(mesh)
        by_noise_shape = event.noise_shape_correction(mesh_map, field)
        noise_effect, gain_effect = event.noise_and_gain_effects(mesh_map, field)

    weight_of_noise = max(1, abs(uncorrected + total) / _BETA_WITHIN_RUNS)
    shape_error = _SHAPE_ERROR * math.hypot(
        correction.mesh, correction.field, noise_effect * weight_of_noise, _WEIGHT_OF_FIELD_GAIN * gain_effect
    )
    sampling_error = _quantile_sampling_error(curve, uncorrected, total)
    half_width = math.hypot(correction.half_width, shape_error, by_noise_shape, sampling_error)
    return BetaCorrection(uncorrected, float(correction.mesh), float(correction.field) + by_noise_shape, half_width)


def _curve_with_chord(
    curve: QuantileCurve, solved_range: Ends, sign: int, threshold: float, beta: float
) -> QuantileCurve | None:
    """Return a quantile curve whose tail beyond the runs is a chord to (threshold, beta), or None if none is needed.

    One is needed if the threshold lies beyond the runs, and the curve's own tail disagrees with beta there.
    """
    quantiles, u = _signed_quantiles(curve, sign)
    signed_threshold = sign * threshold
    low, high = sorted(sign * np.array(solved_range))
    if low <= signed_threshold <= high or not np.ptp(quantiles):
        return None
    side = 1 if signed_threshold > high else -1
    last_run = high if side > 0 else low
    # The chord starts among the runs, and spans at least one unit of u.
    is_kept = (side * quantiles <= side * last_run) & (side * (beta - u) >= 1)
    if is_kept.sum() < 2:
        return None
    tolerance = _BETA_TOLERANCE * (1 + _GROWTH_OF_TOLERANCE * max(0, abs(beta) - u[-1]))
    beta_of_curve = _invert_quantiles(quantiles, u)(np.array(signed_threshold))
    if abs(beta_of_curve - beta) < tolerance:
        return None
    quantiles = np.sort(sign * np.append(quantiles[is_kept], signed_threshold))
    u = np.sort(sign * np.append(u[is_kept], beta))
    return QuantileCurve(size=curve.size, u=u, least=quantiles, largest=quantiles)


def beta_correction(
    changes: OutputChanges, curve: QuantileCurve, solved_range: Ends, sign: int, threshold: float, beta: float | None
) -> BetaCorrection | None:
    """Return what the mesh and the fields add to the reliability index of the event sign * y > sign * threshold.

    `beta` is the uncorrected index, if it is known. Beyond the `solved_range` of the runs, the quantile curve is only a
    surrogate's guess. If it disagrees with beta there, a chord takes its place, and the interval widens by the
    difference that this makes. The result is None for an output that does not vary.
    """
    along_curve = _correction_along_curve(changes, curve, sign, threshold, beta)
    if along_curve is None or beta is None:
        return along_curve
    chord = _curve_with_chord(curve, solved_range, sign, threshold, beta)
    along_chord = _correction_along_curve(changes, chord, sign, threshold, beta) if chord else None
    if along_chord is None:
        return along_curve
    total = along_chord.mesh + along_chord.field
    disagreement = total - along_curve.mesh - along_curve.field
    half_width = math.hypot(along_chord.half_width, disagreement, _CHORD_ERROR * total)
    return BetaCorrection(along_chord.uncorrected, along_chord.mesh, along_chord.field, half_width)
