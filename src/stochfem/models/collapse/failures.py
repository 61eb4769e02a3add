"""How the ground fails across the runs of a design."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Record
from stochfem.models.sketch import Mechanism


class Failures(Record):
    """The mechanisms of one output in a design's runs."""

    runs: int
    worst: Mechanism
    shares: Numbers
    """For each triangle, the share of the runs in which it shears."""
    at_side: int
    unstable: int

    @classmethod
    def of(cls, output: str, traces: dict[str, Array], areas: Array) -> "Failures":
        """A run shears in the smallest area that holds nine tenths of its power."""
        flows, velocities, facts = (traces[f"{output} {key}"] for key in ("flow", "velocities", "facts"))
        values, scales, at_side = facts.T
        order, shears = np.argsort(-flows / areas, axis=1), np.zeros(flows.shape, dtype=bool)
        ranked, stands = np.take_along_axis(flows, order, axis=1), flows.any(axis=1)
        np.put_along_axis(shears, order, (np.cumsum(ranked, axis=1) - ranked < 0.9) & (ranked > 0), axis=1)
        k = np.lexsort([values, ~stands])[0]
        worst = Mechanism(
            output=output,
            value=values[k],
            scale=scales[k],
            flow=flows[k],
            velocities=velocities[k].reshape(-1, 2),
            at_side=at_side[k],
        )
        return cls(
            runs=len(flows),
            worst=worst,
            shares=shears.mean(axis=0),
            at_side=at_side.sum(),
            unstable=int(np.sum(~stands)),
        )
