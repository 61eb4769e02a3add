"""A shear building with Bouc-Wen hysteresis, for many runs at a time.

A storey with drift u, drift rate v and hysteretic displacement z carries the shear

    r = c v + k (hardening u + (1 - hardening) z),   dz/dt = v - (|v| z |z|^(n - 1) + v |z|^n) / (2 yield_drift^n),

and a floor moves against the ground by m y'' = r(above) - r(below) - m a. The damping c = 2 zeta k / omega_1 gives the
first elastic mode the ratio zeta.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array

STATES = ("drift", "velocity", "hysteretic")


@dataclass(frozen=True)
class Building:
    """Arrays have shape (storeys, runs), from the ground up; `damping` has shape (runs,)."""

    mass: Array
    stiffness: Array
    yield_drift: Array
    hardening: Array
    damping: Array
    exponent: float

    @cached_property
    def frequencies(self) -> Array:
        """The elastic circular frequencies, shape (runs, storeys), ascending."""
        differences = np.eye(len(self.mass)) - np.eye(len(self.mass), k=-1)
        scaled = np.sqrt(self.stiffness.T)[:, :, None] * differences / np.sqrt(self.mass.T)[:, None, :]
        return np.linalg.svd(scaled, compute_uv=False)[:, ::-1]

    def fastest_rate(self) -> Array:
        """A bound on the elastic eigenvalues of each run, which limits the time step."""
        lowest, highest = self.frequencies[:, 0], self.frequencies[:, -1]
        return np.asarray(highest * np.maximum(1, 2 * self.damping * highest / lowest))

    def respond(self, ground: Array, step: float, substeps: int, wanted: list[tuple[int, int]]) -> Array:
        """From rest, by the classical Runge-Kutta method, with `ground` (times, runs) linear between its times.

        Returns shape (wanted, times, runs), where each of `wanted` is an index into STATES and a storey.
        """
        viscous = 2 * self.damping * self.stiffness / self.frequencies[:, 0]
        factors = np.array([self.hardening * self.stiffness, viscous, (1 - self.hardening) * self.stiffness])
        lightness, softening = 1 / self.mass, 0.5 * self.yield_drift**-self.exponent

        def rates(state: Array, acceleration: Array) -> Array:
            (u, v, z), result = state, np.empty_like(state)
            shear = factors[0] * u + factors[1] * v + factors[2] * z
            floors = -shear
            floors[:-1] += shear[1:]
            floors *= lightness
            result[0], result[1, 0] = v, floors[0] - acceleration
            np.subtract(floors[1:], floors[:-1], out=result[1, 1:])
            size = np.abs(z)
            power = size if self.exponent == 2 else size ** (self.exponent - 1)
            np.subtract(v, (np.abs(v) * z + v * size) * power * softening, out=result[2])
            return result

        state, h = np.zeros((3, *self.mass.shape)), step / substeps
        histories, (kinds, storeys) = np.zeros((len(wanted), *ground.shape)), np.reshape(wanted, (-1, 2)).T.astype(int)
        shares = np.linspace(0, 1, 2 * substeps + 1)[:, None]
        with np.errstate(all="ignore"):
            for t in range(1, len(ground)):
                a = ground[t - 1] + shares * (ground[t] - ground[t - 1])
                for s in range(0, 2 * substeps, 2):
                    k1 = rates(state, a[s])
                    k2 = rates(state + h / 2 * k1, a[s + 1])
                    k3 = rates(state + h / 2 * k2, a[s + 1])
                    state += h / 6 * (k1 + 2 * (k2 + k3) + rates(state + h * k3, a[s + 2]))
                histories[:, t] = state[kinds, storeys]
        return histories
