"""The caution on a formula that has a jump or a narrow feature within a cell, where that can change an output.

It can if trial runs show so, if the place of a jump is random, or if a stress is taken in that cell. A smooth formula,
and one that jumps only on lines of the mesh, need no trial run.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.formula import COMPARISONS, Formula
from stochfem.models.base import Model
from stochfem.models.resolution.features import Features
from stochfem.models.resolution.trials import Change, Trials
from stochfem.models.resolution.uses import Averaging, FormulaUse, varying_means
from stochfem.models.sample import Sample
from stochfem.numerics.fem.subdivision import SteepCells

# The operations whose value jumps where their arguments meet a condition, and those that cannot move a feature.
_JUMPING = {*COMPARISONS, "Mod", "sign", "floor", "ceil"}
_SCALING = {"Add", "Sub", "Mult", "Div", "UAdd", "USub", "where"}
# A feature has moved if the share of a cell that it fills has changed by this much, which is more than its error.
_MOVED = 0.05
# A feature that stays in place is sought in so many samples: the means, at which two materials may be alike, and one
# that is random.
_SAMPLES_IF_IN_PLACE = 2


def _caution(features: Features, statistic: str, effect: str, about: str | None = None) -> Caution:
    """Return the caution that describes the cell whose points are furthest from a statistic, and ends with `effect`."""
    index = features.worst_cell(statistic)
    use = features.use
    steep = features.steep
    means = varying_means(use.formula, features.sample)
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


def _random_operations(formula: Formula, sample: Sample) -> set[str]:
    """Return the operations that may move a feature at random: those that take a coordinate and a random input."""
    coordinates = set(AXES) - set(sample.values)
    operations = formula.names_by_operation()
    return {name for name, names in operations if names & coordinates and _is_random(names, sample)} - _SCALING


def _has_random_place(jumps_by_sample: Sequence[SteepCells], operations: set[str]) -> bool:
    """Return whether the place of a jump is random, given the cells that hold it in each sample that has it.

    It is if one of the formula's `_random_operations` is a condition. If they are other functions, as in a steep ramp,
    the samples must show that the jump moves.
    """
    if not operations or operations & _JUMPING:
        return bool(operations)
    first, *others = jumps_by_sample
    for other in others:
        _, rows, other_rows = np.intersect1d(first.cells, other.cells, return_indices=True)
        if not len(rows) or np.abs(first.feature_shares[rows] - other.feature_shares[other_rows]).max() > _MOVED:
            return True
    return False


def _effect(name: str, change: Change) -> str:
    """Return the sentence that states how an output changes in a trial run."""
    if not np.isfinite(change.difference):
        return "A trial run that allows for it fails"
    return f"A trial run that allows for it changes {name} by {change.difference:.2g}, from a size of {change.size:.4g}"


def _caution_without_trial(runs: Sequence[Features], means: Sample) -> Caution | None:
    """Return the caution on a formula whose features are too many to try or lie at a random place, or else None."""
    for features in runs:
        if len(features.steep.cells) and not features.steep.is_complete:
            return _caution(features, "mean", "Thousands of other cells are like it")
    runs = [features for features in runs if len(features.jumps.cells)]
    jumps = [features.jumps for features in runs]
    if jumps and _has_random_place(jumps, _random_operations(runs[0].use.formula, means)):
        effect = "Its place is random, so the outputs change in steps, and their gradients leave that out"
        return _caution(runs[0], "mean", effect)
    return None


def _cautions_by_trial(trials: Trials, group: Sequence[Sequence[Features]], outputs: Sequence[str]) -> list[Caution]:
    """Return the cautions on formulas that are tried together, given each one's features in each sample.

    A formula gets a caution for each output that changes, or a single one if all do.
    """
    runs = [[features for features in run if len(features.steep.cells)] for run in zip(*group, strict=True)]
    cautions: dict[str, list[Caution]] = {}
    for run in filter(None, runs):
        changes = trials.changes_that_matter(run, run[0].sample)
        for name, change in changes.items():
            about = None if len(changes) == len(outputs) else name
            on_output = [_caution(features, change.statistic, _effect(name, change), about) for features in run]
            if about is None:
                return on_output
            cautions.setdefault(name, on_output)
    return list(chain(*cautions.values()))


def _cautions_on_stresses(runs: Sequence[Features], stress_points: Mapping[str, Array]) -> Iterator[Caution]:
    """Yield a caution for each stress that is taken in a cell with a jump, in one of the runs."""
    for name, points in stress_points.items():
        for features in runs:
            if features.has_jump_at(points):
                yield _caution(features, "mean", f"The stress {name} is taken in such a cell", name)
                break


def unresolved_formula_cautions(
    model: Model,
    uses: Iterable[FormulaUse],
    samples: Sequence[Sample],
    outputs: Sequence[str],
    stress_points: Mapping[str, Array],
) -> list[Caution]:
    """Return the cautions on the formulas that the model's mesh does not resolve. The first sample holds the means.

    `stress_points` holds the points of each output that is a stress.
    """
    means = samples[0]
    uses = list(uses)
    if not any(_is_random(use.formula.names, means) for use in uses):
        examined = samples[:1]
    elif any(_random_operations(use.formula, means) for use in uses):
        examined = samples
    else:
        examined = samples[:_SAMPLES_IF_IN_PLACE]
    cautions = []
    # Each formula is tried alone, so that no two errors cancel. But a seam may fail only if both c and phi are low.
    strengths: list[list[Features]] = []
    groups = [strengths]
    for use in uses:
        runs = [Features.find(use, sample) for sample in examined]
        caution = _caution_without_trial(runs, means)
        if caution:
            cautions.append(caution)
        elif use.averaging is Averaging.STRENGTH:
            strengths.append(runs)
        else:
            groups.append([runs])
    trials = Trials(model, samples[1:])
    for group in groups:
        by_trial = _cautions_by_trial(trials, group, outputs)
        cautions += by_trial
        affected = {caution.about for caution in by_trial}
        other_stresses = {name: points for name, points in stress_points.items() if not affected & {None, name}}
        for runs in group:
            cautions += _cautions_on_stresses(runs, other_stresses)
    return cautions


def unresolved_shares(model: Model, uses: Iterable[FormulaUse], means: Sample) -> dict[str, float]:
    """Return by how much the features within cells can change each output at the means, as a share of that output."""
    trials = Trials(model, draws=[])
    shares: dict[str, float] = {}
    for use in uses:
        features = Features.find(use, means)
        if not len(features.steep.cells) or not features.steep.is_complete:
            continue
        for name, change in trials.changes([features], means).items():
            if change.size and np.isfinite(change.difference):
                shares[name] = shares.get(name, 0) + float(change.difference / change.size)
    return shares
