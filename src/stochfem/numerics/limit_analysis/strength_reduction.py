"""The factor of safety F by strength reduction.

The strengths c and tan(phi) are multiplied by a scale 1 / F, and F is found where the strength reserve is zero. The
reserve is nearly linear in the scale, so Newton's method needs few cone programmes.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from stochfem.core.errors import RunFailed
from stochfem.numerics.limit_analysis.problem import LimitResult, NoMechanism, Soil

# The `reserve` method of a kinematic or a static programme, which takes the soil and the scale.
Reserve = Callable[[Soil, float], LimitResult]

# A factor of safety below the first is reported as 0, and one above the second counts as no mechanism.
_SMALLEST_FACTOR = 0.05
_LARGEST_FACTOR = 1e3
# The search starts from a factor no larger than this, since the reserve says little far from its root.
_LARGEST_GUESS = 20
# A reserve that is nearer to 0 than this is within the solver's tolerance, so its sign means nothing.
_RESERVE_NOISE = 2e-6
# A reserve whose derivative with respect to the logarithm of the scale is below this is too flat for a Newton step.
_FLAT_DERIVATIVE = 1e-4
# Bounds on the scale that are this close, relatively, locate the root even if Newton's method does not.
_BOUNDS_TOLERANCE = 1e-3
# Newton's steps may swing about a kink, so after this many steps every other one is a bisection.
_PURE_NEWTON_STEPS = 8
_MAX_STEPS = 40
# Without friction the reserve is linear, so even a Newton step of this relative size lands on the root.
_FRICTIONLESS_STEP = 0.7
# A strict bound must be seen on its own side of the root, so its search aims this fraction beyond the root.
_OVERSHOOT = 5e-4
# That search ends when the bound is within this fraction of the predicted root, or within twice that of a trial on the
# other side. Both are well below the gap between an upper and a lower bound.
_ROOT_TOLERANCE = 2e-3


def _safeguarded_scale(proposal: float, failing: float, standing: float, must_bisect: bool) -> float:
    """Return the next scale to try: Newton's proposal if it is plausible, and otherwise a bisection of the bounds.

    The soil collapses at the scale `failing` (0 if none is known) and stands at `standing` (infinite if none is known).
    A plausible proposal lies between these, and within a factor of 10 of each that is known.
    """
    lowest = max(failing, standing / 10) if standing < np.inf else failing
    highest = min(standing, 10 * failing) if failing else standing
    if not must_bisect and lowest < proposal < highest:
        return proposal
    if standing == np.inf:
        return 3 * failing
    if not failing:
        return standing / 3
    geometric_mean: float = np.sqrt(failing * standing)
    return geometric_mean


def _newton_trials(
    reserve: Reserve, soil: Soil, guess: float, overshoot: float = 0
) -> Iterator[tuple[float, float, LimitResult]]:
    """Yield each scale 1 / F that Newton's method tries, the root that it predicts, and the reserve at that scale.

    The caller stops the iteration. Each new trial lies the fraction `overshoot` above the predicted root. The trials
    end if F is negligible. Raise NoMechanism if F is very large, and RunFailed after too many steps.
    """
    scale = 1 / np.clip(guess, 2 * _SMALLEST_FACTOR, _LARGEST_GUESS)
    failing = 0.0
    standing = np.inf
    for count in range(_MAX_STEPS):
        result = reserve(soil, scale)
        if result.value < -_RESERVE_NOISE:
            failing = scale
        else:
            standing = scale
        root = scale - result.value / result.wrt_scale if result.wrt_scale > _FLAT_DERIVATIVE / scale else np.nan
        # Where the reserve is flat, its sign alone leads to the root.
        are_bounds_close = standing < (1 + _BOUNDS_TOLERANCE) * failing
        is_root_close = abs(root / scale - 1) < _BOUNDS_TOLERANCE
        yield scale, scale if are_bounds_close and not is_root_close else root, result
        if standing < 1 / _LARGEST_FACTOR or (root < 1 / _LARGEST_FACTOR and not soil.friction.any()):
            raise NoMechanism
        if failing > 1 / _SMALLEST_FACTOR:
            return
        must_bisect = count > _PURE_NEWTON_STEPS and count % 2 == 1
        scale = _safeguarded_scale(root * (1 + overshoot), failing, standing, must_bisect)
    raise RunFailed("the factor of safety did not converge; check the strengths, or change the mesh")


def factor_of_safety(reserve: Reserve, soil: Soil, guess: float = 1.0, step: float = 0.01) -> LimitResult:
    """Return the factor of safety with its derivatives, by Newton's method from the factor `guess`.

    The search ends with a relative step under `step`, which leaves an error of about its square. A factor under 0.05
    is returned as 0.
    """
    largest_last_step = step if soil.friction.any() else _FRICTIONLESS_STEP
    for scale, root, result in _newton_trials(reserve, soil, guess):
        if root > 1 / _LARGEST_FACTOR and abs(root - scale) < largest_last_step * scale:
            # By implicit differentiation, F changes by this multiple of any change in the reserve. The derivatives
            # with respect to the strengths are proportional to the scale, so they are also moved to the root.
            factor_per_reserve = 1 / (max(result.wrt_scale, _FLAT_DERIVATIVE / scale) * root**2)
            return result.rescaled(1 / root, factor_per_reserve * (root / scale), factor_per_reserve)
    return result.rescaled(0, 0, 0)


def bound_factor_of_safety(reserve: Reserve, soil: Soil, guess: float, is_upper: bool) -> LimitResult:
    """Return a strict upper or lower bound on the factor of safety, or a result with the value 0 if none is found.

    An upper bound is a trial factor at which a mechanism was seen to collapse, and a lower bound is one at which a
    safe stress field was found. Neither is extrapolated.
    """
    bound = None
    factor_on_other_side = np.nan
    for scale, root, result in _newton_trials(reserve, soil, guess, -_OVERSHOOT if is_upper else _OVERSHOOT):
        collapses = result.value < -_RESERVE_NOISE
        if collapses == is_upper:
            bound = replace(result, value=1 / scale)
            if is_upper and abs(root - scale) < _ROOT_TOLERANCE * scale:
                break
        else:
            factor_on_other_side = 1 / scale
        if bound is None:
            continue
        is_near_other_side = abs(bound.value - factor_on_other_side) < 2 * _ROOT_TOLERANCE * factor_on_other_side
        is_near_root = result.value > _RESERVE_NOISE and abs(root * bound.value - 1) < _ROOT_TOLERANCE
        if is_near_other_side or is_near_root:
            break
    return bound or replace(result, value=0)
