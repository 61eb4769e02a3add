"""What the error budget's runs of a problem cost, in seconds of a usual core."""

from functools import partial

from stochfem.analyses.context import ModelVariant, ProblemView
from stochfem.analyses.error_budget.schedule import OWN_CELLS, QUADRATIC, Price, Purse
from stochfem.models.protocols import effort_of
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.modes import NodalModes
from stochfem.numerics.fields.truncated_part import WAVES

# One exponential or cosine, and one product in a matrix.
_FUNCTION, _PRODUCT = 2e-8, 5e-10
_MOST_VALUES = 100_000_000
# Fields that lose less of their variance than this are not followed on finer meshes.
_LITTLE_LOST = 0.02


def _nodes(field: RandomField) -> int:
    return len(field.modes.nodes) if isinstance(field.modes, NodalModes) else 2 * field.terms


def _price(problem: ProblemView, level: ModelVariant) -> Price | None:
    if (effort := effort_of(problem.model, level.refinements, level.quadratic)) is None:
        return None
    fields, points = problem.fields.values(), effort.points
    values, nodes = points * sum(field.terms for field in fields), sum(map(_nodes, fields))
    observed = sum(len(field.conditioning.points) for field in fields if field.conditioning)
    if values > _MOST_VALUES and level != ModelVariant():
        return None
    return Price(
        setup=effort.setup + _FUNCTION * points * (nodes + observed),
        run=effort.run + _PRODUCT * values,
        remainder=1e-3 + _FUNCTION * (WAVES * (points * len(fields) + 3 * nodes) + points * observed),
    )


def purse_with_pilot(problem: ProblemView, design_runs: int, runs: int) -> Purse:
    purse = Purse(partial(_price, problem), design_runs, bool(problem.fields))
    purse.buy_pilot(runs)
    return purse


def buy_the_rest(problem: ProblemView, purse: Purse, runs: int, quadratic: bool) -> bool:
    """Returns whether the reference is quadratic."""
    quadratic = purse.buy_ladder(runs, quadratic)
    if fields := problem.fields.values():
        is_rough = any(field.conditioning or field.variance_kept < 1 - _LITTLE_LOST for field in fields)
        ladder = QUADRATIC if quadratic else OWN_CELLS
        purse.buy_fields(runs, [level for level in ladder if is_rough and level in purse.runs])
    return quadratic
