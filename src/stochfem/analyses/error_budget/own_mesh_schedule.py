"""Which meshes the error budget solves for a user's function that takes a mesh.

The user chooses the elements, so only the cells can change. Three meshes in a row show the order of convergence. If
two halvings cost too much, one of the three is coarser than the study's own.
"""

import math
from collections.abc import Callable

from stochfem.analyses.context import UNCHANGED_MODEL, ModelVariant
from stochfem.analyses.error_budget.schedule import FEWEST_RUNS, OWN_CELLS, LevelCost, Scheduler

MERGED_CELLS = ModelVariant(refinements=-1)
# The fewest runs that compare some meshes may cost this many seconds, or this many times as much as the design.
_LEAST_COST_LIMIT = 60.0
_MOST_DESIGNS = 2
# A function may be slow on a small mesh too, so further runs never cost more than this many times the design.
_MOST_DESIGNS_IF_SMALL = 4
_HALVED, _HALVED_TWICE, _HALVED_THRICE = OWN_CELLS
# The meshes of each comparison beside the study's own, from the best to the least good.
_COMPARISONS = ((_HALVED, _HALVED_TWICE), (_HALVED, MERGED_CELLS), (_HALVED,), (MERGED_CELLS,))
# A field scatters the mesh's error between the runs. Student's factor is 12.7 for a line through 3, and 2.8 for these.
_RUNS_WITH_FIELDS = 6


def _runs_on(comparison: tuple[ModelVariant, ...], count: int) -> dict[ModelVariant, int]:
    """Return so many runs for each mesh of a comparison, but one for a mesh that only shows the order."""
    return {level: 1 if level == _HALVED_TWICE else count for level in comparison}


def _add_further_runs(scheduler: Scheduler, runs: int) -> None:
    """Give the meshes beside the study's own up to `runs` runs each, and then the finer ones a few."""
    neighbours = [level for level in scheduler.runs if abs(level.refinements) == 1]
    for count in range(scheduler.runs[neighbours[0]] + 1, runs + 1):
        scheduler.add_all_or_none(dict.fromkeys(neighbours, count))
    if _HALVED_TWICE in scheduler.runs:
        scheduler.add_runs(_HALVED_TWICE, up_to=scheduler.runs[_HALVED], share=0.6)
        scheduler.add_runs(_HALVED_THRICE, up_to=min(FEWEST_RUNS, scheduler.runs[_HALVED_TWICE]), share=0.6)


def schedule_own_mesh(
    cost_of: Callable[[ModelVariant], LevelCost | None],
    design_runs: int,
    runs: int,
    has_fields: bool,
    loses_much: bool = False,
) -> Scheduler:
    """Return a scheduler with the runs of the best comparison that can be afforded, or else of the cheapest that fits.

    The fields get pairs. If their truncation `loses_much`, another mesh gets some too, since the study's own may
    average the truncated part so that it seems to have no effect.
    """
    own = cost_of(UNCHANGED_MODEL)
    assert own
    design_cost = design_runs * own.run
    setups = (len(OWN_CELLS) + 1) * own.setup
    least_limit = min(_LEAST_COST_LIMIT, setups + _MOST_DESIGNS_IF_SMALL * design_cost)
    scheduler = Scheduler(cost_of, design_runs, has_fields, least_limit)

    def cost_of_comparison(comparison: tuple[ModelVariant, ...], count: int = FEWEST_RUNS) -> float:
        """Return what so many runs on these meshes and pairs on the first cost, or infinity if one cannot be solved."""
        first = cost_of(comparison[0])
        return scheduler.added_cost(_runs_on(comparison, count)) + (count * first.pair if first and loses_much else 0)

    possible = [comparison for comparison in _COMPARISONS if math.isfinite(cost_of_comparison(comparison))]
    cheapest = min(map(cost_of_comparison, possible), default=0)
    allowed = max(_LEAST_COST_LIMIT, _MOST_DESIGNS * design_cost, cheapest)
    for_fields = own.setup + runs * own.pair if has_fields else 0
    # The margin of one run keeps round-off from deciding.
    scheduler.allow(own.run, for_fields)
    if possible:
        chosen = next(comparison for comparison in possible if cost_of_comparison(comparison) <= allowed)
        counts = range(FEWEST_RUNS, 1 + max(FEWEST_RUNS, min(runs, _RUNS_WITH_FIELDS) if has_fields else 0))
        count = max(count for count in counts if cost_of_comparison(chosen, count) <= allowed)
        scheduler.allow(own.run + cost_of_comparison(chosen, count), for_fields)
        scheduler.add_all_or_none(_runs_on(chosen, count))
        if loses_much:
            scheduler.add_runs(chosen[0], up_to=count, share=1, as_pairs=True)
        _add_further_runs(scheduler, runs)
    if has_fields:
        finer_levels = [level for level in OWN_CELLS if level in scheduler.runs]
        scheduler.add_field_pairs(runs, (finer_levels or list(scheduler.runs)) if loses_much else [])
    return scheduler
