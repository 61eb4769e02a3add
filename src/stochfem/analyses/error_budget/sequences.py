"""The error budget's runs, arranged by level and turned into what each source does."""

import numpy as np

from stochfem.analyses.context import UNCHANGED_MODEL, ModelVariant
from stochfem.analyses.error_budget.convergence import extrapolated
from stochfem.analyses.error_budget.records import MeshShift, Shift
from stochfem.analyses.error_budget.remainders import field_shift
from stochfem.analyses.error_budget.runs import BudgetRuns
from stochfem.analyses.error_budget.schedule import FEWEST, Schedule
from stochfem.core.arrays import Array
from stochfem.models.protocols import Refinable
from stochfem.models.runs import Runs


class Ladders:
    """The runs of a schedule, as arrays (runs, components) at the nodes of the mesh as written."""

    def __init__(self, source: BudgetRuns, planned: Schedule) -> None:
        self._source, self._planned = source, planned
        self.runs = {order.level: source.runs(order.level, order.runs) for order in planned.orders if order.runs}
        self.pairs = {order.level: source.pairs(order.level, order.pairs) for order in planned.orders if order.pairs}

    def _values(self, runs: Runs, level: ModelVariant, name: str) -> Array:
        """NaN for a failed run, and for a vector whose components cannot be matched."""
        shape = len(runs), self._source.base.outputs[name][0].size
        values = runs.outputs.get(name, np.zeros(len(runs))).reshape(len(runs), -1)
        if runs.good.any() and (chosen := self._planned.components.get(level.name, {}).get(name)) is not None:
            values = values[:, chosen.astype(int)]
        return values if values.shape == shape and runs.good.any() else np.full(shape, np.nan)

    def base(self, name: str) -> Array:
        return self._values(self._source.base, UNCHANGED_MODEL, name)

    def ladder(self, name: str, quadratic: bool) -> list[Array]:
        """The runs as written, and then on each finer mesh, as far as each point has a result."""
        levels = [level for level in self.runs if level.quadratic == quadratic]
        rungs = [self._values(self.runs[level], level, name) for level in levels]
        rungs = [self.base(name), *rungs[: next((i for i, rung in enumerate(rungs) if np.isnan(rung).all()), None)]]
        return _without_failures(rungs)

    def mesh(self, name: str) -> MeshShift | None:
        own, (base, *quadratic) = self.ladder(name, False), self.ladder(name, True)
        # Where many runs fail, the others are no fair sample.
        if len(own) < 2 or len(own[1]) < max(FEWEST, 0.9 * len(next(iter(self.runs.values())))):
            return None
        other = [base, *quadratic] if self._planned.quadratic and quadratic and len(quadratic[0]) >= FEWEST else []
        is_rough = self._source.converges_irregularly(name)
        return extrapolated(own, other, is_rough, may_diverge=name not in self._planned.bounded)

    def field(self, name: str, luck: float) -> Shift | None:
        """Each rung holds a run as written beside its pair."""
        rungs = []
        for level in sorted(self.pairs, key=lambda level: (level.quadratic, level.refinements)):
            pairs = self._values(self.pairs[level], level, name)
            base = self.base(name) if level == UNCHANGED_MODEL else self._values(self.runs[level], level, name)
            rungs.append(np.stack([base[self._source.rows(len(pairs) // 2)], pairs[::2], pairs[1::2]], axis=1))
        kept = _without_failures(rungs) if rungs else []
        # Where many runs fail with the whole field, the others are no fair sample.
        if not kept or len(kept[0]) < max(FEWEST, 0.9 * len(rungs[0])):
            return None
        kept = [rung for rung in kept if len(rung) >= FEWEST]
        pairs_of = [rung[:, 1:].swapaxes(0, 1) for rung in kept]
        return field_shift(
            [rung[:, 0] for rung in kept], pairs_of, isinstance(self._source.context.spec, Refinable), luck
        )

    def _unmatched(self) -> list[str]:
        """Return a sentence for each output whose values on a finer model cannot be paired with the study's own."""
        if not self.runs:
            return []
        # Without its first level there is no estimate at all; a later one only improves it.
        level, runs = next(iter(self.runs.items()))
        own = self._source.base.usual_lengths()
        return [
            f"{name} has {own[name]:,} values, and {length:,} on the finer model, so its mesh error is not measured; "
            "let every model give it at the same places"
            for name, length in runs.usual_lengths().items()
            if np.isnan(self._values(runs, level, name)).all()
        ]

    def troubles(self) -> list[str]:
        """Return the reasons why runs that were meant to measure a source of error did not."""
        found = self._unmatched()
        for what, solved in (("on a finer model", self.runs), ("with the whole field", self.pairs)):
            if reasons := [reason for runs in solved.values() for reason in runs.failures.values()]:
                found.append(f"{len(reasons)} of {sum(map(len, solved.values()))} runs {what} failed ({reasons[0]})")
        return found

    def changes_nothing(self) -> bool:
        """As when the model does not use the constant that an override sets."""
        ladders = [self.ladder(name, False) for name in self._source.base.outputs]
        steps = [rung - ladder[0][: len(rung)] for ladder in ladders for rung in ladder[1:]]
        return bool(steps) and not any(step.any() for step in steps)


def _without_failures(rungs: list[Array]) -> list[Array]:
    """The points that get the furthest come first, so that each rung has the first points of the one before."""
    depth = np.zeros(len(rungs[0]), dtype=int)
    for level, rung in enumerate(rungs):
        depth[: len(rung)] += (depth[: len(rung)] == level) & np.isfinite(rung).reshape(len(rung), -1).all(axis=1)
    order = np.argsort(-depth, kind="stable")
    return [rung[order[: np.sum(depth > level)]] for level, rung in enumerate(rungs) if level < max(1, depth.max())]
