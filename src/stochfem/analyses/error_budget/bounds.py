"""The mesh error of a limit analysis, as its strict bounds at the means show it."""

import numpy as np

from stochfem.analyses.error_budget.linear_maps import fit_map
from stochfem.analyses.error_budget.records import MeasuredChanges, MeshChanges, OutputChanges
from stochfem.analyses.findings import Review
from stochfem.analyses.statistics.records import CaseAnswers
from stochfem.models.sketch import StrictBounds


def _changes_from_bounds(bounds: StrictBounds, mean: float, std: float, has_fields: bool) -> MeshChanges | None:
    """Return mesh changes that move the run at the means to the middle of its bounds, or None if a bound is missing.

    Every run is taken to be off by the same share, so five made-up runs around the mean stand for them all. A soil with
    random fields is often off by more, so the share itself is then added to the uncertainty.
    """
    if bounds.lower is None or bounds.upper is None or not bounds.value:
        return None
    base = (mean + std * np.linspace(-1, 1, 5))[:, None]
    share = (bounds.lower + bounds.upper) / (2 * bounds.value) - 1
    uncertainty = abs((bounds.upper - bounds.lower) / (2 * bounds.value))
    if has_fields:
        uncertainty += abs(share)
    return MeshChanges(
        base=base,
        changes=share * base[None],
        alternatives=[(share - uncertainty) * base[None]],
        order=np.array([np.nan]),
        divergent=np.zeros(1),
        locks=False,
        from_bounds=True,
    )


def _adjust_to_bounds(mesh: MeshChanges, bounds: StrictBounds, has_fields: bool) -> MeshChanges:
    """Return the measured mesh changes, adjusted so that they take the run at the means to within its bounds.

    Runs with random fields may need a larger correction than the run at the means, so theirs is never reduced.
    """
    if bounds.lower is None or bounds.upper is None or not bounds.value:
        return mesh
    mesh_map = fit_map(mesh)
    corrected = float(np.sum(mesh_map.offset + mesh_map.gain * bounds.value))
    shortfall = float(np.clip(corrected, bounds.lower, bounds.upper)) - corrected
    overshoots = shortfall * (corrected - bounds.value) < 0
    if has_fields and overshoots:
        return mesh
    added = shortfall / bounds.value * mesh.base
    alternatives = [changes + added for changes in mesh.alternatives]
    alternatives.append(mesh.changes + 2 * added)
    return mesh.replaced(changes=mesh.changes + added, alternatives=alternatives)


def apply_strict_bounds(
    measured: MeasuredChanges, review: Review, answers: CaseAnswers, has_fields: bool
) -> MeasuredChanges:
    """Return the measured changes with each mesh error adjusted to the strict bounds, or taken from them if unknown."""
    outputs = dict(measured.outputs)
    for name, bounds in review.brackets.items():
        changes = outputs.get(name, OutputChanges())
        output = answers.outputs[name]
        mesh: MeshChanges | None
        if changes.mesh:
            mesh = _adjust_to_bounds(changes.mesh, bounds, has_fields)
        else:
            mesh = _changes_from_bounds(bounds, float(output.mean), float(output.std), has_fields)
        outputs[name] = changes.replaced(mesh=mesh)
    return measured.replaced(outputs=outputs)
