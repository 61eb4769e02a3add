"""The stiffnesses and fixed-end moments of a member whose section and load vary, by the unit-load method.

At the share t of the length L, the sagging moment is M0(t) + a + b (t - c). M0 is that of the simply supported member,
and c is the elastic centre, which is the centroid of 1 / EI. About it the redundants a and b are uncoupled. Their
flexibilities are L times the integrals of 1 / EI, and of (t - c)^2 / EI + 1 / (G As L^2).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array, Quantity
from stochfem.numerics.fem.panels import Panels


class MemberValues(NamedTuple):
    """The flexibilities of a member's cross-section, and the pressure on it, at some points."""

    axial: Array
    """1 / EA."""
    bending: Array
    """1 / EI, or 0 for a bar, which does not bend between its pins."""
    shear: Array
    """1 / (G As), or 0 for a member without shear strain."""
    pressure: Array
    """The force per length, towards the right of the member."""


class MemberIntegrals(NamedTuple):
    """What a frame needs to know of a member whose ends are both clamped."""

    stiffnesses: Array
    """The four stiffnesses that `frame.py` describes, shaped (runs, 4)."""
    reactions: Array
    """The reactions to the pressure if the member were simply supported, shaped (2 ends, runs)."""
    moments: Array
    """The hogging fixed-end moments, shaped (2 ends, runs)."""

    @classmethod
    def joined(cls, parts: Iterable["MemberIntegrals"]) -> "MemberIntegrals":
        """Return the runs of several parts one after the other."""
        stiffnesses, reactions, moments = zip(*parts, strict=True)
        return cls(np.vstack(stiffnesses), np.hstack(reactions), np.hstack(moments))


def clamped_reactions(reactions: Array, moments: Array, length: Quantity) -> Array:
    """Return the reactions at a member's two ends from the simply supported ones and the hogging end moments."""
    return np.asarray(reactions + (moments - moments[::-1]) / length)


def integrate_member(length: float, panels: Panels, values: MemberValues, runs: int) -> MemberIntegrals:
    """Return a member's stiffnesses and fixed-end moments, from its values at the Gauss points of the panels."""
    integrals = MemberIntegrals(np.zeros((runs, 4)), np.zeros((2, runs)), np.zeros((2, runs)))
    integrals.stiffnesses[:, 0] = np.ravel(1 / (length * panels.integral(values.axial)))
    is_loaded = values.pressure.any()
    if is_loaded:
        load_so_far, moment_so_far = panels.antiderivatives(values.pressure)
        first_reaction = length * panels.integral(load_so_far)
        integrals.reactions[0] = np.ravel(first_reaction)
        integrals.reactions[1] = np.ravel(length * panels.integral(values.pressure) - first_reaction)
    if not values.bending.any():
        return integrals

    constant_flexibility = panels.integral(values.bending)
    centre = panels.integral(values.bending * panels.positions) / constant_flexibility
    arms = panels.positions - centre
    weighted_arms = values.bending * arms
    linear_flexibility = panels.integral(weighted_arms * arms) + panels.integral(values.shear) / length**2
    sum_stiffness = 1 / (4 * length * linear_flexibility)
    eccentricity = 2 * centre - 1
    integrals.stiffnesses[:, 1] = np.ravel(sum_stiffness)
    integrals.stiffnesses[:, 2] = np.ravel(eccentricity**2 * sum_stiffness + 1 / (length * constant_flexibility))
    integrals.stiffnesses[:, 3] = np.ravel(eccentricity * sum_stiffness)
    if is_loaded:
        free_moments = length * (first_reaction * panels.positions - length * moment_so_far)
        constant = -panels.integral(values.bending * free_moments) / constant_flexibility
        work = panels.integral(weighted_arms * free_moments)
        if values.shear.any():
            work = work + panels.integral(values.shear * (first_reaction / length - load_so_far))
        linear = -work / linear_flexibility
        integrals.moments[0] = np.ravel(linear * centre - constant)
        integrals.moments[1] = np.ravel(linear * (centre - 1) - constant)
    return integrals
