"""Rules `schedule`, `solve_again` and `budget`: the errors of the mesh and of the cut fields."""

from pathlib import Path

import numpy as np

from stochfem.arrays import Array
from stochfem.budget.convergence import extrapolated, needs_quadratic
from stochfem.budget.records import Measured, MeshShift, Shift, Shifts
from stochfem.budget.remainders import field_shift
from stochfem.budget.schedule import FEWEST, FLOOR, QUADRATIC, WRITTEN, Level, Order, Schedule
from stochfem.errors import InputError
from stochfem.stages.levels import BudgetRuns
from stochfem.stages.pricing import buy_the_rest, purse_with_pilot
from stochfem.store.contents import BatchCounts
from stochfem.store.layout import BudgetFolder, PointsFile, share_of
from stochfem.store.runs import Runs


class _Reading:
    """The runs of a schedule, as arrays (runs, components) at the nodes of the mesh as written."""

    def __init__(self, source: BudgetRuns, planned: Schedule) -> None:
        self._source, self._planned = source, planned
        self.runs = {order.level: source.runs(order.level, order.runs) for order in planned.orders if order.runs}
        self.pairs = {order.level: source.pairs(order.level, order.pairs) for order in planned.orders if order.pairs}

    def _values(self, runs: Runs, level: Level, name: str) -> Array:
        """NaN for a failed run, and for a vector whose components cannot be matched."""
        shape = len(runs), self._source.base.outputs[name][0].size
        values = runs.outputs.get(name, np.zeros(len(runs))).reshape(len(runs), -1)
        if runs.good.any() and (chosen := self._planned.components.get(level.name, {}).get(name)) is not None:
            values = values[:, chosen.astype(int)]
        return values if values.shape == shape and runs.good.any() else np.full(shape, np.nan)

    def base(self, name: str) -> Array:
        return self._values(self._source.base, WRITTEN, name)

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
        is_rough = self._source.written.spec.model.is_rough(name)
        return extrapolated(own, other, is_rough, may_diverge=name not in self._planned.bounded)

    def field(self, name: str, luck: float) -> Shift | None:
        """Each rung holds a run as written beside its pair."""
        rungs = []
        for level in sorted(self.pairs, key=lambda level: (level.quadratic, level.halvings)):
            pairs = self._values(self.pairs[level], level, name)
            base = self.base(name) if level == WRITTEN else self._values(self.runs[level], level, name)
            rungs.append(np.stack([base[self._source.rows(len(pairs) // 2)], pairs[::2], pairs[1::2]], axis=1))
        kept = _without_failures(rungs) if rungs else []
        # Where many runs fail with the whole field, the others are no fair sample.
        if not kept or len(kept[0]) < max(FEWEST, 0.9 * len(rungs[0])):
            return None
        kept = [rung for rung in kept if len(rung) >= FEWEST]
        pairs_of = [rung[:, 1:].swapaxes(0, 1) for rung in kept]
        return field_shift([rung[:, 0] for rung in kept], pairs_of, self._source.written.spec.model.refinable, luck)

    def troubles(self) -> list[str]:
        found = []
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


def _solve(source: BudgetRuns, orders: list[Order], share: slice = slice(None)) -> None:
    for order in orders:
        source.runs(order.level, order.runs, share)
        source.pairs(order.level, order.pairs, share)
        source.forget(order.level)


def _as_asked(source: BudgetRuns, runs: int) -> Schedule:
    """The study's own finer models, whatever they cost."""
    orders = [Order(level=Level(override=i), runs=runs) for i in range(len(source.task.finer or []))]
    components = {order.level.name: source.components(order.level) for order in orders}
    if source.written.spec.fields:
        orders.append(Order(level=WRITTEN, pairs=runs))
    return Schedule(orders=orders, components=components)


def _is_sound(source: BudgetRuns, level: Level) -> bool:
    """A finer mesh may lose a point that lay on a curved boundary."""
    try:
        return source.problem(level).model is not None
    except InputError as refusal:
        print(f"{level.name} cannot be built: {refusal}")
        return False


def _within_allowance(source: BudgetRuns, runs: int) -> Schedule:
    purse, quadratic = purse_with_pilot(source.written, source.task.size, runs), False
    sound = [order for order in purse.orders() if _is_sound(source, order.level)]
    components = {order.level.name: source.components(order.level) for order in sound}
    if any(order.level == QUADRATIC[0] for order in sound):
        pilot = _Reading(source, Schedule(orders=sound, components=components))
        ladders = [(pilot.ladder(name, False), pilot.ladder(name, True)) for name in source.base.outputs]
        quadratic = any(needs_quadratic(own, other[1]) for own, other in ladders if min(len(own), len(other)) > 1)
        quadratic = quadratic or any(map(source.written.spec.model.is_rough, source.base.outputs))
    quadratic = buy_the_rest(source.written, purse, runs, quadratic)
    orders = [order for order in purse.orders() if _is_sound(source, order.level)]
    components |= {order.level.name: source.components(order.level) for order in orders}
    # Little work is done at once, while the meshes are at hand.
    if purse.spent < FLOOR / 3:
        _solve(source, orders)
    bounded = list(filter(source.written.model.is_bounded, source.base.outputs))
    return Schedule(orders=orders, quadratic=quadratic, bounded=bounded, components=components)


def schedule(path: Path, points_path: Path) -> None:
    source = BudgetRuns(folder := BudgetFolder(path.parent), PointsFile(points_path))
    runs = min(source.task.runs, len(source.x))
    if source.is_stopped or runs < FEWEST:
        folder.schedule.write(Schedule(orders=[]))
    else:
        folder.schedule.write((_within_allowance if source.task.finer is None else _as_asked)(source, runs))


def solve_again(path: Path, points_path: Path) -> None:
    source, share = (
        BudgetRuns(folder := BudgetFolder(path.parent), PointsFile(points_path)),
        share_of(path),
    )
    _solve(source, folder.schedule.read().orders, share)
    folder.receipt(share.start, share.step).write(BatchCounts(solved=source.solved, reused=0, failed=0))


def budget(path: Path, points_path: Path) -> None:
    source = BudgetRuns(folder := BudgetFolder(path.parent), PointsFile(points_path))
    if not (planned := folder.schedule.read()).orders:
        folder.result.write(Measured())
        return
    reading = _Reading(source, planned)
    troubles, is_idle = reading.troubles(), bool(source.task.finer) and reading.changes_nothing()
    luck = source.luck(sum(order.pairs for order in planned.orders if order.level == WRITTEN))
    if is_idle:
        troubles.append("the overrides under 'finer' change no output")
    outputs = {
        name: Shifts(mesh=None if is_idle else reading.mesh(name), field=reading.field(name, luck.get(name, 1)))
        for name in source.base.outputs
    }
    runs = sum(order.solves for order in planned.orders)
    folder.result.write(Measured(outputs=outputs, runs=runs, troubles=troubles))
