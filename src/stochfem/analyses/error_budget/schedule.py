"""Which runs the budget solves, for about the work of the design. Work is counted from the unknowns, never timed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pydantic import Field

from stochfem.analyses.context import UNCHANGED_MODEL, ModelVariant
from stochfem.core.records import Numbers, Record

# The least that may be spent, in seconds of a usual core.
FLOOR = 20.0
# A line through fewer runs has no useful interval.
FEWEST = 3
PILOT = 2
PAIRS_PER_RUN = 16


OWN_CELLS = [ModelVariant(refinements=count) for count in (1, 2, 3)]
QUADRATIC = [ModelVariant(refinements=count, quadratic=True) for count in (0, 1, 2)]


class Order(Record):
    """At a level: the first `runs` points as they are, and the first `pairs` with the fields' remainder both ways."""

    level: ModelVariant
    runs: int = 0
    pairs: int = 0

    @property
    def solves(self) -> int:
        return self.runs + 2 * self.pairs


class Schedule(Record):
    orders: list[Order]
    quadratic: bool = False
    """Whether the reference is that of quadratic cells."""
    bounded: list[str] = Field(default_factory=list)
    """The outputs that are sure to have a limit."""
    components: dict[str, dict[str, Numbers]] = Field(default_factory=dict)
    """By level and vector, its components at the nodes of the mesh as written."""


@dataclass(frozen=True)
class Price:
    """In seconds of a usual core: building a level, a run on it, and drawing a remainder there."""

    setup: float
    run: float
    remainder: float


class Purse:
    """`price` is None for a level that the model cannot have, or that would not fit in memory."""

    def __init__(self, price: Callable[[ModelVariant], Price | None], design_runs: int, has_fields: bool) -> None:
        self._price, written = price, price(UNCHANGED_MODEL)
        self.allowance = max(FLOOR, design_runs * written.run if written else 0)
        self._kept_for_fields = 0.35 * self.allowance if has_fields else 0
        self.runs: dict[ModelVariant, int] = {}
        self.pairs: dict[ModelVariant, int] = {}
        self.spent = 0.0

    def _buy(self, counts: dict[ModelVariant, int], level: ModelVariant, wanted: int, least: int, share: float) -> None:
        """Up to `wanted` in all, for at most this share of what is left. Nothing, unless `least` can be had."""
        if (price := self._price(level)) is None:
            return
        has, each = counts.get(level, 0), price.run if counts is self.runs else 2 * price.run + price.remainder
        setup = 0 if level in self.runs or level in self.pairs else price.setup
        left = share * (self.allowance - self.spent - self._kept_for_fields) - setup
        if (count := min(wanted, has + int(left // each))) >= max(least, has + 1):
            counts[level] = count
            self.spent += setup + (count - has) * each

    def buy_pilot(self, runs: int) -> None:
        """Enough to see whether the model's own cells converge."""
        self._buy(self.runs, OWN_CELLS[0], min(runs, FEWEST + 1), FEWEST, 1)
        if self.runs:
            self._buy(self.runs, QUADRATIC[0], PILOT, 1, 0.5)
            self._buy(self.runs, OWN_CELLS[1], 1, 1, 0.9)
            self._buy(self.runs, OWN_CELLS[1], PILOT, 1, 0.3)

    def buy_ladder(self, runs: int, quadratic: bool) -> bool:
        """Returns whether it is the quadratic one."""
        if quadratic:
            self._buy(self.runs, QUADRATIC[0], min(runs, FEWEST + 1), FEWEST, 1)
        quadratic = quadratic and self.runs[QUADRATIC[0]] >= FEWEST
        first, second, third = QUADRATIC if quadratic else OWN_CELLS
        if first in self.runs:
            self._buy(self.runs, second, 1, 1, 0.8)
            if quadratic and second in self.runs:
                self._buy(self.runs, third, 1, 1, 0.8)
            self._buy(self.runs, first, runs, 1, 1)
            self._buy(self.runs, second, self.runs[first], 1, 0.6)
            self._buy(self.runs, third, min(FEWEST, self.runs.get(second, 0)), 1, 0.15)
        return quadratic

    def buy_fields(self, runs: int, ladder: list[ModelVariant]) -> None:
        self._kept_for_fields = 0
        self._buy(self.pairs, UNCHANGED_MODEL, runs, FEWEST, 1)
        self._buy(self.pairs, UNCHANGED_MODEL, PAIRS_PER_RUN * runs, FEWEST, 0.4 if ladder else 0.6)
        wanted = self.pairs.get(UNCHANGED_MODEL, 0)
        for level in ladder[:2]:
            self._buy(self.pairs, level, min(wanted, self.runs.get(level, 0)), FEWEST + 1, 0.5)
            wanted = self.pairs.get(level, 0)

    def orders(self) -> Iterator[Order]:
        for level in dict.fromkeys([*self.runs, *self.pairs]):
            yield Order(level=level, runs=self.runs.get(level, 0), pairs=self.pairs.get(level, 0))
