"""The task `bounds_at_failure`, which finds the events that happen because a field crosses one of its bounds.

A field that is conditioned on a bound such as >120 gets the right mean and std, but is not cut off at 120. That does
no harm to an event elsewhere. It exaggerates one that needs a weak soil at or near that reading.
"""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from stochfem.analyses.assumptions.failure_region import FailureRegion, beta_distance
from stochfem.analyses.assumptions.task import Breach, Breaches, events_and_surrogates
from stochfem.analyses.context import Context, ProblemView
from stochfem.analyses.error_budget.moment_budget import BETA_LIMIT
from stochfem.analyses.interface import Need, Task
from stochfem.analyses.reliability.records import EventModes
from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.records import Record
from stochfem.numerics.designs.sampling import stream

# The share of all realisations that cross a bound is measured on this many.
_SAMPLES = 4000


def _mean_weights(problem: ProblemView, name: str, u: Array) -> Array:
    """Return, for each place at which a field has bounds, the mean weight that they give to these realisations."""
    bounded = problem.bounded_readings[name]
    columns = problem.joint.fields[name]
    mean, modes = problem.fields[name].unit_modes(bounded.places)
    values = mean + problem.joint.physical(u)[:, columns[0] : columns[-1] + 1] @ modes.T
    return np.asarray(bounded.weights(values, mean).mean(axis=0))


def _cautions(problem: ProblemView, region: FailureRegion) -> Iterator[Caution]:
    """Yield a caution for each field with a bound that, if it were kept, would move the event's beta too far."""
    probability = region.probability(0)
    in_region = region.samples(0)
    if not len(in_region):
        return
    everywhere = stream(0, "bounds").standard_normal((_SAMPLES, problem.joint.size))
    for name, bounded in problem.bounded_readings.items():
        ratios = _mean_weights(problem, name, in_region) / _mean_weights(problem, name, everywhere)
        worst = int(ratios.argmin())
        if ratios[worst] < 1 and beta_distance(probability, probability * ratios[worst]) > BETA_LIMIT:
            place = ", ".join(f"{coordinate:.6g}" for coordinate in bounded.places[worst])
            finding = (
                f"some realisations violate the bound at ({place}). They make up about "
                f"{100 * (1 - ratios[worst]):.0f} % of the {'failures' if region.sign > 0 else 'safe cases'}"
            )
            yield Cause.BOUNDS_NOT_HONOURED.caution(name, name=name, finding=finding)


class BoundsAtFailureTask(Task):
    """The check that no failure mode or system rests on realisations that contradict a field's bounds."""

    name: ClassVar[str] = "bounds_at_failure"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES,)
    result_type: ClassVar[type[Record]] = Breaches

    events: list[EventModes]

    def compute(self, context: Context) -> Breaches:
        """Return the breaches of the events, which are none if no field has a bound."""
        problem = context.problem
        if not problem.bounded_readings:
            return Breaches(breaches=[])
        events, surrogates = events_and_surrogates(context, self.events)
        breaches = []
        for event in events:
            region = FailureRegion.of(event, surrogates, problem.joint.size)
            caution = next(_cautions(problem, region), None)
            if caution:
                probability = region.probability(0)
                breaches.append(Breach(modes=event.modes, join=event.join, caution=caution, probability=probability))
        return Breaches(breaches=breaches)
