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
# The fewest runs of each comparison, from the best to the least good.
_COMPARISONS = (
    {_HALVED: FEWEST_RUNS, _HALVED_TWICE: 1},
    {MERGED_CELLS: FEWEST_RUNS, _HALVED: FEWEST_RUNS},
    {_HALVED: FEWEST_RUNS},
    {MERGED_CELLS: FEWEST_RUNS},
)


def _paired_level(comparison: dict[ModelVariant, int]) -> ModelVariant:
    """Return the mesh of a comparison on which the fields' pairs are solved again."""
    return _HALVED if _HALVED in comparison else MERGED_CELLS


def _add_further_runs(scheduler: Scheduler, runs: int) -> None:
    """Give the meshes beside the study's own up to `runs` runs each, and then the finer ones a few."""
    neighbours = [level for level in scheduler.runs if abs(level.refinements) == 1]
    for count in range(FEWEST_RUNS + 1, runs + 1):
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

    def cost_of_comparison(comparison: dict[ModelVariant, int]) -> float:
        """Return what the fewest runs and pairs on these meshes cost, or infinity if one cannot be solved."""
        paired = cost_of(_paired_level(comparison))
        return scheduler.added_cost(comparison) + (FEWEST_RUNS * paired.pair if paired and loses_much else 0)

    costs = list(map(cost_of_comparison, _COMPARISONS))
    allowed = max(_LEAST_COST_LIMIT, _MOST_DESIGNS * design_cost, min(costs))
    chosen = next((i for i, cost in enumerate(costs) if math.isfinite(cost) and cost <= allowed), None)
    for_fields = own.setup + runs * own.pair if has_fields else 0
    # The margin of one run keeps round-off from deciding.
    scheduler.allow(own.run + (0 if chosen is None else costs[chosen]), for_fields)
    if chosen is not None:
        scheduler.add_all_or_none(_COMPARISONS[chosen])
        if loses_much:
            scheduler.add_runs(_paired_level(_COMPARISONS[chosen]), up_to=FEWEST_RUNS, share=1, as_pairs=True)
        _add_further_runs(scheduler, runs)
    if has_fields:
        finer_levels = [level for level in OWN_CELLS if level in scheduler.runs]
        scheduler.add_field_pairs(runs, (finer_levels or list(scheduler.runs)) if loses_much else [])
    return scheduler
