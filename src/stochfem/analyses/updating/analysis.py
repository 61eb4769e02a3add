"""The analysis that updates the inputs, the outputs and the failure probabilities by measurements."""

from collections.abc import Mapping

from stochfem.analyses.assumptions.analysis import AssumptionKeys
from stochfem.analyses.assumptions.task import Breaches
from stochfem.analyses.error_budget.evidence import evidence_of
from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import Analysis, ReportPart, Task
from stochfem.analyses.reliability.keys import ReliabilityKeys
from stochfem.analyses.statistics.analysis import StatisticsKeys
from stochfem.analyses.summary import StatedAssumption, Summary
from stochfem.analyses.updating.judging import Judgement
from stochfem.analyses.updating.keys import UpdatingKeys
from stochfem.analyses.updating.measurements import Measurement, readings_of
from stochfem.analyses.updating.records import Posterior, UpdatedSummary
from stochfem.analyses.updating.report_part import DETAILS_SECTION, report_part
from stochfem.analyses.updating.study_checks import check_measurements, distinct_given
from stochfem.analyses.updating.task import Updating, UpdatingOnTableTask, UpdatingTask
from stochfem.core.assumptions import ASSUMPTION_BY_CODE
from stochfem.core.errors import within
from stochfem.models.protocols import HasRunTable
from stochfem.numerics.probability.joint import Joint

# About how many runs confirm the posterior, and how many more each event and each set of given values takes.
_USUAL_RUNS = 20
_RUNS_PER_EVENT = 10
_RUNS_PER_GIVEN = 5


class UpdatingAnalysis(Analysis[UpdatingKeys]):
    """The posterior of the inputs, with the predictions and the probabilities that follow from it."""

    keys_type = UpdatingKeys
    summary_keys = UpdatedSummary
    work_types = (UpdatingTask, Updating, UpdatingOnTableTask)
    report_sections = (DETAILS_SECTION,)

    @property
    def _measurements(self) -> list[Measurement]:
        """The study's measurements as the tasks hold them. The list is empty if the study does not update."""
        return [entry.for_task(self.setup.constants) for entry in self.keys.measurements]

    def check(self) -> None:
        """Raise an InputError if a measurement contradicts the rest of the study."""
        if self.keys.updating:
            with within("updating"):
                check_measurements(self._measurements, self.setup)

    def check_outputs(self, lengths: Mapping[str, int]) -> None:
        """Raise an InputError if the readings do not fit the number of their outputs' components."""
        readings_of(self._measurements, lengths)

    def tasks(self) -> list[Task]:
        """Return the task, if the study has measurements. A table cannot make runs, and so has no rounds."""
        spec = self.keys.updating
        if spec is None:
            return []
        assert isinstance(self.keys, ReliabilityKeys) and isinstance(self.keys, StatisticsKeys)
        measurements = self._measurements
        events = self.keys.events()
        quantiles = self.keys.quantiles
        systems = list(dict.fromkeys(entry.name for entry in self.keys.reliability if entry.join and entry.name))
        if isinstance(self.setup.model, HasRunTable):
            task = UpdatingOnTableTask(
                measurements=measurements, events=events, systems=systems, seed=spec.seed, quantiles=quantiles
            )
            return [task]
        updating = Updating(measurements=measurements, events=events, seed=spec.seed)
        return [UpdatingTask(updating=updating, max_runs=spec.max_runs, systems=systems, quantiles=quantiles)]

    def estimated_runs(self, joint: Joint) -> int:
        """Return the usual number of runs that updating adds to those of the design."""
        if self.keys.updating is None or isinstance(self.setup.model, HasRunTable):
            return 0
        assert isinstance(self.keys, ReliabilityKeys)
        runs = _USUAL_RUNS + _RUNS_PER_EVENT * len(self.keys.events())
        runs += _RUNS_PER_GIVEN * len(distinct_given(self._measurements))
        return min(runs, self.keys.updating.max_runs)

    def summarise(self, summary: Summary, findings: Findings) -> Summary:
        """Return the summary with the updated answers and their cautions."""
        posteriors = findings.all(Posterior)
        if not posteriors:
            return summary
        assert isinstance(self.keys, ReliabilityKeys) and isinstance(self.keys, AssumptionKeys)
        accept = self.keys.accept
        on_tables = self.keys.cautions_on_readings(self.setup.units)
        accepted = [StatedAssumption(code=c.code, text=c.text, accepted=True) for c in on_tables if c.code in accept]
        on_tables = [caution for caution in on_tables if caution.code not in accept]
        breaches = [breach for result in findings.all(Breaches) for breach in result.breaches]
        judgement = Judgement(
            posterior=posteriors[0],
            summary=summary,
            evidence=evidence_of(findings, self.setup),
            systems={entry.subject: entry.modes for entry in self.keys.reliability if entry.join},
            breaches=[breach for breach in breaches if breach.caution.code not in accept],
            table_codes=[caution.code for caution in on_tables if caution.code in ASSUMPTION_BY_CODE],
            data_inputs=self.setup.data_inputs,
        )
        # These cautions are about no output, so that they leave the verdicts on the prior as they are.
        cautions = [*on_tables, *posteriors[0].cautions, *judgement.cautions()]
        summary = summary.with_cautions(caution.replaced(about=None, affects=()) for caution in cautions)
        return summary.replaced(updated=judgement.updated(), assumptions=[*accepted, *summary.assumptions])

    def report(self, summary: Summary, findings: Findings) -> ReportPart:
        """Return the figures and tables of the updated answers."""
        return report_part(summary, findings, self.setup, self._measurements)
