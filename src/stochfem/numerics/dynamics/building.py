"""A shear building with Bouc-Wen hysteresis, solved for many runs at a time.

A storey with drift u, drift rate v and hysteretic displacement z carries the shear

    r = c v + k (hardening u + (1 - hardening) z),   dz/dt = v - (|v| z |z|^(n - 1) + v |z|^n) / (2 yield_drift^n),

and a floor moves relative to the ground by m y'' = r(above) - r(below) - m a, for the ground acceleration a. The
damping c = 2 zeta k / omega_1 gives the first elastic mode the damping ratio zeta.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array

# The names of a storey's state variables u, v and z.
STATES = ("drift", "velocity", "hysteretic")


@dataclass(frozen=True)
class Building:
    """The properties of a shear building in several runs.

    The arrays have shape (storeys, runs), from the ground up, except for the ratio `damping`, which has shape (runs,).
    `exponent` is the n of the Bouc-Wen equation.
    """

    mass: Array
    stiffness: Array
    yield_drift: Array
    hardening: Array
    damping: Array
    exponent: float

    @cached_property
    def frequencies(self) -> Array:
        """The elastic circular frequencies, shape (runs, storeys), in ascending order."""
        # They are the singular values of k^(1/2) D m^(-1/2), where D maps the floors' displacements to the drifts.
        differences = np.eye(len(self.mass)) - np.eye(len(self.mass), k=-1)
        scaled = np.sqrt(self.stiffness.T)[:, :, None] * differences / np.sqrt(self.mass.T)[:, None, :]
        return np.linalg.svd(scaled, compute_uv=False)[:, ::-1]

    def fastest_rate(self) -> Array:
        """Return a bound, in 1/s, on the size of the eigenvalues of each run's damped elastic motion."""
        lowest = self.frequencies[:, 0]
        highest = self.frequencies[:, -1]
        return np.asarray(highest * np.maximum(1, 2 * self.damping * highest / lowest))

    def _equations_of_motion(self) -> Callable[[Array, Array], Array]:
        """Return a function that gives the time derivative of the state, from the state and the ground acceleration."""
        viscosity = 2 * self.damping * self.stiffness / self.frequencies[:, 0]
        elastic_stiffness = self.hardening * self.stiffness
        hysteretic_stiffness = (1 - self.hardening) * self.stiffness
        inverse_mass = 1 / self.mass
        softening = 0.5 * self.yield_drift**-self.exponent

        def rates(state: Array, ground_acceleration: Array) -> Array:
            """Return the time derivatives of the state (u, v, z), shape (3, storeys, runs)."""
            u, v, z = state
            shear = elastic_stiffness * u + viscosity * v + hysteretic_stiffness * z
            floor_accelerations = -shear
            floor_accelerations[:-1] += shear[1:]
            floor_accelerations *= inverse_mass
            derivatives = np.empty_like(state)
            derivatives[0] = v
            derivatives[1, 0] = floor_accelerations[0] - ground_acceleration
            np.subtract(floor_accelerations[1:], floor_accelerations[:-1], out=derivatives[1, 1:])
            abs_z = np.abs(z)
            power = abs_z if self.exponent == 2 else abs_z ** (self.exponent - 1)
            np.subtract(v, (np.abs(v) * z + v * abs_z) * power * softening, out=derivatives[2])
            return derivatives

        return rates

    def respond(self, ground: Array, step: float, substeps: int, wanted: list[tuple[int, int]]) -> Array:
        """Return the time histories of the `wanted` state variables under a ground motion, shape (wanted, times, runs).

        Each of `wanted` is an index into STATES and a storey. The ground acceleration `ground`, shape (times, runs),
        is given at intervals of `step`, and is linear in between. The building starts from rest, and the classical
        Runge-Kutta method takes `substeps` steps in each interval.
        """
        rates = self._equations_of_motion()
        state = np.zeros((3, *self.mass.shape))
        dt = step / substeps
        histories = np.zeros((len(wanted), *ground.shape))
        variables, storeys = np.reshape(wanted, (-1, 2)).T.astype(int)
        # The method needs the acceleration at the ends and in the middle of each substep.
        fractions = np.linspace(0, 1, 2 * substeps + 1)[:, None]
        with np.errstate(all="ignore"):
            for time in range(1, len(ground)):
                accelerations = ground[time - 1] + fractions * (ground[time] - ground[time - 1])
                for i in range(0, 2 * substeps, 2):
                    k1 = rates(state, accelerations[i])
                    k2 = rates(state + dt / 2 * k1, accelerations[i + 1])
                    k3 = rates(state + dt / 2 * k2, accelerations[i + 1])
                    k4 = rates(state + dt * k3, accelerations[i + 2])
                    state += dt / 6 * (k1 + 2 * (k2 + k3) + k4)
                histories[:, time] = state[variables, storeys]
        return histories
