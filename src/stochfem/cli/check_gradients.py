"""For `stochfem check`: a model's gradients against central differences."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution, caution_lines
from stochfem.core.errors import InputError, RunFailed, StudyStopped
from stochfem.models.protocols import HasRunTable, Refinable, why_no_gradients
from stochfem.models.sample import Sample, derivative_key
from stochfem.numerics.designs.sampling import stream
from stochfem.study.built import BuiltProblem, no_gradients
from stochfem.study.schema import Study

# With this many variables, gradients are worth suggesting.
_MANY = 15


def _directions(problem: BuiltProblem) -> dict[str, Array]:
    """One standard deviation of each input, and a random one of each field."""
    joint, found = problem.joint, {}
    for i, name in enumerate(joint.names[: joint.size - sum(problem.terms.values())]):
        found[name] = joint.marginals[i].moments[1] * (np.arange(joint.size) == i)
    for name, columns in joint.fields.items():
        found[name] = np.zeros(joint.size)
        found[name][columns] = stream(0, name).standard_normal(len(columns))
    return found


def _mismatches(problem: BuiltProblem, scratch: Path) -> Iterator[Caution]:
    """Off the means, where symmetry may hide a mistake. Rounding needs a long step, and a kink a short one."""
    spec, directions = problem.spec.model, _directions(problem)
    x = problem.joint.physical(stream(0, "check").uniform(-0.7, 0.7, (1, problem.joint.size)))[0]

    def sample(point: Array) -> Sample:
        return replace(
            problem.sample(point[None] if spec.traits.is_vectorised else point),
            folder=Path(tempfile.mkdtemp(dir=scratch)),
        )

    gradients = {name: own for name, own in problem.with_gradients(sample(x))[1].items() if np.isfinite(own).all()}
    if not gradients:
        raise InputError(no_gradients(problem.spec), "design", "gradients")
    sizes = {output: np.linalg.norm([own @ way for way in directions.values()]) for output, own in gradients.items()}
    for name, way in directions.items():
        wrong = dict.fromkeys(gradients, 0.0)
        for step in (0.1, 1e-3):
            ahead, behind = (problem.model.solve(sample(x + side * step * way)) for side in (1, -1))
            for output in list(wrong):
                found = float(np.sum(ahead[output] - behind[output])) / (2 * step)
                if abs(found - gradients[output] @ way) <= 0.03 * abs(found) + 0.003 * sizes[output]:
                    del wrong[output]
                elif step > 0.01:
                    wrong[output] = found
            if not wrong:
                break
        unit, how = (1, " along a random direction") if name in problem.terms else (way.sum(), "")
        for output, found in wrong.items():
            given = gradients[output] @ way / unit
            yield Cause.WRONG_GRADIENT.caution(
                output, key=derivative_key(output, name), given=given, found=found / unit, how=how
            )


def gradient_lines(study: Study, problem: BuiltProblem) -> list[str]:
    spec, count = study.model, problem.joint.size
    if not study.design.gradients:
        if (
            (isinstance(spec, Refinable) or spec.traits.is_exact)
            and count >= _MANY
            and not why_no_gradients(spec, study)
        ):
            return [f"Note: in {count} variables, 'design: {{size: 25, gradients: true}}' may match 200 plain runs."]
        return []
    if isinstance(spec, HasRunTable):
        if not any(np.isfinite(own).all(axis=1).any() for own in problem.table_runs.gradients.values()):
            raise InputError(no_gradients(study), "design", "gradients")
        return ["A table has no runs for finite differences. Its gradients are used only if they predict its values."]
    try:
        with tempfile.TemporaryDirectory(prefix="stochfem-check-") as scratch:
            lines = caution_lines(list(_mismatches(problem, Path(scratch))))
    except RunFailed as failure:
        raise StudyStopped(f"the model fails where its gradients are tested: {failure}") from None
    note = "A point that is stored without its gradient is solved once more."
    return [*(lines or ["The gradients agree with finite differences."]), note]
