"""What the error budget's runs of a problem cost, in seconds of a usual core, and the schedule that follows."""

from collections.abc import Collection
from functools import partial

from stochfem.analyses.context import UNCHANGED_MODEL, ModelVariant, ProblemView
from stochfem.analyses.error_budget.own_mesh_schedule import schedule_own_mesh
from stochfem.analyses.error_budget.schedule import OWN_CELLS, QUADRATIC_CELLS, LevelCost, Scheduler
from stochfem.analyses.error_budget.solid_schedule import SolidSchedule, level_for_pairs, level_key, schedule_solid
from stochfem.models.protocols import Effort, SolidLevels, effort_of
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.modes import NodalModes
from stochfem.numerics.fields.truncated_part import WAVES

# The seconds for one exponential or cosine, for one product in a matrix, and for starting to draw a truncated part.
_FUNCTION_SECONDS = 2e-8
_PRODUCT_SECONDS = 5e-10
_DRAW_SECONDS = 1e-3
# The most values of the fields' modes that a finer mesh may hold in memory.
MOST_MODE_VALUES = 100_000_000
# Fields that lose less of their variance than this get no pairs of runs on finer meshes.
_SMALL_LOSS = 0.02


def _evaluations_per_point(field: RandomField) -> int:
    """Return how many kernel values, or sines and cosines, it takes to evaluate a field's modes at one point."""
    return len(field.modes.nodes) if isinstance(field.modes, NodalModes) else 2 * field.terms


def _cost_with_fields(problem: ProblemView, level: ModelVariant, effort: Effort | None) -> LevelCost | None:
    """Return the costs of a level with its fields, or None if it has no effort or needs too much memory."""
    if effort is None:
        return None
    fields = problem.fields.values()
    points = effort.points
    mode_values = points * sum(field.terms for field in fields)
    if mode_values > MOST_MODE_VALUES and level != UNCHANGED_MODEL:
        return None
    evaluations = sum(map(_evaluations_per_point, fields))
    observations = sum(len(field.conditioning.points) for field in fields if field.conditioning)
    functions_per_draw = WAVES * (points * len(fields) + 3 * evaluations) + points * observations
    return LevelCost(
        setup=effort.setup + _FUNCTION_SECONDS * points * (evaluations + observations),
        run=effort.run + _PRODUCT_SECONDS * mode_values,
        truncated_part=_DRAW_SECONDS + _FUNCTION_SECONDS * functions_per_draw,
    )


def _level_cost(problem: ProblemView, level: ModelVariant) -> LevelCost | None:
    """Return the costs of a level of a refinement sequence, or None if it cannot be solved."""
    return _cost_with_fields(problem, level, effort_of(problem.model, level.refinements, level.quadratic))


def has_fields_on_points(problem: ProblemView) -> bool:
    """Return whether a field is expanded on the model's points, so that only a finer model sees what lies between."""
    return any(field.own_points is not None for field in problem.fields.values())


def _fields_lose_much(problem: ProblemView) -> bool:
    """Return whether a field loses so much by its truncation that pairs are solved on further meshes too."""
    if has_fields_on_points(problem):
        return True
    return any(field.conditioning or field.variance_kept < 1 - _SMALL_LOSS for field in problem.fields.values())


def start_schedule(problem: ProblemView, design_runs: int, runs: int) -> Scheduler:
    """Return a scheduler with the problem's costs, in which the pilot runs are already scheduled."""
    scheduler = Scheduler(partial(_level_cost, problem), design_runs, bool(problem.fields))
    scheduler.add_pilot(runs)
    return scheduler


def complete_schedule(problem: ProblemView, scheduler: Scheduler, runs: int, quadratic: bool) -> bool:
    """Add the refinement sequence and the fields' pairs to the pilot runs. Return whether the sequence is quadratic."""
    quadratic = scheduler.add_refinement_sequence(runs, quadratic)
    if problem.fields:
        sequence = QUADRATIC_CELLS if quadratic else OWN_CELLS
        finer_levels = [level for level in sequence if level in scheduler.runs] if _fields_lose_much(problem) else []
        scheduler.add_field_pairs(runs, finer_levels)
    return quadratic


def own_mesh_schedule(
    problem: ProblemView, design_runs: int, runs: int, refused: Collection[ModelVariant] = ()
) -> Scheduler:
    """Return the runs and the fields' pairs of a user's function, without the levels that have been `refused`."""

    def cost_of(level: ModelVariant) -> LevelCost | None:
        """Return the costs of a level, or None if it cannot be solved."""
        return None if level in refused else _level_cost(problem, level)

    return schedule_own_mesh(cost_of, design_runs, runs, bool(problem.fields), _fields_lose_much(problem))


def solid_schedule(
    problem: ProblemView, levels: SolidLevels, design_runs: int, runs: int, refused: Collection[ModelVariant] = ()
) -> SolidSchedule:
    """Return the runs and the fields' pairs of a solid model, without the levels that have been `refused`."""

    def cost_of(level: ModelVariant) -> LevelCost | None:
        """Return the costs of a level, or None if it cannot be solved."""
        effort = None if level in refused else levels.efforts.get(level_key(levels, level))
        return _cost_with_fields(problem, level, effort)

    schedule = schedule_solid(levels, cost_of, design_runs, runs, bool(problem.fields))
    if problem.fields:
        other_levels = level_for_pairs(schedule.comparison) if _fields_lose_much(problem) else []
        schedule.scheduler.add_field_pairs(runs, other_levels)
    return schedule
