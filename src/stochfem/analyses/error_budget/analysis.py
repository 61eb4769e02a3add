"""The analysis of the answers' own errors: those of the mesh, the fields, the surrogate, sampling and the data."""

from functools import partial

from stochfem.analyses.assumptions.doubts import broken_codes, voids_intervals
from stochfem.analyses.context import ProblemView
from stochfem.analyses.data_error.advice import more_tests
from stochfem.analyses.error_budget.advice import Advice, Remedies
from stochfem.analyses.error_budget.costs import (
    complete_schedule,
    has_fields_on_points,
    own_mesh_schedule,
    solid_schedule,
    start_schedule,
)
from stochfem.analyses.error_budget.evidence import Evidence, data_errors_of, evidence_of
from stochfem.analyses.error_budget.figure import budget_plot
from stochfem.analyses.error_budget.keys import ErrorBudgetKeys
from stochfem.analyses.error_budget.moment_budget import (
    STD_LIMIT,
    ErrorFloor,
    MomentBudgets,
    are_errors_negligible,
    moment_budgets,
)
from stochfem.analyses.error_budget.records import MeasuredChanges, OutputChanges
from stochfem.analyses.error_budget.tables import budget_rows, component_table, has_corrections, listed_sources
from stochfem.analyses.error_budget.task import BudgetTask
from stochfem.analyses.field_summary import FieldSummary
from stochfem.analyses.findings import Findings, Review
from stochfem.analyses.interface import Analysis, ReportPart, ReportSection, Task, require_solvable
from stochfem.analyses.statistics.cautions import fit_caution, poor_fit_caution
from stochfem.analyses.summary import Output, ScalarOutput, Summary, VectorOutput
from stochfem.analyses.table_cells import table_of
from stochfem.core.cautions import Cause
from stochfem.core.filenames import unique_file_names
from stochfem.models.base import ModelSpec
from stochfem.models.protocols import Refinable, effort_of, solid_levels_of, takes_own_mesh

# Each job builds the finer meshes anew, so a built-in model's runs are shared among few.
_MOST_BATCHES_OF_A_MESH = 4
# A finer model of the user's own is taken to cost this many times the one before.
_COST_OF_REFINEMENT = 8
# Round-off on the finest mesh is taken to be this many times that on the study's own.
_ROUND_OFF_GROWTH = 1000
_CAPTION = (
    "The first value is uncorrected: it is that on your mesh, with the fields' kept terms. The best estimate is for "
    "the exact solution of the model's own equations, with the whole fields. The mesh and the field give corrections, "
    "and the other sources give standard errors. An interval covers the sources that were measured."
)


def _superseded_cautions(measured: MeasuredChanges, model: ModelSpec) -> list[str]:
    """Return the codes of the rules of thumb on the mesh and the fields whose errors the budget has measured.

    The rule on the cells of a user's function stays, since its few finer meshes may not follow a field either.
    """
    outputs = measured.outputs.values()
    codes = []
    # Bounds at the means cannot tell whether the mesh follows a field.
    is_own_function = model.traits.is_external and isinstance(model, Refinable)
    if outputs and not is_own_function and all(changes.mesh and not changes.mesh.from_bounds for changes in outputs):
        codes += [Cause.MESH_COARSE_FOR_FIELD.code, Cause.LOCKING.code]
    if outputs and all(changes.field for changes in outputs):
        codes += [Cause.VARIANCE_LOST.code, Cause.CONDITIONAL_VARIANCE_LOST.code]
    return codes


