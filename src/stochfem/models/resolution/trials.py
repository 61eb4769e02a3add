"""Trial runs that show how far the features within a model's cells can change its outputs.

Each cell that holds a feature is made uniform, at each of the values between which that cell's true effect lies.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.core.formula import Formula
from stochfem.models.base import Model
from stochfem.models.protocols import HasRoundOff
from stochfem.models.resolution.features import Features
from stochfem.models.sample import Sample

# A change matters above this share of an output. A smaller one only widens the error budget's intervals.
_TOLERANCE = 0.01
# As in the error budget, an output counts as no larger than so many standard deviations, so that an offset, such as the
# datum of a head, hides no change.
_STDS_IN_SIZE = 10


class Change(NamedTuple):
    """The largest change of an output in the trial runs."""

    difference: float
    """It is infinite if a trial run fails."""
    size: float
    """The output's magnitude without the change."""
    statistic: str
    """The statistic of each cell, such as 'harmonic_mean', that gives this change."""


def _with_uniform_cells(sample: Sample, group: Sequence[Features], statistic: str | None) -> Sample:
    """Return the sample with its fields at their means, and the steep cells at a statistic or, for None, as seen."""

    def override(formula: Formula, points: Array, values: Any) -> Any:
        """Return a formula's values at the points, with the changes that the group makes to them."""
        for features in group:
            if formula is features.use.formula:
                return features.trial_values(statistic, points, values)
        return values

    return replace(sample, at_means=True, override=override)


class Trials:
    """The trial runs of one model. The random `draws` show how much its outputs vary."""

    def __init__(self, model: Model, draws: Sequence[Sample]) -> None:
        self._model = model
        self._draws = draws

    @cached_property
    def _stds(self) -> dict[str, float]:
        """The standard deviation of each output over the draws, or for a vector that of its most variable component."""
        runs = []
        for sample in self._draws:
            with suppress(RunFailed):
                runs.append(self._model.solve(sample))
        if len(runs) < 2:
            return {}
        return {name: float(np.std([run[name] for run in runs], axis=0, ddof=1).max()) for name in runs[0]}

    def _matters(self, name: str, change: Change, round_off: float) -> bool:
        """Return whether a change exceeds the tolerance. An output that does not vary is judged by its size alone."""
        if change.difference <= round_off:
            return False
        if change.difference > _TOLERANCE * change.size:
            return True
        std = self._stds.get(name, 0)
        return std > round_off and change.difference > _TOLERANCE * _STDS_IN_SIZE * std

    def changes_that_matter(self, group: Sequence[Features], sample: Sample) -> dict[str, Change]:
        """Return those of the `changes` that exceed the tolerance."""
        changes = self.changes(group, sample)
        round_off = {}
        if changes and isinstance(self._model, HasRoundOff):
            round_off = self._model.round_off(_with_uniform_cells(sample, group, None))
        return {name: change for name, change in changes.items() if self._matters(name, change, round_off.get(name, 0))}

    def changes(self, group: Sequence[Features], sample: Sample) -> dict[str, Change]:
        """Return by name the change that these features, of one averaging, make to each output.

        There is none if the model fails in this sample as it is.
        """
        model = self._model
        as_seen = _with_uniform_cells(sample, group, None)
        try:
            outputs = model.solve(as_seen)
        except RunFailed:
            return {}
        changes: dict[str, list[Change]] = {name: [] for name in outputs}
        for statistic in group[0].use.averaging.value:
            changed: Mapping[str, Any] = dict.fromkeys(outputs, np.inf)
            with suppress(RunFailed):
                changed = model.solve(_with_uniform_cells(sample, group, statistic))
            for name, value in outputs.items():
                changes[name].append(Change(np.abs(changed[name] - value).max(), np.abs(value).max(), statistic))
        return {name: max(candidates) for name, candidates in changes.items()}
