"""The test in `stochfem check` that compares a model's gradients with central differences."""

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
from stochfem.study.built import BuiltProblem, no_gradients_message
from stochfem.study.schema import Study

# With this many variables, gradients are worth suggesting.
_MANY_VARIABLES = 15
# The test point lies up to this many standard deviations from the medians, where symmetry may hide a mistake.
_MAX_OFFSET = 0.7
# The steps, in standard deviations. Rounded outputs need the long one, and a kink needs the short one.
_LONG_STEP = 0.1
_SHORT_STEP = 1e-3
# A derivative agrees within this share of its own size, plus the second share of the size of the whole gradient.
_TOLERANCE = 0.03
_GRADIENT_TOLERANCE = 0.003


def _test_directions(problem: BuiltProblem) -> dict[str, Array]:
    """Return the direction in the physical variables along which each input or field is tested, by its name.

    For an input it is a step of one standard deviation. For a field it is a random draw of the field's variables.
    """
    joint = problem.joint
    directions = {}
    for i, name in enumerate(problem.scalar_names):
        _, std = joint.marginals[i].moments
        directions[name] = std * (np.arange(joint.size) == i)
    for name, columns in joint.fields.items():
        directions[name] = np.zeros(joint.size)
        directions[name][columns] = stream(0, name).standard_normal(len(columns))
    return directions


def _sample_with_folder(problem: BuiltProblem, x: Array, scratch: Path) -> Sample:
    """Return the sample for one physical point, with a new working folder inside `scratch`."""
    sample = problem.sample(x[None] if problem.spec.model.traits.is_vectorised else x)
    return replace(sample, folder=Path(tempfile.mkdtemp(dir=scratch)))


def _central_differences(
    problem: BuiltProblem, x: Array, direction: Array, step: float, outputs: list[str], scratch: Path
) -> dict[str, float]:
    """Return each output's derivative along the direction at x, from two runs of the model a step to either side."""
    ahead = problem.model.solve(_sample_with_folder(problem, x + step * direction, scratch))
    behind = problem.model.solve(_sample_with_folder(problem, x - step * direction, scratch))
    return {output: float(np.sum(ahead[output] - behind[output])) / (2 * step) for output in outputs}


def _agrees(derivative: float, difference: float, gradient_size: float) -> bool:
    """Return whether the model's derivative equals the central difference within the tolerances."""
    return bool(abs(difference - derivative) <= _TOLERANCE * abs(difference) + _GRADIENT_TOLERANCE * gradient_size)


def _wrong_gradient_cautions(problem: BuiltProblem, scratch: Path) -> Iterator[Caution]:
    """Yield a caution for each of the model's derivatives that differs from central differences at both steps.

    The runs work in folders under `scratch`. An InputError is raised if no output has a complete gradient.
    """
    directions = _test_directions(problem)
    u = stream(0, "check").uniform(-_MAX_OFFSET, _MAX_OFFSET, (1, problem.joint.size))
    x = problem.joint.physical(u)[0]
    _, all_gradients = problem.solve_with_gradients(_sample_with_folder(problem, x, scratch))
    gradients = {output: gradient for output, gradient in all_gradients.items() if np.isfinite(gradient).all()}
    if not gradients:
        raise InputError(no_gradients_message(problem.spec), "design", "gradients")
    sizes = {
        output: float(np.linalg.norm([gradient @ direction for direction in directions.values()]))
        for output, gradient in gradients.items()
    }
    for name, direction in directions.items():
        derivatives = {output: float(gradient @ direction) for output, gradient in gradients.items()}
        differences = _central_differences(problem, x, direction, _LONG_STEP, list(gradients), scratch)
        wrong = [output for output in gradients if not _agrees(derivatives[output], differences[output], sizes[output])]
        if wrong:
            finer = _central_differences(problem, x, direction, _SHORT_STEP, wrong, scratch)
            wrong = [output for output in wrong if not _agrees(derivatives[output], finer[output], sizes[output])]
        is_field = name in problem.terms
        # The derivative by an input is reported per unit of that input, not per standard deviation.
        length = 1 if is_field else direction.sum()
        for output in wrong:
            yield Cause.WRONG_GRADIENT.caution(
                output,
                key=derivative_key(output, name),
                given=derivatives[output] / length,
                found=differences[output] / length,
                how=" along a random direction" if is_field else "",
            )


def _gradient_advice(study: Study, variables: int) -> list[str]:
    """Return a note that suggests gradients if the model can give them and has many variables, or else no line."""
    model = study.model
    is_built_in = (isinstance(model, Refinable) and not model.traits.is_external) or model.traits.is_exact
    if is_built_in and variables >= _MANY_VARIABLES and not why_no_gradients(model, study):
        return [
            f"Note: with {variables} random variables, 'design: {{size: 25, gradients: true}}' may be as accurate as "
            "200 runs without gradients."
        ]
    return []


def gradient_lines(study: Study, problem: BuiltProblem) -> list[str]:
    """Return the lines that `stochfem check` prints on gradients: the result of testing them, or advice to use them."""
    if not study.design.gradients:
        return _gradient_advice(study, problem.joint.size)
    if isinstance(study.model, HasRunTable):
        gradients = problem.table_runs.gradients.values()
        if not any(np.isfinite(gradient).all(axis=1).any() for gradient in gradients):
            raise InputError(no_gradients_message(study), "design", "gradients")
        return [
            "The gradients in a table cannot be tested by finite differences. They are used only if they help to "
            "predict the table's values."
        ]
    try:
        with tempfile.TemporaryDirectory(prefix="stochfem-check-") as scratch:
            lines = caution_lines(list(_wrong_gradient_cautions(problem, Path(scratch))))
    except RunFailed as failure:
        raise StudyStopped(f"the model fails where its gradients are tested: {failure}") from None
    note = "Any run that was stored without its gradient will be solved once more to get it."
    return [*(lines or ["The gradients agree with finite differences."]), note]
