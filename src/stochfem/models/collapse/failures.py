"""A summary of the collapse mechanisms in all the runs of a design."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Record
from stochfem.models.sketch import Mechanism

# A run's shear zone is the smallest area that holds this share of its power of shearing.
_POWER_IN_SHEAR_ZONE = 0.9


def _shear_zones(power_shares: Array, areas: Array) -> Array:
    """Return for each run and triangle whether it lies in that run's shear zone, given its share of the power."""
    densest_first = np.argsort(-power_shares / areas, axis=1)
    ranked = np.take_along_axis(power_shares, densest_first, axis=1)
    power_before = np.cumsum(ranked, axis=1) - ranked
    is_in_zone = np.zeros(power_shares.shape, dtype=bool)
    np.put_along_axis(is_in_zone, densest_first, (power_before < _POWER_IN_SHEAR_ZONE) & (ranked > 0), axis=1)
    return is_in_zone


class MechanismSummary(Record):
    """A summary of one output's collapse mechanisms over a design's runs."""

    runs: int
    worst: Mechanism
    """The mechanism of the run with the lowest value, among the runs that have a mechanism."""
    shares: Numbers
    """For each triangle, the share of the runs in which it lies in the shear zone."""
    at_side: int
    """The number of runs whose mechanism reaches a side of the mesh."""
    unstable: int
    """The number of runs in which the ground fails by itself, so that the footing has no mechanism."""

    @classmethod
    def from_traces(cls, output: str, traces: dict[str, Array], areas: Array) -> "MechanismSummary":
        """Return the summary of an output's mechanisms, from each run's `Mechanism.trace` and the triangles' areas."""
        power_shares = traces[f"{output} flow"]
        velocities = traces[f"{output} velocities"]
        values, scales, at_side = traces[f"{output} facts"].T
        is_unstable = ~power_shares.any(axis=1)
        k = np.lexsort([values, is_unstable])[0]
        worst = Mechanism(
            output=output,
            value=values[k],
            scale=scales[k],
            flow=power_shares[k],
            velocities=velocities[k].reshape(-1, 2),
            at_side=at_side[k],
        )
        return cls(
            runs=len(power_shares),
            worst=worst,
            shares=_shear_zones(power_shares, areas).mean(axis=0),
            at_side=at_side.sum(),
            unstable=int(is_unstable.sum()),
        )
