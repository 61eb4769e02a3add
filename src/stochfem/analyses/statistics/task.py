"""The task `answers`: the errors, moments, quantiles, density, Sobol' indices and effects of every output.

The indices of a surrogate are computed here too, since their intervals come from the same replicates of the fit as
those of the moments.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from stochfem.analyses.context import Context, Fits, ProblemView, SolvedDesign
from stochfem.analyses.interface import Need, Task
from stochfem.analyses.sensitivity.groups import group_members
from stochfem.analyses.sensitivity.value_of_information import next_observations
from stochfem.analyses.statistics.fit_checks import fit_checks
from stochfem.analyses.statistics.heavy_tails import heaviest_tail, with_unseen_variance
from stochfem.analyses.statistics.narx import simulate_narx
from stochfem.analyses.statistics.outputs import (
    Answer,
    Solved,
    add_validation_error,
    answers_from_fit,
    answers_from_runs,
)
from stochfem.analyses.statistics.records import (
    CaseAnswers,
    HeavyTail,
    RoundErrors,
    RunCounts,
    ScalarAnswers,
    ValuesNotRun,
    VectorAnswers,
)
from stochfem.core.arrays import Array
from stochfem.core.records import Record
from stochfem.models.collapse.failures import MechanismSummary
from stochfem.models.kinds import supports
from stochfem.models.protocols import HasBounds, HasExcitation, HasMesh
from stochfem.models.runs import point_ids
from stochfem.numerics.designs.discrete_values import missing_values, run_weights
from stochfem.numerics.limit_analysis.triangles import triangle_areas
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.measures import is_constant, relative_error
from stochfem.numerics.surrogates.narx import NarxFit

# The runs of the `design` and, if there are any, those for `validation`.
Designs = dict[str, SolvedDesign]
# Two sets of runs are proportional, but for round-off, if the cosine of the angle between them is above this.
_PARALLEL = 1 - 1e-13


def _good_runs(designs: Designs, output: str) -> dict[str, Solved]:
    """Return the points and one output's values of the good runs, added ones too, for each of the designs."""
    runs = {}
    for label, design in designs.items():
        x, outputs = design.good_with_added()
        runs[label] = x, outputs[output]
    return runs


def _with_discrete_values(result: CaseAnswers, joint: Joint, designs: Designs) -> CaseAnswers:
    """Return the task's result with the count of the added runs, and with the discrete values that have no good run."""
    added = [design.added for design in designs.values() if design.added]
    if added:
        counts = result.runs.replaced(added=sum(len(design.runs) for design in added))
        result = result.replaced(runs=counts, failed_added_runs=sum(design.failed for design in added))
    x, _ = designs["design"].good_with_added()
    missing = missing_values(joint, x, result.runs.design)
    return result.replaced(values_not_run=[ValuesNotRun(**vars(values)) for values in missing])


def with_validation_errors(fits: Fits, validation: SolvedDesign | None) -> Fits:
    """Return the surrogates with their errors on the validation runs, if there are any."""
    if validation is None or fits.narx:
        return fits
    x, outputs = validation.good_with_added()
    return Fits({name: add_validation_error(fit, x, outputs[name]) for name, fit in fits.outputs.items()})


def _growth_history(context: Context, output: str, validation: Solved | None) -> list[RoundErrors]:
    """Return one output's errors at each size through which the design has grown."""
    history = []
    for outcome in context.fit_outcomes():
        validation_error = None
        if validation:
            x, solved = validation
            predicted = context.surrogates(outcome.runs).outputs[output].predict(x)
            validation_error = relative_error(predicted, solved, run_weights(context.problem.joint, x))
        errors = outcome.outputs[output]
        history.append(RoundErrors(runs=outcome.runs, loo=errors.loo, cv=errors.cv, validation=validation_error))
    return history


def _proportional_scalars(vector: Array, outputs: dict[str, Array]) -> list[str]:
    """Return the names of the varying scalar outputs whose runs are proportional to one of a vector's components."""

    def unit_columns(values: Array) -> Array:
        """Return each column scaled to the length 1. A column of zeros stays as it is."""
        scaled = values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
        return np.asarray(scaled / np.maximum(np.linalg.norm(scaled, axis=0), 1))

    components = unit_columns(vector)
    scalars = {name: values for name, values in outputs.items() if values.ndim == 1 and not is_constant(values)}
    return [name for name, values in scalars.items() if np.abs(unit_columns(values) @ components).max() > _PARALLEL]


