"""The task `budget`: how the mesh and the truncation of the fields change each output."""

from typing import ClassVar

from stochfem.analyses.context import UNCHANGED_MODEL, Context, ModelVariant
from stochfem.analyses.error_budget.convergence import needs_quadratic
from stochfem.analyses.error_budget.costs import (
    complete_schedule,
    has_fields_on_points,
    own_mesh_schedule,
    solid_schedule,
    start_schedule,
)
from stochfem.analyses.error_budget.own_mesh_convergence import shortened
from stochfem.analyses.error_budget.own_mesh_schedule import MERGED_CELLS
from stochfem.analyses.error_budget.own_mesh_sequences import OwnMeshSequences
from stochfem.analyses.error_budget.records import MeasuredChanges, OutputChanges
from stochfem.analyses.error_budget.runs import BudgetRuns
from stochfem.analyses.error_budget.schedule import FEWEST_RUNS, LEAST_COST_LIMIT, QUADRATIC_CELLS, LevelRuns, Schedule
from stochfem.analyses.error_budget.sequences import RefinementSequences
from stochfem.analyses.error_budget.solid_schedule import LEAST_SOLID_COST_LIMIT
from stochfem.analyses.interface import Need, ScheduledTask
from stochfem.core.errors import InputError
from stochfem.core.records import Record
from stochfem.models.external.on_mesh import RunsOnOwnMesh
from stochfem.models.protocols import SolidLevels, effort_of, solid_levels_of, takes_own_mesh

# Runs that cost less than this are solved by the job that schedules them, which has built the meshes already.
_SOLVED_AT_ONCE = LEAST_COST_LIMIT / 3
_NO_OTHER_MESH = (
    "halved cells could take too long or too much memory, and the cells cannot be merged, so the mesh error is not "
    "measured; give a coarser mesh with 'refine: 1', or, if your function can afford it, write "
    "'error_budget: {runs: 4, finer: [{model: {mesh: {refine: 1}}}]}'"
)
_MESH_IS_IGNORED = (
    "every output has exactly the same value on another mesh, so the function seems not to solve on its argument "
    "'mesh'; build the basis from that, and not from a mesh or a stored matrix of the function's own"
)


def _solve_entries(solver: BudgetRuns, entries: list[LevelRuns], share: slice = slice(None)) -> None:
    """Solve and store a share of each level's runs and pairs, with one level in memory at a time."""
    for entry in entries:
        solver.solve_runs(entry.level, entry.runs, share)
        solver.solve_pairs(entry.level, entry.pairs, share)
        solver.context.release(entry.level)


def _schedule_listed_models(solver: BudgetRuns, runs: int, finer_models: int) -> Schedule:
    """Return a schedule with `runs` runs on each finer model that the study lists, whatever they cost.

    A study with fields also gets as many pairs, on its own model. If a field is expanded on that model's points, the
    finer models get them too, since only they can read it between those points.
    """
    pairs = runs if has_fields_on_points(solver.context.problem) else 0
    entries = [LevelRuns(level=ModelVariant(override=i), runs=runs, pairs=pairs) for i in range(finer_models)]
    components = {entry.level.name: solver.matching_components(entry.level) for entry in entries}
    if solver.context.problem.fields:
        entries.append(LevelRuns(level=UNCHANGED_MODEL, pairs=runs))
    return Schedule(entries=entries, components=components)


def _can_be_built(solver: BudgetRuns, level: ModelVariant) -> bool:
    """Return whether a level's model can be built, and print the reason if it cannot.

    A finer mesh may lose a point that lay on a curved boundary.
    """
    try:
        return solver.context.variant(level).model is not None
    except InputError as refusal:
        print(f"{level.name} cannot be built: {refusal}")
        return False


