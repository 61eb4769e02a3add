"""What a collapse model's bounds and mechanisms add to a summary."""

import numpy as np

from stochfem.analyses.error_budget.maps import Map
from stochfem.analyses.error_budget.records import Measured, MeshShift, Shifts
from stochfem.analyses.findings import Review
from stochfem.analyses.statistics.records import CaseAnswers
from stochfem.models.sketch import StrictBounds


def _shift(bracket: StrictBounds, mean: float, std: float, has_fields: bool) -> MeshShift | None:
    """Every run is taken to be off by the same share as that at the means. A rough soil is often off by more."""
    if bracket.lower is None or bracket.upper is None or not bracket.value:
        return None
    base = (mean + std * np.linspace(-1, 1, 5))[:, None]
    share = (bracket.lower + bracket.upper) / (2 * bracket.value) - 1
    slack = abs((bracket.upper - bracket.lower) / (2 * bracket.value)) + (abs(share) if has_fields else 0)
    return MeshShift(
        base=base,
        changes=share * base[None],
        alternatives=[(share - slack) * base[None]],
        order=np.array([np.nan]),
        endless=np.zeros(1),
        locks=False,
        from_bounds=True,
    )


def _within(shift: MeshShift, bracket: StrictBounds, has_fields: bool) -> MeshShift:
    """Scaled so that it takes the run at the means into its bounds. Runs with a field may need more than that."""
    if bracket.lower is None or bracket.upper is None or not bracket.value:
        return shift
    fitted = Map.fitted(shift.base, shift.changes)
    corrected = float(np.sum(fitted.offset + fitted.gain * bracket.value))
    lacking = float(np.clip(corrected, bracket.lower, bracket.upper)) - corrected
    if has_fields and lacking * (corrected - bracket.value) < 0:
        return shift
    added = lacking / bracket.value * shift.base
    others = [other + added for other in shift.alternatives]
    return shift.replaced(changes=shift.changes + added, alternatives=[*others, shift.changes + 2 * added])


def with_bounds(measured: Measured, review: Review, answers: CaseAnswers, has_fields: bool) -> Measured:
    """Where no finer mesh was solved, the bounds give the mesh's part of the error."""
    outputs = dict(measured.outputs)
    for name, bracket in review.brackets.items():
        shifts, output = outputs.get(name, Shifts()), answers.outputs[name]
        if shifts.mesh:
            outputs[name] = shifts.replaced(mesh=_within(shifts.mesh, bracket, has_fields))
        else:
            outputs[name] = shifts.replaced(mesh=_shift(bracket, float(output.mean), float(output.std), has_fields))
    return measured.replaced(outputs=outputs)
