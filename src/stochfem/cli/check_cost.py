"""The estimate of a study's runs and time that `stochfem check` prints."""

from stochfem.analyses.error_budget.analysis import ErrorBudgetAnalysis
from stochfem.core.number_format import format_duration
from stochfem.core.processes import available_cores
from stochfem.numerics.probability.joint import Joint
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import Case


def cost_line(case: Case, problem: BuiltProblem, joint: Joint, run_seconds: float) -> str:
    """Return the line with the number of a case's runs and their time, given the seconds of one run."""
    study = case.study
    cores = max(1, available_cores() // study.model.traits.threads)
    further = study.validation.size + sum(analysis.estimated_runs(joint) for analysis in study.analyses())
    least = study.design.count(joint.size) + further
    most = study.design.count(joint.size, largest=True) + further
    budget_runs, budget_seconds = ErrorBudgetAnalysis(study, study.setup()).estimated_cost(problem, run_seconds)
    runs = f"{least:,} runs, growing to {most:,} at most" if most > least else f"{least:,} runs"
    if budget_runs:
        runs += f", and about {budget_runs:,} for the error budget"
    total = format_duration((most * run_seconds + budget_seconds) / cores)
    return f"  {case.name}: {runs}; {'up to' if most > least else 'about'} {total} of solves, {cores} at a time"
