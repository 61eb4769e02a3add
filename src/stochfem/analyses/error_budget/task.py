"""The task `budget`: how the mesh and the truncation of the fields change each output."""

from typing import ClassVar

from stochfem.analyses.context import UNCHANGED_MODEL, Context, ModelVariant
from stochfem.analyses.error_budget.convergence import needs_quadratic
from stochfem.analyses.error_budget.costs import buy_the_rest, purse_with_pilot
from stochfem.analyses.error_budget.records import Measured, Shifts
from stochfem.analyses.error_budget.runs import BudgetRuns
from stochfem.analyses.error_budget.schedule import FEWEST, FLOOR, QUADRATIC, Order, Schedule
from stochfem.analyses.error_budget.sequences import Ladders
from stochfem.analyses.interface import Need, ScheduledTask
from stochfem.core.errors import InputError
from stochfem.core.records import Record


def _solve(source: BudgetRuns, orders: list[Order], share: slice = slice(None)) -> None:
    for order in orders:
        source.runs(order.level, order.runs, share)
        source.pairs(order.level, order.pairs, share)
        source.context.release(order.level)


def _as_asked(source: BudgetRuns, runs: int, finer_models: int) -> Schedule:
    """The study's own finer models, whatever they cost."""
    orders = [Order(level=ModelVariant(override=i), runs=runs) for i in range(finer_models)]
    components = {order.level.name: source.components(order.level) for order in orders}
    if source.context.problem.fields:
        orders.append(Order(level=UNCHANGED_MODEL, pairs=runs))
    return Schedule(orders=orders, components=components)


def _is_sound(source: BudgetRuns, level: ModelVariant) -> bool:
    """A finer mesh may lose a point that lay on a curved boundary."""
    try:
        return source.context.variant(level).model is not None
    except InputError as refusal:
        print(f"{level.name} cannot be built: {refusal}")
        return False


def _within_allowance(source: BudgetRuns, runs: int) -> Schedule:
    purse, quadratic = purse_with_pilot(source.context.problem, len(source.context.design().x), runs), False
    sound = [order for order in purse.orders() if _is_sound(source, order.level)]
    components = {order.level.name: source.components(order.level) for order in sound}
    if any(order.level == QUADRATIC[0] for order in sound):
        pilot = Ladders(source, Schedule(orders=sound, components=components))
        ladders = [(pilot.ladder(name, False), pilot.ladder(name, True)) for name in source.base.outputs]
        quadratic = any(needs_quadratic(own, other[1]) for own, other in ladders if min(len(own), len(other)) > 1)
        quadratic = quadratic or any(map(source.converges_irregularly, source.base.outputs))
    quadratic = buy_the_rest(source.context.problem, purse, runs, quadratic)
    orders = [order for order in purse.orders() if _is_sound(source, order.level)]
    components |= {order.level.name: source.components(order.level) for order in orders}
    # Little work is done at once, while the meshes are at hand.
    if purse.spent < FLOOR / 3:
        _solve(source, orders)
    bounded = list(filter(source.is_sure_to_converge, source.base.outputs))
    return Schedule(orders=orders, quadratic=quadratic, bounded=bounded, components=components)


class BudgetTask(ScheduledTask):
    """It solves some of the design's points again, on finer meshes and with the truncated part of the fields."""

    name: ClassVar[str] = "budget"
    needs: ClassVar[tuple[Need, ...]] = (Need.SAMPLED_RUNS, Need.MODEL, Need.FINER_MODELS)
    label: ClassVar[str] = "error budget"
    resources: ClassVar[str] = "error_budget"
    result_type: ClassVar[type[Record]] = Measured
    schedule_type: ClassVar[type[Record]] = Schedule

    finer_models: int | None
    """How many finer models the study lists. With None, the budget chooses finer meshes within its cost limit."""

    def schedule(self, context: Context) -> Schedule:
        """Return the runs to make: those that the study asks for, or else as many as the cost limit allows."""
        source = BudgetRuns(context)
        runs = min(self.runs, len(source.x))
        if runs < FEWEST:
            return Schedule(orders=[])
        if self.finer_models is None:
            return _within_allowance(source, runs)
        return _as_asked(source, runs, self.finer_models)

    def solve_share(self, context: Context, share: slice) -> None:
        """Solve this share of the points on each model in the schedule."""
        _solve(BudgetRuns(context), context.earlier(Schedule).orders, share)

    def compute(self, context: Context) -> Measured:
        """Return how the finer meshes and the fields' truncated parts have changed each output."""
        schedule = context.earlier(Schedule)
        if not schedule.orders:
            return Measured()
        source = BudgetRuns(context)
        sequences = Ladders(source, schedule)
        troubles = sequences.troubles()
        changes_nothing = bool(self.finer_models) and sequences.changes_nothing()
        if changes_nothing:
            troubles.append("the overrides under 'finer' change no output")
        variation = source.luck(sum(order.pairs for order in schedule.orders if order.level == UNCHANGED_MODEL))
        outputs = {}
        for name in source.base.outputs:
            mesh = None if changes_nothing else sequences.mesh(name)
            outputs[name] = Shifts(mesh=mesh, field=sequences.field(name, variation.get(name, 1)))
        return Measured(outputs=outputs, runs=sum(order.solves for order in schedule.orders), troubles=troubles)
