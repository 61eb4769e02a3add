"""A model that rounds its output, or has noise, gives wrong gradients unless the step is wide."""

import numpy as np

from stochfem.analyses.reliability.approximations import tangents_at
from stochfem.analyses.reliability.design_points import LimitState, Steps
from stochfem.core.arrays import Array

PROBES = 11
_WIDEST = 0.5


def _is_suspect(state: LimitState, has_probes: bool) -> bool:
    """It costs no run. FORM probes along its plane anyway, and a wrong gradient tilts that plane."""
    if not state.points or not (point := state.points[0]).converged:
        return True
    if not has_probes or not len(tangents := tangents_at(point)):
        return not point.direction.all()
    ahead, behind = (state.margin(point.u + side * tangents) for side in (1, -1))
    known = np.isfinite(ahead) & np.isfinite(behind)
    return bool(np.linalg.norm(ahead[known] - behind[known]) > 0.1 * point.slope)


def _noise(state: LimitState, centre: Array, direction: Array, span: float) -> float:
    """The scatter about a quartic along a line, over the slope. Uneven points keep out of step with rounding."""
    t = np.linspace(-1, 1, PROBES) + 0.04 * np.sin(np.arange(PROBES) ** 2)
    values = state.margin(centre + span * t[:, None] * direction)
    if not np.isfinite(values).all() or not np.ptp(values):
        return np.inf
    curve = np.polynomial.Polynomial.fit(t, values, 4)
    slope = max(np.ptp(values) / (2 * span), state.points[0].slope / 100 if state.points else 0)
    return float(np.sqrt(np.sum((curve(t) - values) ** 2) / (PROBES - 5)) / slope)


def steps_for_noise(state: LimitState, variables: int, has_probes: bool) -> Steps | None:
    """Wider steps, if the search looks wrong and the model's noise can explain that."""
    if not variables or not _is_suspect(state, has_probes):
        return None
    centre, direction = np.zeros(variables), np.sqrt(np.arange(1.0, variables + 1))
    direction /= np.linalg.norm(direction)
    if state.points:
        # Every variable must move, since one may be rounded and another not.
        centre, found = state.points[0].u, state.points[0].direction
        direction = found + 0.7 * np.where(found < 0, -direction, direction)
    direction /= np.linalg.norm(direction)
    noise = _noise(state, centre, direction, 0.5)
    # The errors of all the variables' differences add up, and a search ends at an angle of a thousandth.
    if not np.isfinite(noise) or 3000 * np.sqrt(variables) * noise < state.steps.step:
        return None
    # A kink looks like noise too, but less so on a shorter line.
    if 1e-5 < noise < 0.03 and _noise(state, centre, direction, max(0.05, 8 * noise)) < 0.4 * noise:
        return None
    return Steps(float(np.clip(150 * noise, max(0.01, state.steps.step), _WIDEST)), noise)