def _pilot_calls_for_quadratic(solver: BudgetRuns, pilot: Schedule) -> bool:
    """Solve the pilot runs, and return whether any output's limit should be taken from quadratic cells.

    A pilot without quadratic runs is not solved, and the answer is then False.
    """
    if not any(entry.level == QUADRATIC_CELLS[0] for entry in pilot.entries):
        return False
    sequences = RefinementSequences(solver, pilot)
    for name in solver.base.outputs:
        linear = sequences.sequence(name, quadratic=False)
        quadratic = sequences.sequence(name, quadratic=True)
        if len(linear) > 1 and len(quadratic) > 1 and needs_quadratic(linear, quadratic[1]):
            return True
    return any(map(solver.converges_irregularly, solver.base.outputs))


def _schedule_within_cost_limit(solver: BudgetRuns, runs: int) -> Schedule:
    """Return a schedule of finer meshes and of pairs that fits the cost limit, after solving a few pilot runs."""
    problem = solver.context.problem
    scheduler = start_schedule(problem, len(solver.context.design().x), runs)
    entries = [entry for entry in scheduler.entries() if _can_be_built(solver, entry.level)]
    components = {entry.level.name: solver.matching_components(entry.level) for entry in entries}
    quadratic = _pilot_calls_for_quadratic(solver, Schedule(entries=entries, components=components))
    quadratic = complete_schedule(problem, scheduler, runs, quadratic)
    entries = [entry for entry in scheduler.entries() if _can_be_built(solver, entry.level)]
    components |= {entry.level.name: solver.matching_components(entry.level) for entry in entries}
    if scheduler.spent < _SOLVED_AT_ONCE:
        _solve_entries(solver, entries)
    sure_to_converge = list(filter(solver.is_sure_to_converge, solver.base.outputs))
    return Schedule(entries=entries, quadratic=quadratic, sure_to_converge=sure_to_converge, components=components)


def _schedule_solid(solver: BudgetRuns, levels: SolidLevels, runs: int) -> Schedule:
    """Return a schedule of the best comparison of a solid's meshes that fits the cost limit and can be built."""
    context = solver.context
    refused: set[ModelVariant] = set()
    components = {}
    stand_ins = {}
    while True:
        scheduler, comparison = solid_schedule(context.problem, levels, len(context.design().x), runs, refused)
        other_levels = comparison.other_levels if comparison else []
        unchecked = next((level for level in other_levels if level.name not in components), None)
        if unchecked is None:
            break
        if _can_be_built(solver, unchecked):
            components[unchecked.name], stand_ins[unchecked.name] = solver.shared_components(unchecked)
        else:
            refused.add(unchecked)
        context.release(unchecked)
    entries = list(scheduler.entries())
    # Each further job would factorise every mesh again.
    if scheduler.spent <= LEAST_SOLID_COST_LIMIT:
        _solve_entries(solver, entries)
    return Schedule(
        entries=entries,
        sure_to_converge=list(filter(solver.is_sure_to_converge, solver.base.outputs)),
        components=components,
        comparison=comparison,
        stand_ins=stand_ins,
        solid_remedy=levels.remedy,
    )


def _schedule_own_mesh(solver: BudgetRuns, runs: int) -> Schedule:
    """Return a schedule of the best comparison of meshes for a user's function that can be afforded and built."""
    context = solver.context
    is_built: dict[ModelVariant, bool] = {}
    while True:
        refused = [level for level in is_built if not is_built[level]]
        scheduler = own_mesh_schedule(context.problem, len(context.design().x), runs, refused)
        unchecked = next((level for level in scheduler.runs if level not in is_built), None)
        if unchecked is None:
            return Schedule(entries=list(scheduler.entries()), halves_own_mesh=True)
        is_built[unchecked] = _can_be_built(solver, unchecked)
        context.release(unchecked)