def _judge_next_observations(name: str, output: Output, fields: dict[str, FieldSummary]) -> Output:
    """Return the output with each place to measure next trusted only if the field's kept terms decide the output.

    The place follows from the kept terms, so they must hold nearly all of the output's variance. It also follows from
    the surrogate, which must not be poor.
    """
    if not isinstance(output, ScalarOutput):
        return output
    truncation_error = output.budget.std.field if output.budget else None

    def is_trusted(field: FieldSummary) -> bool:
        """Return whether the surrogate is fit for use, and this field's truncation leaves the std nearly whole."""
        if poor_fit_caution(name, output):
            return False
        if truncation_error is None:
            return (field.conditional_variance_kept or field.variance_kept) >= 1 - 2 * STD_LIMIT
        return abs(truncation_error) <= STD_LIMIT * output.std

    places = {key: place.replaced(trusted=is_trusted(fields[key])) for key, place in output.next_observation.items()}
    return output.replaced(next_observation=places)


def _round_off(name: str, review: Review) -> float:
    """Return the size of a change in an output that is only round-off, on the finest mesh."""
    return _ROUND_OFF_GROWTH * review.round_off.get(name, 0)


def _component_budgets(name: str, output: Output, evidence: Evidence, findings: Findings) -> MomentBudgets:
    """Return the error budget of the mean and the std of each of an output's components."""
    changes = evidence.measured.outputs.get(name, OutputChanges())
    floor = ErrorFloor(name in findings.review.locations, _round_off(name, findings.review))
    data = data_errors_of(findings).moments.get(name)
    answers = evidence.answers
    return moment_budgets(output, answers.curves[name], changes, evidence.sources, answers.good_runs, floor, data)


