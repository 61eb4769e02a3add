"""Which runs the error budget solves, for about the cost of the design itself.

A level is the study's model or a finer one. A pair is two runs at one point, with the fields' truncated part added and
subtracted. Costs are in seconds of a usual core. They are counted from the unknowns and never timed, so that every
machine chooses the same runs.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pydantic import Field

from stochfem.analyses.context import UNCHANGED_MODEL, ModelVariant
from stochfem.core.records import Numbers, Record

# The budget may always spend this many seconds, however cheap the design is.
LEAST_COST_LIMIT = 20.0
# A line through fewer runs has no useful interval.
FEWEST_RUNS = 3
# This many runs on the costlier levels show whether the model's own cells converge.
_PILOT_RUNS = 2
# A variance needs many more samples than a mesh error does, so there may be this many pairs for each run.
_PAIRS_PER_RUN = 16
# This share of the cost limit is kept for the pairs while the meshes are scheduled.
_SHARE_FOR_FIELDS = 0.35

OWN_CELLS = [ModelVariant(refinements=count) for count in (1, 2, 3)]
QUADRATIC_CELLS = [ModelVariant(refinements=count, quadratic=True) for count in (0, 1, 2)]


class LevelRuns(Record):
    """What to solve on one level: the design's first `runs` points as they are, and its first `pairs` as pairs."""

    level: ModelVariant
    runs: int = 0
    pairs: int = 0

    @property
    def solves(self) -> int:
        """The number of times that the model is solved, which is twice for each pair."""
        return self.runs + 2 * self.pairs


class Comparison(Record):
    """The meshes of a solid that are compared, of which one is the study's own. Each list has the coarser first."""

    linear: list[ModelVariant]
    quadratic: list[ModelVariant]
    """The same cells with quadratic elements. The halved ones may be left out."""

    @property
    def other_levels(self) -> list[ModelVariant]:
        """The meshes other than the study's own, from the cheapest to the costliest."""
        return [level for level in (*self.linear, *self.quadratic) if level != UNCHANGED_MODEL]


class Schedule(Record):
    """The runs that the error budget has chosen, with what must be known of the models to read their results."""

    entries: list[LevelRuns]
    quadratic: bool = False
    """Whether the limit is taken from quadratic cells."""
    sure_to_converge: list[str] = Field(default_factory=list)
    """The outputs that are known to have a limit, whatever their runs seem to show."""
    components: dict[str, dict[str, Numbers]] = Field(default_factory=dict)
    """For each level's name and each vector output, the indices of its components at the study's own nodes."""
    comparison: Comparison | None = None
    """For a solid, the meshes that are compared in place of a refinement sequence."""
    stand_ins: dict[str, dict[str, Numbers]] = Field(default_factory=dict)
    """Like `components`, the two components that stand for each one, if a level has only some of the study's nodes."""
    solid_remedy: str | None = None
    """For a solid, what to write in the study for a better mesh."""
    halves_own_mesh: bool = False
    """Whether the meshes are those that the budget has chosen for a user's function."""


@dataclass(frozen=True)
class LevelCost:
    """The seconds that it takes to build a level, to solve one run on it, and to draw one truncated part there."""

    setup: float
    run: float
    truncated_part: float

    @property
    def pair(self) -> float:
        """The seconds of one pair of runs."""
        return 2 * self.run + self.truncated_part


