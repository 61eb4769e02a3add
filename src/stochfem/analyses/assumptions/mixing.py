"""What irregular cells that the layers' boundaries cut do to the probability of an event.

Their error depends on where a boundary lies among the nodes. An event happens with the boundary at other levels than
the error budget's runs have, so the budget's correction need not hold there. So a few runs in which the event happens
are solved again on a mesh that follows their boundaries.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import scipy

from stochfem.analyses.assumptions.doubts import P
from stochfem.analyses.reliability.records import Join, Mode
from stochfem.analyses.summary import Summary
from stochfem.core.errors import RunFailed
from stochfem.core.records import Record
from stochfem.models.base import Model
from stochfem.models.protocols import MixesLayers
from stochfem.models.sample import Sample

# The error may be small by chance in one run, so this many are checked for each event.
MIXING_RUNS = 6


class MixingError(Record):
    """How far cut cells may move the reliability index of an event."""

    modes: list[Mode]
    """The event's one mode, or those of its system."""
    join: Join | None
    shift: float
    """The largest change in beta that the error of one checked run would make, if all runs had it."""


def mixing_changes(
    model: Model, samples: Sequence[Sample], excess_of: Callable[[Mapping[str, Any]], float]
) -> list[float]:
    """Return what a mesh that follows the boundaries adds to an event's excess in each run, or raise NoConformingMesh.

    It is 0 in a run that cuts no irregular cell. A run that fails is left out.
    """
    if not isinstance(model, MixesLayers):
        return []
    changes = []
    for sample in samples:
        with suppress(RunFailed):
            if model.cuts_irregular_cells(sample):
                on_own_mesh = excess_of(model.solve(sample))
                changes.append(excess_of(model.solve_along_layers(sample)) - on_own_mesh)
            else:
                changes.append(0.0)
    return changes


def _widened(event: P, shift: float) -> P:
    """Return a probability whose interval also allows for this error in beta, as an independent one."""
    if not shift or event.interval is None or event.beta is None:
        return event
    betas = -scipy.special.ndtri(np.array(event.interval))
    lower = scipy.special.ndtr(-event.beta - math.hypot(betas[0] - event.beta, shift))
    upper = scipy.special.ndtr(-event.beta + math.hypot(betas[1] - event.beta, shift))
    return event.replaced(interval=[float(lower), float(upper)])


def with_mixing_errors(summary: Summary, errors: Sequence[MixingError]) -> Summary:
    """Return the summary with the errors of cut cells in the intervals of its probabilities."""
    shifts = {(tuple(error.modes), error.join): error.shift for error in errors}

    def widened(output: str, event: P) -> P:
        mode = Mode(output=output, side=event.side, threshold=event.threshold)
        return _widened(event, shifts.get(((mode,), None), 0))

    for name, output in summary.outputs.items():
        probabilities = [widened(name, event) for event in output.probabilities]
        summary = summary.with_output(name, output.replaced(probabilities=probabilities))
    systems = {}
    for name, system in summary.systems.items():
        modes = tuple(Mode(output=mode.output, side=mode.side, threshold=mode.threshold) for mode in system.modes)
        systems[name] = system.replaced(
            modes=[widened(mode.output, mode) for mode in system.modes],
            probabilities=[_widened(event, shifts.get((modes, system.join), 0)) for event in system.probabilities],
        )
    return summary.replaced(systems=systems)