class ErrorBudgetAnalysis(Analysis[ErrorBudgetKeys]):
    """The analysis that splits each answer's error into its sources, and says how to reduce the largest.

    It comes after the reliability analysis, since its advice allows for the errors of the probabilities.
    """

    keys_type = ErrorBudgetKeys
    work_types = (BudgetTask,)
    report_sections = (ReportSection("budget", "The error budget"),)

    def check(self) -> None:
        """Raise an InputError if the study lists finer models of a table of runs."""
        if self.keys.finer_overrides:
            require_solvable(self.setup.model, "error_budget")

    def _task(self) -> BudgetTask | None:
        """Return the task, or None if it has no runs. A user's solver runs unasked only if it takes a mesh."""
        settings = self.keys.error_budget
        if not settings:
            return None
        traits = self.setup.model.traits
        is_refinable = isinstance(self.setup.model, Refinable)
        may_run_fields = bool(self.setup.fields) and (traits.is_cheap or settings.finer is not None)
        if not (settings.finer or is_refinable or may_run_fields):
            return None
        chooses_its_runs = not settings.finer and (is_refinable or traits.is_cheap)
        if takes_own_mesh(self.setup.model):
            # An empty list under `finer` asks for the fields alone, as it does of any solver of the user's own.
            chooses_its_runs = settings.finer is None
            if not (chooses_its_runs or settings.finer or self.setup.fields):
                return None
        runs = min(settings.runs, self.setup.design_size or settings.runs)
        most_batches = runs if traits.is_external and not chooses_its_runs else min(runs, _MOST_BATCHES_OF_A_MESH)
        return BudgetTask(
            runs=runs,
            most_batches=1 if traits.is_cheap else most_batches,
            finer_models=None if chooses_its_runs else self.setup.finer_models,
        )

    def tasks(self) -> list[Task]:
        """Return the budget's task, if there is a mesh or a field whose error it can measure."""
        task = self._task()
        return [task] if task else []

    def estimated_cost(self, problem: ProblemView, run_seconds: float) -> tuple[int, float]:
        """Return about how many runs the budget makes and how many seconds they take.

        `run_seconds` is used for a user's own solver. A built-in mesh's time follows from its unknowns.
        """
        task = self._task()
        if task is None:
            return 0, 0.0
        if task.finer_models is None:
            design_runs = self.setup.design_size or task.runs
            levels = solid_levels_of(problem.model)
            own_effort = effort_of(problem.model)
            relative_speed = 1.0
            if takes_own_mesh(self.setup.model) and own_effort:
                scheduler = own_mesh_schedule(problem, design_runs, task.runs)
                relative_speed = run_seconds / own_effort.run
            elif levels:
                scheduler = solid_schedule(problem, levels, design_runs, task.runs).scheduler
            else:
                scheduler = start_schedule(problem, design_runs, task.runs)
                complete_schedule(problem, scheduler, task.runs, quadratic=False)
            return sum(entry.solves for entry in scheduler.entries()), relative_speed * scheduler.spent
        with_whole_fields = 2 * task.runs if self.setup.fields else 0
        relative_costs = [_COST_OF_REFINEMENT**level for level in range(1, task.finer_models + 1)]
        on_each_finer = 3 * task.runs if has_fields_on_points(problem) else task.runs
        seconds = run_seconds * (with_whole_fields + on_each_finer * sum(relative_costs))
        return with_whole_fields + on_each_finer * task.finer_models, seconds

    def _mesh_remedy(self, refinements: int) -> str:
        """Return what to write in the study to halve the cells, or the user's own step, so many times."""
        if not self.setup.finer_models:
            assert isinstance(self.setup.model, Refinable)
            return self.setup.model.refinement_advice(refinements)
        if refinements > self.setup.finer_models:
            return f"a step {2**refinements} times smaller, by the keys that 'error_budget.finer' sets"
        return (
            f"entry {refinements} of 'error_budget.finer' into the study itself, leaving only later ones under 'finer'"
        )

    def _terms_remedy(self, field: str, terms: int) -> str:
        """Return what to write in the study to give a field this many terms."""
        replaces = ", in place of 'variance'" if field in self.setup.fields_by_variance else ""
        return f"'terms: {terms}' under 'fields.{field}'{replaces}"

    def summarise(self, summary: Summary, findings: Findings) -> Summary:
        """Return the summary with each output's budget, and with cautions for the sources of error that matter."""
        evidence = evidence_of(findings, self.setup)
        measured = evidence.measured
        superseded = _superseded_cautions(measured, self.setup.model)
        cautions = [caution for caution in summary.cautions if caution.code not in superseded]
        cautions += [Cause.BUDGET_INCOMPLETE.caution(trouble=trouble) for trouble in measured.troubles]
        if measured.runs:
            summary = summary.replaced(runs=summary.runs.replaced(error_budget=measured.runs))
        remedies = Remedies(
            lambda refinements: measured.mesh_remedy or self._mesh_remedy(refinements),
            self._terms_remedy,
            findings.pictures,
            findings.review.smoother_mesh,
            partial(more_tests, data_errors_of(findings), summary),
        )
        for name, output in summary.outputs.items():
            budgets = _component_budgets(name, output, evidence, findings)
            advice = Advice(name, output, budgets, measured.outputs.get(name, OutputChanges()), remedies)
            cautions += advice.cautions(has_poor_fit=fit_caution(name, output) is not None)
            is_negligible = are_errors_negligible(budgets, _round_off(name, findings.review))
            output = output.replaced(budget=advice.budget().replaced(negligible=is_negligible))
            summary = summary.with_output(name, _judge_next_observations(name, output, findings.fields))
        return summary.replaced(cautions=cautions)

    def report(self, summary: Summary, findings: Findings) -> ReportPart:
        """Return the table of the budgets, one more for each vector's components, and a figure of each correction."""
        evidence = evidence_of(findings, self.setup)
        part = ReportPart(tables=[table_of("budget", "budget", _CAPTION, budget_rows(summary))])
        for (name, output), file_stem in zip(summary.outputs.items(), unique_file_names(summary.outputs), strict=True):
            if has_corrections(output) or (output.budget and output.budget.std.data):
                part.figures.append(budget_plot(name, output, listed_sources(summary)))
            if isinstance(output, VectorOutput):
                budgets = _component_budgets(name, output, evidence, findings)
                has_intervals = not voids_intervals(broken_codes(summary, [name]))
                part.tables.append(component_table(name, file_stem, budgets, has_intervals, listed_sources(summary)))
        return part