class Scheduler:
    """Chooses the error budget's runs in the order of their usefulness, for as long as the cost limit allows.

    Each step may spend only a `share` of what is left, so that something remains for the steps after it. `cost_of`
    gives None for a level that the model cannot have, or that would not fit in memory.
    """

    def __init__(
        self,
        cost_of: Callable[[ModelVariant], LevelCost | None],
        design_runs: int,
        has_fields: bool,
        least_cost_limit: float = LEAST_COST_LIMIT,
    ) -> None:
        self._cost_of = cost_of
        design_cost = cost_of(UNCHANGED_MODEL)
        self._cost_limit = max(least_cost_limit, design_runs * design_cost.run if design_cost else 0)
        self._kept_for_fields = _SHARE_FOR_FIELDS * self._cost_limit if has_fields else 0
        self.runs: dict[ModelVariant, int] = {}
        self.pairs: dict[ModelVariant, int] = {}
        self.spent = 0.0

    def add_runs(
        self, level: ModelVariant, up_to: int, share: float, at_least: int = 1, as_pairs: bool = False
    ) -> None:
        """Raise a level's number of runs, or of pairs, towards `up_to`, for at most a share of the unspent cost.

        Nothing is added unless the level can then have `at_least` of them.
        """
        cost = self._cost_of(level)
        if cost is None:
            return
        counts = self.pairs if as_pairs else self.runs
        unit_cost = cost.pair if as_pairs else cost.run
        setup = 0 if level in self.runs or level in self.pairs else cost.setup
        available = share * (self._cost_limit - self.spent - self._kept_for_fields) - setup
        old_count = counts.get(level, 0)
        new_count = min(up_to, old_count + int(available // unit_cost))
        if new_count >= max(at_least, old_count + 1):
            counts[level] = new_count
            self.spent += setup + (new_count - old_count) * unit_cost

    def added_cost(self, runs: dict[ModelVariant, int]) -> float:
        """Return what it costs to raise some levels' numbers of runs to these, or infinity if one cannot be solved."""
        total = 0.0
        for level, count in runs.items():
            cost = self._cost_of(level)
            if cost is None:
                return math.inf
            total += (count - self.runs[level]) * cost.run if level in self.runs else cost.setup + count * cost.run
        return total

    def allow(self, for_meshes: float, for_fields: float) -> None:
        """Raise the cost limit, if need be, so that so much can be spent on the meshes and so much on the pairs."""
        self._kept_for_fields = max(self._kept_for_fields, for_fields)
        self._cost_limit = max(self._cost_limit, for_meshes + self._kept_for_fields)

    def add_all_or_none(self, runs: dict[ModelVariant, int]) -> bool:
        """Raise some levels' numbers of runs to these if all of that can be afforded, and return whether it could."""
        cost = self.added_cost(runs)
        if self.spent + cost + self._kept_for_fields > self._cost_limit:
            return False
        self.runs |= runs
        self.spent += cost
        return True

    def add_pilot(self, runs: int) -> None:
        """Schedule the few runs that show whether the model's own cells converge, or quadratic ones are needed."""
        self.add_runs(OWN_CELLS[0], up_to=min(runs, FEWEST_RUNS + 1), share=1, at_least=FEWEST_RUNS)
        if self.runs:
            self.add_runs(QUADRATIC_CELLS[0], up_to=_PILOT_RUNS, share=0.5)
            self.add_runs(OWN_CELLS[1], up_to=1, share=0.9)
            self.add_runs(OWN_CELLS[1], up_to=_PILOT_RUNS, share=0.3)

    def add_refinement_sequence(self, runs: int, quadratic: bool) -> bool:
        """Schedule up to `runs` runs on each level of a refinement sequence, and return whether it is quadratic.

        It is quadratic if that is asked for and enough quadratic runs can be afforded.
        """
        if quadratic:
            self.add_runs(QUADRATIC_CELLS[0], up_to=min(runs, FEWEST_RUNS + 1), share=1, at_least=FEWEST_RUNS)
            quadratic = self.runs[QUADRATIC_CELLS[0]] >= FEWEST_RUNS
        first, second, third = QUADRATIC_CELLS if quadratic else OWN_CELLS
        if first not in self.runs:
            return quadratic
        # One run on each level that the order needs comes before more runs on any of them.
        self.add_runs(second, up_to=1, share=0.8)
        if quadratic and second in self.runs:
            self.add_runs(third, up_to=1, share=0.8)
        self.add_runs(first, up_to=runs, share=1)
        self.add_runs(second, up_to=self.runs[first], share=0.6)
        self.add_runs(third, up_to=min(FEWEST_RUNS, self.runs.get(second, 0)), share=0.15)
        return quadratic

    def add_field_pairs(self, runs: int, finer_levels: list[ModelVariant]) -> None:
        """Schedule pairs of runs on the study's own mesh, and fewer on the first two of the finer levels."""
        self._kept_for_fields = 0
        self.add_runs(UNCHANGED_MODEL, up_to=runs, share=1, at_least=FEWEST_RUNS, as_pairs=True)
        share = 0.4 if finer_levels else 0.6
        self.add_runs(UNCHANGED_MODEL, up_to=_PAIRS_PER_RUN * runs, share=share, at_least=FEWEST_RUNS, as_pairs=True)
        coarser_pairs = self.pairs.get(UNCHANGED_MODEL, 0)
        for level in finer_levels[:2]:
            up_to = min(coarser_pairs, self.runs.get(level, 0))
            self.add_runs(level, up_to=up_to, share=0.5, at_least=FEWEST_RUNS + 1, as_pairs=True)
            coarser_pairs = self.pairs.get(level, 0)

    def entries(self) -> Iterator[LevelRuns]:
        """Yield the numbers of runs and of pairs that have been scheduled on each level."""
        for level in dict.fromkeys([*self.runs, *self.pairs]):
            yield LevelRuns(level=level, runs=self.runs.get(level, 0), pairs=self.pairs.get(level, 0))
