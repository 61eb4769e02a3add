"""The one table of analyses. The study's schema, the planning, the rules, the summary and the report go through it."""

from typing import TYPE_CHECKING, Any

from stochfem.analyses.assumptions.analysis import AssumptionsAnalysis
from stochfem.analyses.data_error.analysis import DataErrorAnalysis
from stochfem.analyses.error_budget.analysis import ErrorBudgetAnalysis
from stochfem.analyses.growth import DesignGrowth
from stochfem.analyses.interface import Analysis, Task, Work
from stochfem.analyses.reliability.analysis import ReliabilityAnalysis
from stochfem.analyses.sensitivity.analysis import SensitivityAnalysis
from stochfem.analyses.statistics.analysis import StatisticsAnalysis
from stochfem.analyses.summary import Summary
from stochfem.analyses.updating.analysis import UpdatingAnalysis

# Each finds the answers of those above it in the summary.
ANALYSES: list[type[Analysis[Any]]] = [
    StatisticsAnalysis,
    SensitivityAnalysis,
    ReliabilityAnalysis,
    DataErrorAnalysis,
    ErrorBudgetAnalysis,
    AssumptionsAnalysis,
    UpdatingAnalysis,
]

WORK_TYPES: dict[str, type[Work]] = {DesignGrowth.name: DesignGrowth}
WORK_TYPES |= {work_type.name: work_type for analysis in ANALYSES for work_type in analysis.work_types}
TASK_TYPES = [work_type for work_type in WORK_TYPES.values() if issubclass(work_type, Task)]

if TYPE_CHECKING:
    # A type checker cannot follow bases from a table. It is told of the keys that are read outside their analysis.
    from stochfem.analyses.assumptions.analysis import AssumptionKeys
    from stochfem.analyses.error_budget.keys import ErrorBudgetKeys
    from stochfem.analyses.reliability.keys import ReliabilityKeys
    from stochfem.analyses.statistics.records import NarxSummary
    from stochfem.analyses.updating.keys import UpdatingKeys
    from stochfem.analyses.updating.records import UpdatedSummary

    class AnalysisKeys(ReliabilityKeys, ErrorBudgetKeys, AssumptionKeys, UpdatingKeys): ...

    class WholeSummary(NarxSummary, UpdatedSummary, Summary): ...

else:

    class AnalysisKeys(*[analysis.keys_type for analysis in reversed(ANALYSES)]):
        """The keys that the analyses add to the top level of a study file."""

    class WholeSummary(*[analysis.summary_keys for analysis in reversed(ANALYSES) if analysis.summary_keys], Summary):
        """Every answer of one case. A number that is not defined is null."""
