"""The caution on a formula whose jump or narrow feature lies within a cell, where that can change an output.

The model is solved with each such cell made uniform, at each of the values between which the cell's true effect lies.
The formula is resolved if no output then changes by more than 1 %. A smooth formula needs no solve.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import RunFailed
from stochfem.core.formula import COMPARISONS, Formula
from stochfem.models.base import Model
from stochfem.models.protocols import HasRoundOff
from stochfem.models.resolution.features import Features, ValuesAtPoints
from stochfem.models.resolution.uses import FormulaUse, varying_means
from stochfem.models.sample import Sample
from stochfem.numerics.fem.subdivision import SteepCells

# The share of an output by which an unresolved feature may change it. The error budget's halvings reduce this further.
_TOLERANCE = 0.01
# The operations whose value jumps where their arguments meet a condition, and those that cannot move a feature.
_JUMPING = {*COMPARISONS, "Mod", "sign", "floor", "ceil"}
_SCALING = {"Add", "Sub", "Mult", "Div", "UAdd", "USub", "where"}
# A feature has moved if the share of a cell that it fills has changed by this much, which is more than its error.
_MOVED = 0.05
# A feature that stays in place is weighed in so many samples: the means, at which two materials may be alike, and one
# that is random.
_WEIGHED_SAMPLES = 2


def _caution(features: Features, sample: Sample, index: int, effect: str, about: str | None = None) -> Caution:
    """Return the caution that describes the steep cell of this index, and ends with the feature's effect."""
    use = features.use
    steep = features.steep
    means = varying_means(use.formula, sample)
    names = use.formula.substituted(means).names
    coordinates = zip(AXES, steep.places[index], strict=False)
    # A coordinate is rounded to a ten-thousandth of the model's size, whatever its origin.
    decimals = 4 - int(np.ceil(np.log10(np.ptp(use.rule.corners, axis=(1, 2)).max())))
    place = ", ".join(f"{axis} = {round(value, decimals) + 0.0:.10g}" for axis, value in coordinates if axis in names)
    seen = " to ".join(dict.fromkeys(f"{value:.4g}" for value in features.seen_range(index)))
    text = use.formula.text + "".join(f"', where {name} has the mean '{mean.text}" for name, mean in means.items())
    extremes = f"{steep.lowest[index]:.4g} to {steep.highest[index]:.4g}"
    evidence = f"in one cell it runs from {extremes}, and they see {seen}. {effect}"
    return Cause.UNRESOLVED_FORMULA.caution(about, where=use.label, formula=text, place=place, evidence=evidence)


def _is_random(names: Iterable[str], sample: Sample) -> bool:
    """Return whether one of the names is that of a random input or a field."""
    return any(name in sample.values and name not in sample.constants for name in names)


def _has_random_place(jumps_by_sample: Sequence[SteepCells], formula: Formula, sample: Sample) -> bool:
    """Return whether the place of a jump is random, given the cells that hold it in each sample that has it.

    It is if a coordinate meets a random input in a condition. If they meet in another function, as in a steep ramp,
    the samples must show that the jump moves.
    """
    coordinates = set(AXES) - set(sample.values)
    meeting = {
        name for name, names in formula.names_by_operation() if names & coordinates and _is_random(names, sample)
    }
    if meeting & _JUMPING:
        return True
    if meeting <= _SCALING:
        return False
    first, *others = jumps_by_sample
    for other in others:
        _, rows, other_rows = np.intersect1d(first.cells, other.cells, return_indices=True)
        if not len(rows) or np.abs(first.feature_shares[rows] - other.feature_shares[other_rows]).max() > _MOVED:
            return True
    return False


@dataclass(frozen=True)
class _Change:
    """The share by which an output changes if the steep cells take given values. It is infinite if the run fails."""

    share: float
    cell_values: Array

    def effect(self, outputs: str) -> str:
        """Return the sentence that states this change of the named outputs."""
        if self.share > 1:
            return f"That can change {outputs} by more than 100 %"
        return f"That can change {outputs} by up to {100 * self.share:.{0 if self.share > 0.1 else 1}f} %"


def _largest_changes(model: Model, features: Features, sample: Sample) -> dict[str, _Change]:
    """Return by name the largest change of each output that exceeds the tolerance, with the fields at their means.

    It raises RunFailed if the model fails in this sample as it is.
    """

    def with_values(override: ValuesAtPoints) -> Sample:
        """Return the sample with these values in the steep cells."""
        return replace(sample, at_means=True, override=override)

    as_seen = with_values(features.override(None))
    outputs = model.solve(as_seen)
    round_off = model.round_off(as_seen) if isinstance(model, HasRoundOff) else {}
    changes: dict[str, _Change] = {}
    for statistic in features.use.averaging.value:
        cell_values = getattr(features.steep, statistic)
        changed: Mapping[str, Any] = dict.fromkeys(outputs, np.inf)
        with suppress(RunFailed):
            changed = model.solve(with_values(features.override(cell_values)))
        for name, value in outputs.items():
            difference = np.max(np.abs(changed[name] - value))
            size = np.max(np.abs(value))
            if difference > _TOLERANCE * size + round_off.get(name, 0):
                share = difference / size if size else np.inf
                if name not in changes or share > changes[name].share:
                    changes[name] = _Change(share, cell_values)
    return changes


def _cautions_on_use(
    model: Model, use: FormulaUse, samples: Sequence[Sample], outputs: Sequence[str], stress_points: Mapping[str, Array]
) -> list[Caution]:
    """Return the cautions on one formula: one for each output that it can change, or a single one for all of them."""
    samples = samples if _is_random(use.formula.names, samples[0]) else samples[:1]
    found = [(Features.find(use, sample), sample) for sample in samples]
    found = [(features, sample) for features, sample in found if len(features.steep.cells)]
    with_jumps = [(features, sample) for features, sample in found if len(features.jumps.cells)]
    if with_jumps and _has_random_place([features.jumps for features, _ in with_jumps], use.formula, samples[0]):
        features, sample = with_jumps[0]
        index = int(np.argmax(features.steep.highest - features.steep.lowest))
        effect = "Its place is random, so the outputs change in steps, and their gradients leave that out"
        return [_caution(features, sample, index, effect)]
    cautions: dict[str, Caution] = {}
    for features, sample in found[:_WEIGHED_SAMPLES]:
        try:
            changes = _largest_changes(model, features, sample)
        except RunFailed:
            continue
        if len(changes) == len(outputs):
            name = max(changes, key=lambda name: changes[name].share)
            index = features.worst_cell(changes[name].cell_values)
            return [_caution(features, sample, index, changes[name].effect(name))]
        for name, change in changes.items():
            index = features.worst_cell(change.cell_values)
            cautions.setdefault(name, _caution(features, sample, index, change.effect(name), name))
        for name, points in stress_points.items():
            if name not in cautions and features.has_jump_at(points):
                index = features.worst_cell(features.steep.mean)
                cautions[name] = _caution(features, sample, index, f"The stress {name} is taken in such a cell", name)
    return list(cautions.values())


def unresolved_formula_cautions(
    model: Model,
    uses: Iterable[FormulaUse],
    samples: Sequence[Sample],
    outputs: Sequence[str],
    stress_points: Mapping[str, Array],
) -> Iterator[Caution]:
    """Yield the cautions on the formulas that the model's mesh does not resolve, in the samples or at the means.

    `stress_points` holds the points of each output that is a stress. A feature changes the stress within it and beside
    it, however little it changes the cell's mean.
    """
    with suppress(RunFailed):
        for use in uses:
            yield from _cautions_on_use(model, use, samples, outputs, stress_points)
