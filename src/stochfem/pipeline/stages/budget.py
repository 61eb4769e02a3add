"""Rules `schedule`, `solve_again` and `budget`: the errors of the mesh and of the cut fields."""

from pathlib import Path

from stochfem.analyses.error_budget.convergence import needs_quadratic
from stochfem.analyses.error_budget.records import Measured, Shifts
from stochfem.analyses.error_budget.schedule import FEWEST, FLOOR, QUADRATIC, WRITTEN, Level, Order, Schedule
from stochfem.core.errors import InputError
from stochfem.pipeline.stages.ladders import Ladders
from stochfem.pipeline.stages.levels import BudgetRuns
from stochfem.pipeline.stages.pricing import buy_the_rest, purse_with_pilot
from stochfem.store.contents import BatchCounts, FailedRunList
from stochfem.store.layout import BudgetFolder, PointsFile, failed_runs_beside, share_of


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
        pilot = Ladders(source, Schedule(orders=sound, components=components))
        ladders = [(pilot.ladder(name, False), pilot.ladder(name, True)) for name in source.base.outputs]
        quadratic = any(needs_quadratic(own, other[1]) for own, other in ladders if min(len(own), len(other)) > 1)
        quadratic = quadratic or any(map(source.converges_irregularly, source.base.outputs))
    quadratic = buy_the_rest(source.written, purse, runs, quadratic)
    orders = [order for order in purse.orders() if _is_sound(source, order.level)]
    components |= {order.level.name: source.components(order.level) for order in orders}
    # Little work is done at once, while the meshes are at hand.
    if purse.spent < FLOOR / 3:
        _solve(source, orders)
    bounded = list(filter(source.is_sure_to_converge, source.base.outputs))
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
    reading = Ladders(source, planned)
    troubles, is_idle = reading.troubles(), bool(source.task.finer) and reading.changes_nothing()
    luck = source.luck(sum(order.pairs for order in planned.orders if order.level == WRITTEN))
    if is_idle:
        troubles.append("the overrides under 'finer' change no output")
    outputs = {
        name: Shifts(mesh=None if is_idle else reading.mesh(name), field=reading.field(name, luck.get(name, 1)))
        for name in source.base.outputs
    }
    runs = sum(order.solves for order in planned.orders)
    failed = {f"error budget ({name})": list(own.values()) for name, own in source.failed_runs.items()}
    failed_runs_beside(path).write(FailedRunList(runs=failed))
    folder.result.write(Measured(outputs=outputs, runs=runs, troubles=troubles))
