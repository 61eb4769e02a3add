"""The step of the finite differences for a model that rounds its output or has noise.

Such a model gives wrong gradients unless the step is wide.
"""

import numpy as np

from stochfem.analyses.reliability.design_points import FiniteDifferences, LimitState
from stochfem.analyses.reliability.form_sorm import FORM_PROBE_STEP, tangents_at
from stochfem.core.arrays import Array

# The noise is the scatter about a polynomial of this degree, through so many runs on a line of this half-length.
_DEGREE = 4
RUNS_PER_LINE = 11
_HALF_LENGTH = 0.5
# The tangent plane is tilted if FORM's probes on its two sides differ by over this share of the gradient's length.
_LARGEST_TILT = 0.1
# The errors of all the variables' differences add up, and a search ends at an angle of a thousandth. So noise is
# harmless if the step exceeds it by this factor times the root of the number of variables.
_HARMLESS_STEP_RATIO = 3000
# A kink looks like noise of a size in this range, but on a shorter line it falls below this share of that size.
_KINK_RANGE = (1e-5, 0.03)
_KINK_SHARE = 0.4
# The wider step is this many times the noise, within these limits in standard deviations.
_STEP_OVER_NOISE = 150
_NARROWEST_STEP = 0.01
_WIDEST_STEP = 0.5


def _gradients_look_wrong(limit_state: LimitState, has_form_probes: bool) -> bool:
    """Return whether the search for the design point shows signs of wrong gradients. This costs no further run.

    The signs are a search that did not converge, and a tangent plane that FORM's probes find tilted. Without those
    probes, the sign is a component of the gradient that is exactly zero.
    """
    if not limit_state.has_converged:
        return True
    point = limit_state.points[0]
    if not has_form_probes or len(point.u) == 1:
        return not point.direction.all()
    steps = FORM_PROBE_STEP * tangents_at(point)
    ahead = limit_state.margin(point.u + steps)
    behind = limit_state.margin(point.u - steps)
    has_result = np.isfinite(ahead) & np.isfinite(behind)
    return bool(np.linalg.norm(ahead[has_result] - behind[has_result]) > _LARGEST_TILT * point.gradient_norm)


def _line_for_noise(limit_state: LimitState, variables: int) -> tuple[Array, Array]:
    """Return the centre and the unit direction of the line on which the noise is measured.

    It passes through the nearest design point, or else the origin. Every variable changes along it, since one may be
    rounded and another not.
    """
    centre = np.zeros(variables)
    direction = np.sqrt(np.arange(1.0, variables + 1))
    direction /= np.linalg.norm(direction)
    if limit_state.points:
        centre = limit_state.points[0].u
        normal = limit_state.points[0].direction
        direction = normal + 0.7 * np.where(normal < 0, -direction, direction)
    return centre, direction / np.linalg.norm(direction)


def _noise_along_line(limit_state: LimitState, centre: Array, direction: Array, half_length: float) -> float:
    """Return the margin's scatter about a quartic along a line, divided by its derivative to give a distance.

    The result is infinite if the margin is constant on the line, or if a run has no result.
    """
    # Uneven points keep out of step with any rounding.
    positions = np.linspace(-1, 1, RUNS_PER_LINE) + 0.04 * np.sin(np.arange(RUNS_PER_LINE) ** 2)
    margins = limit_state.margin(centre + half_length * positions[:, None] * direction)
    if not np.isfinite(margins).all() or not np.ptp(margins):
        return np.inf
    curve = np.polynomial.Polynomial.fit(positions, margins, _DEGREE)
    scatter = np.sqrt(np.sum((curve(positions) - margins) ** 2) / (RUNS_PER_LINE - _DEGREE - 1))
    least_derivative = limit_state.points[0].gradient_norm / 100 if limit_state.points else 0
    derivative = max(np.ptp(margins) / (2 * half_length), least_derivative)
    return float(scatter / derivative)


def differences_for_noise(limit_state: LimitState, variables: int, has_form_probes: bool) -> FiniteDifferences | None:
    """Return wider, central differences if the search looks wrong and the model's noise explains that, or else None."""
    if not variables or not _gradients_look_wrong(limit_state, has_form_probes):
        return None
    old_step = limit_state.differences.step
    centre, direction = _line_for_noise(limit_state, variables)
    noise = _noise_along_line(limit_state, centre, direction, _HALF_LENGTH)
    if not np.isfinite(noise) or _HARMLESS_STEP_RATIO * np.sqrt(variables) * noise < old_step:
        return None
    if _KINK_RANGE[0] < noise < _KINK_RANGE[1]:
        noise_on_short_line = _noise_along_line(limit_state, centre, direction, max(0.05, 8 * noise))
        if noise_on_short_line < _KINK_SHARE * noise:
            return None
    step = np.clip(_STEP_OVER_NOISE * noise, max(_NARROWEST_STEP, old_step), _WIDEST_STEP)
    return FiniteDifferences(float(step), noise)