def _collapse_mechanisms(context: Context) -> dict[str, MechanismSummary]:
    """Return how the ground fails in the design's runs, for each output of a limit analysis."""
    if not supports(context.spec, HasBounds):
        return {}
    model = context.problem.model
    assert isinstance(model, HasMesh)
    traces = context.traces()
    areas = triangle_areas(model.mesh_of_run(context.problem.at_means()))
    names = [name for name in context.spec.output_names if f"{name} flow" in traces]
    return {name: MechanismSummary.from_traces(name, traces, areas) for name in names}


def _heavy_tails(context: Context, fits: Fits) -> dict[str, HeavyTail]:
    """Return the tail of each output that inherits a heavy one, by the output's name."""
    problem = context.problem
    x, _ = context.design().good_with_added()
    names = context.spec.output_names
    tails = {name: heaviest_tail(problem.joint, problem.fields, fits.outputs.get(name), x) for name in names}
    return {name: tail for name, tail in tails.items() if tail}


def _add_outputs(result: CaseAnswers, outputs: dict[str, Answer]) -> CaseAnswers:
    """Return the task's result with each output's answers, and with the curves for its figures."""
    return result.replaced(
        outputs={name: answers for name, (answers, _) in outputs.items()},
        curves={name: curves for name, (_, curves) in outputs.items()},
    )


class StatisticsTask(Task):
    """The statistics of every output, from its surrogate or else from its runs."""

    name: ClassVar[str] = "answers"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES,)
    result_type: ClassVar[type[Record]] = CaseAnswers

    quantiles: list[float]
    groups: dict[str, list[str]]
    narx_samples: int
    has_grown: bool
    """Whether the design grows, so that its errors have a history."""

    def compute(self, context: Context) -> CaseAnswers:
        """Return the answers for every output, with the counts of the runs that they rest on."""
        design = context.design()
        validation = context.validation()
        designs = {"design": design} | ({"validation": validation} if validation else {})
        counts = RunCounts(
            design=len(design.runs),
            validation=len(validation.runs) if validation else 0,
            failed=sum(solved.failed for solved in designs.values()),
        )
        error = context.fit_outcomes()[-1].error
        result = CaseAnswers(runs=counts, good_runs=counts.design - design.failed, error=error)
        result = _with_discrete_values(result, context.problem.joint, designs)
        fits = context.surrogates()
        result = result.replaced(heavy_tails=_heavy_tails(context, fits))
        if fits.narx:
            return self._add_narx_simulations(result, context.problem, fits.narx, designs)
        outputs = {name: self._output_answer(context, name, fits, designs) for name in context.spec.output_names}
        for name, tail in result.heavy_tails.items():
            answers, curves = outputs[name]
            if isinstance(answers, ScalarAnswers) and name in fits.outputs:
                outputs[name] = with_unseen_variance(answers, tail, result.good_runs), curves
        for name, (places, maps) in next_observations(context, fits).items():
            answers, curves = outputs[name]
            outputs[name] = answers.replaced(next_observation=places), curves.replaced(information_maps=maps)
        result = result.replaced(checks=fit_checks(context, fits), failures=_collapse_mechanisms(context))
        return _add_outputs(result, outputs)

    def _output_answer(self, context: Context, name: str, fits: Fits, designs: Designs) -> Answer:
        """Return one output's answers and curves."""
        runs = _good_runs(designs, name)
        _, solved = runs["design"]
        fit = fits.outputs.get(name)
        if fit is None:
            answers, curves = answers_from_runs(solved, self.quantiles)
        else:
            groups = group_members(fit.standardised_variables.joint, self.groups)
            answers, curves = answers_from_fit(fit, runs, self.quantiles, groups)
        if fit is not None and self.has_grown:
            answers = answers.replaced(history=_growth_history(context, name, runs.get("validation")))
        if isinstance(answers, VectorAnswers):
            _, all_outputs = designs["design"].good_with_added()
            answers = answers.replaced(holds=_proportional_scalars(solved, all_outputs))
        return answers, curves

    def _add_narx_simulations(
        self, result: CaseAnswers, problem: ProblemView, narx: NarxFit, designs: Designs
    ) -> CaseAnswers:
        """Return the result with the statistics of a NARX model's simulations under new excitations."""

        def excite(u: Array, x: Array) -> Mapping[str, Array]:
            """Return the model's excitations at some points, or none if it cannot make them without a run."""
            if not isinstance(problem.model, HasExcitation):
                return {}
            return problem.model.excitation(problem.sample(x, point_ids(u)))

        design = designs["design"].good()
        validation = designs["validation"].good()
        simulated = simulate_narx(narx, design, validation, excite, self.narx_samples, self.quantiles)
        result = _add_outputs(result, simulated.outputs)
        return result.replaced(narx=simulated.narx, trajectories=simulated.trajectories, sample=simulated.sample)
