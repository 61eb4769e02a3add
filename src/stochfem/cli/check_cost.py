"""What `stochfem check` says that a study will cost."""

from stochfem.core.number_format import duration
from stochfem.core.processes import available_cores
from stochfem.pipeline.stages.pricing import buy_the_rest, purse_with_pilot
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import Case
from stochfem.study.schema import Study


def _further_runs(study: Study, variables: int, groups: int) -> int:
    """About how many runs the analyses on the model itself take."""
    runs = study.sensitivity.rounded * (groups + 2) if study.sensitivity else 0
    runs += sum(min(entry.max_runs, 60) for entry in study.reliability if "active" in entry.methods)
    for entry in (entry for entry in study.reliability if "model" in entry.using):
        samples, count = entry.samples or 10_000, len(entry.modes)
        costs = {"mc": samples, "subset": 4 * samples, "importance": count * samples, "sorm": count * variables**2}
        if {"form", "sorm", "importance"} & set(entry.methods):
            runs += count * 20 * (variables + 1)
        runs += sum(costs.get(method, 0) for method in entry.methods)
    return runs


def _budget_cost(case: Case, problem: BuiltProblem, seconds: float) -> tuple[int, float]:
    """Its runs, and their seconds. A finer model of the user's own is taken to cost eight times the one before."""
    study = case.study
    if not study.has_budget_runs or not study.error_budget:
        return 0, 0.0
    size = study.error_budget.runs if study.design.level else study.design.size
    runs = min(size, study.error_budget.runs)
    if study.has_own_budget:
        paired, levels = 2 * runs if study.fields else 0, range(1, len(case.finer) + 1)
        return paired + runs * len(levels), seconds * (paired + runs * sum(8**level for level in levels))
    purse = purse_with_pilot(problem, size, runs)
    buy_the_rest(problem, purse, runs, quadratic=False)
    return sum(order.solves for order in purse.orders()), purse.spent


def cost_line(case: Case, problem: BuiltProblem, variables: int, groups: int, seconds: float) -> str:
    """`seconds` are those of one run."""
    budget = _budget_cost(case, problem, seconds)
    study, cores = case.study, max(1, available_cores() // case.study.model.traits.threads)
    extra = study.validation.size + _further_runs(study, variables, groups)
    least, most = (study.design.count(variables, largest) + extra for largest in (False, True))
    runs = f"{least:,} runs, growing to {most:,} at most" if most > least else f"{least:,} runs"
    total = duration((most * seconds + budget[1]) / cores)
    if budget[0]:
        runs += f", and about {budget[0]:,} for the error budget"
    return f"  {case.name}: {runs}; {'up to' if most > least else 'about'} {total} of solves, {cores} at a time"
