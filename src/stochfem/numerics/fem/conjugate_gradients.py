"""The preconditioned conjugate gradient method, which gives up as soon as it is seen to be too slow."""

from collections.abc import Callable

import numpy as np

from stochfem.core.arrays import Array

# The first steps say little about the rate of the later ones, so this share of the allowed steps is taken in any case.
_TRIAL_SHARE = 1 / 8


def conjugate_gradients(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    load: Array,
    tolerance: float,
    most_steps: float,
) -> tuple[Array | None, int]:
    """Return the solution, or None once more than `most_steps` further steps seem to be needed, and the steps taken.

    The preconditioned residual estimates the error. It must fall to `tolerance` times the solution both in the energy
    norm and in its largest entry, since the energy hardly sees a soft part beside a stiff one.
    """
    solution = np.zeros(len(load))
    residual = load.copy()
    direction = precondition(residual)
    energy = residual @ direction
    steps = 0
    while energy > 0:
        steps += 1
        change = product(direction)
        curvature = direction @ change
        if not curvature > 0:
            break
        length = energy / curvature
        solution += length * direction
        residual -= length * change
        correction = precondition(residual)
        energy = residual @ correction
        error = max(np.sqrt(abs(energy / (load @ solution))), np.abs(correction).max() / np.abs(solution).max())
        if error <= tolerance:
            return solution, steps
        # At the mean rate so far, the tolerance is reached after steps * log(tolerance) / log(error) steps in all.
        is_slow = steps * np.log(tolerance) < (steps + most_steps) * np.log(error)
        if (is_slow and steps >= _TRIAL_SHARE * most_steps) or steps > 2 * most_steps:
            break
        # This form of the next direction is not upset by the round-off of a factor in single precision.
        direction = correction - (correction @ change) / curvature * direction
    return (None if load.any() else solution), steps