def _with_coarser_mesh(solver: BudgetRuns, schedule: Schedule) -> Schedule:
    """Return the schedule with runs on a coarser mesh too, if a user's function has failed on a finer one."""
    entries = [entry for entry in schedule.entries if entry.runs]
    if not entries or any(entry.level == MERGED_CELLS for entry in entries):
        return schedule
    if all(solver.solve_runs(entry.level, entry.runs).good.any() for entry in entries[:2]):
        return schedule
    if effort_of(solver.context.problem.model, MERGED_CELLS.refinements) and _can_be_built(solver, MERGED_CELLS):
        return schedule.replaced(entries=[*schedule.entries, LevelRuns(level=MERGED_CELLS, runs=entries[0].runs)])
    return schedule


class BudgetTask(ScheduledTask):
    """The task that solves some design points again, on finer meshes and with the fields' truncated parts."""

    name: ClassVar[str] = "budget"
    needs: ClassVar[tuple[Need, ...]] = (Need.SAMPLED_RUNS, Need.MODEL, Need.FINER_MODELS)
    label: ClassVar[str] = "error budget"
    resources: ClassVar[str] = "error_budget"
    result_type: ClassVar[type[Record]] = MeasuredChanges
    schedule_type: ClassVar[type[Record]] = Schedule

    finer_models: int | None
    """How many finer models the study lists. With None, the budget chooses finer meshes within its cost limit."""

    def schedule(self, context: Context) -> Schedule:
        """Return the runs to make: those that the study asks for, or else as many as the cost limit allows."""
        solver = BudgetRuns(context)
        runs = min(self.runs, len(solver.x))
        if runs < FEWEST_RUNS:
            return Schedule(entries=[])
        if self.finer_models is not None:
            return _schedule_listed_models(solver, runs, self.finer_models)
        if takes_own_mesh(context.spec):
            return _schedule_own_mesh(solver, runs)
        levels = solid_levels_of(context.problem.model)
        return _schedule_solid(solver, levels, runs) if levels else _schedule_within_cost_limit(solver, runs)

    def solve_share(self, context: Context, share: slice) -> None:
        """Solve this share of the points on each model in the schedule."""
        _solve_entries(BudgetRuns(context), context.earlier(Schedule).entries, share)

    def compute(self, context: Context) -> MeasuredChanges:
        """Return how the finer meshes and the fields' truncated parts have changed each output."""
        schedule = context.earlier(Schedule)
        if not schedule.entries and not schedule.solid_remedy and not schedule.halves_own_mesh:
            return MeasuredChanges()
        solver = BudgetRuns(context)
        if schedule.halves_own_mesh:
            schedule = _with_coarser_mesh(solver, schedule)
        has_own_mesh = isinstance(context.spec, RunsOnOwnMesh)
        sequences = (OwnMeshSequences if has_own_mesh else RefinementSequences)(solver, schedule)
        troubles = sequences.troubles()
        if schedule.halves_own_mesh and not any(entry.runs for entry in schedule.entries):
            troubles.append(_NO_OTHER_MESH)
        may_change_nothing = bool(self.finer_models) or schedule.halves_own_mesh
        changes_nothing = may_change_nothing and sequences.finer_models_change_nothing()
        if changes_nothing:
            troubles.append("the overrides under 'finer' change no output" if self.finer_models else _MESH_IS_IGNORED)
        pairs = sum(entry.pairs for entry in schedule.entries if entry.level == UNCHANGED_MODEL)
        sampling_factors = solver.sampling_factors(pairs)
        outputs = {}
        for name in solver.base.outputs:
            mesh = None if changes_nothing else sequences.mesh_changes(name)
            field = sequences.field_changes(name, sampling_factors.get(name, 1))
            outputs[name] = OutputChanges(mesh=mesh, field=field)
            if isinstance(sequences, OwnMeshSequences) and name in sequences.maps:
                outputs[name] = shortened(outputs[name]).replaced(extremes=sequences.extreme_changes(name))
        runs = sum(entry.solves for entry in schedule.entries)
        return MeasuredChanges(outputs=outputs, runs=runs, troubles=troubles, mesh_remedy=schedule.solid_remedy)
