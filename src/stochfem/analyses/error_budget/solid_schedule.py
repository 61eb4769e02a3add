"""Which meshes the error budget compares for a solid model, where halving the cells gives eight times the unknowns.

It takes one mesh and that mesh with halved cells, each with linear and with quadratic elements. The study's own mesh is
one of these four. If the finest is too costly, the four are taken one halving coarser, or the finest is left out.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from stochfem.analyses.context import UNCHANGED_MODEL, ModelVariant
from stochfem.analyses.error_budget.schedule import FEWEST_RUNS, Comparison, LevelCost, Scheduler
from stochfem.models.protocols import SolidLevels

# The budget of a solid may always spend this many seconds, since factorising a finer mesh alone may take 20.
LEAST_SOLID_COST_LIMIT = 60.0


class SolidSchedule(NamedTuple):
    """The runs that have been chosen, and the meshes that they compare, if any could be afforded."""

    scheduler: Scheduler
    comparison: Comparison | None


def level_key(levels: SolidLevels, level: ModelVariant) -> tuple[int, bool]:
    """Return the key of a level among the efforts of a model: its halvings, and whether its cells are quadratic."""
    return level.refinements, level.quadratic or (levels.is_quadratic and not level.linear)


def _comparisons(levels: SolidLevels) -> Iterator[Comparison]:
    """Yield the comparisons that hold the study's own mesh, from the best to the least good."""
    linear = [ModelVariant(count, linear=levels.is_quadratic) for count in (-1, 0, 1)]
    quadratic = [ModelVariant(count, quadratic=not levels.is_quadratic) for count in (-1, 0, 1)]
    yield Comparison(linear=linear[1:], quadratic=quadratic[1:])
    if levels.is_quadratic:
        # The linear meshes cannot be built if a support lies at the middle of an edge.
        yield Comparison(linear=[], quadratic=quadratic[1:])
    # Two meshes of one order cannot show the error of the cells that they share.
    if levels.merges_every_cell:
        yield Comparison(linear=linear[:2], quadratic=quadratic[:2])
    yield Comparison(linear=linear[1:], quadratic=quadratic[1:2])
    if not levels.is_quadratic:
        yield Comparison(linear=linear[:2], quadratic=quadratic[:1])


def _fewest_runs(comparison: Comparison) -> dict[ModelVariant, int]:
    """Return the fewest runs that each level needs. One with 64 times the study's unknowns only corrects the others."""
    return {level: 1 if level.resolution > 1 else FEWEST_RUNS for level in comparison.other_levels}


def schedule_solid(
    levels: SolidLevels,
    cost_of: Callable[[ModelVariant], LevelCost | None],
    design_runs: int,
    runs: int,
    has_fields: bool,
) -> SolidSchedule:
    """Return the runs of the best comparison that the cost limit allows, with up to `runs` on each mesh.

    The limit always allows the cheapest comparison that fits in memory, and a few pairs for the fields.
    """
    scheduler = Scheduler(cost_of, design_runs, has_fields, LEAST_SOLID_COST_LIMIT)
    cheapest = min(scheduler.added_cost(_fewest_runs(comparison)) for comparison in _comparisons(levels))
    own = cost_of(UNCHANGED_MODEL)
    for_fields = own.setup + (FEWEST_RUNS + 1) * own.pair if own and has_fields else 0
    scheduler.allow(cheapest if math.isfinite(cheapest) else 0, for_fields)
    for comparison in _comparisons(levels):
        if scheduler.add_all_or_none(_fewest_runs(comparison)):
            near_levels = [level for level in comparison.other_levels if level.resolution <= 1]
            for count in range(FEWEST_RUNS + 1, runs + 1):
                scheduler.add_all_or_none(dict.fromkeys(near_levels, count))
            for level in set(comparison.other_levels) - set(near_levels):
                scheduler.add_runs(level, up_to=FEWEST_RUNS, share=0.3)
            return SolidSchedule(scheduler, comparison)
    return SolidSchedule(scheduler, None)


def level_for_pairs(comparison: Comparison | None) -> list[ModelVariant]:
    """Return the one mesh on which the fields' pairs are solved again, as a list that is empty if there is none.

    Its nodes lie twice as close as the study's own if there is such a mesh, and else twice as far apart.
    """
    levels = comparison.other_levels if comparison else []
    finer = [level for level in levels if level.resolution == 1]
    coarser = [level for level in levels if level.resolution == -1]
    return (finer or coarser)[-1:]
