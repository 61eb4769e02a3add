"""The analysis of what a case's answers take to be true."""

from typing import Annotated

from pydantic import AfterValidator, Field

from stochfem.analyses.assumptions.bounds_task import BoundsAtFailureTask
from stochfem.analyses.assumptions.doubts import with_doubts
from stochfem.analyses.assumptions.event_doubts import event_cautions, with_event_doubts
from stochfem.analyses.assumptions.mixing import with_mixing_errors
from stochfem.analyses.assumptions.task import SOLVES_PER_EVENT, Breaches, TheoryAtFailureTask
from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import Analysis, ReportPart, Task
from stochfem.analyses.reliability.keys import ReliabilityKeys
from stochfem.analyses.reliability.records import EventModes
from stochfem.analyses.summary import Output, StatedAssumption, Summary, System
from stochfem.analyses.verdict import unmeasured_sources
from stochfem.core.assumptions import ASSUMPTION_BY_CODE, Unchecked
from stochfem.core.cautions import Cause
from stochfem.core.errors import InputError, suggest
from stochfem.core.schema_blocks import Section, Text, one_or_more
from stochfem.models.kinds import supports
from stochfem.models.protocols import ChecksTheory, HasRunTable, takes_own_mesh
from stochfem.numerics.probability.joint import Joint


def _require_assumption_code(code: str) -> str:
    """Return the code, or raise an InputError if it is not that of a caution on an assumption."""
    if code in ASSUMPTION_BY_CODE or code == Cause.FAMILY_DECIDES.code:
        return code
    if code.upper() in Cause.__members__:
        raise InputError(f"'{code}' is not a caution on an assumption, so there is nothing to accept; remove it")
    raise InputError(f"'{code}' is not the code of a caution on an assumption; {suggest(code, ASSUMPTION_BY_CODE)}")


_Code = Annotated[Text, AfterValidator(_require_assumption_code)]


class AssumptionKeys(Section):
    """The key by which a study answers a caution on an assumption."""

    accept: Annotated[list[_Code], one_or_more(str)] = Field(default_factory=list)
    """The codes of cautions whose cause is intended or harmless. They then put no answer in doubt."""


class AssumptionsAnalysis(Analysis[AssumptionKeys]):
    """The analysis that doubts each answer whose assumptions are broken, and lists those that are not checked.

    It follows all the analyses of the prior, since they raise cautions and the error budget removes some.
    """

    keys_type = AssumptionKeys
    work_types = (TheoryAtFailureTask, BoundsAtFailureTask)

    def _events(self) -> list[EventModes]:
        """Return each failure mode and each system of the study."""
        # The keys are those of the whole study.
        assert isinstance(self.keys, ReliabilityKeys)
        return self.keys.events()

    def tasks(self) -> list[Task]:
        """Return the tasks that check the model's theory and the fields' bounds where the events happen."""
        events = self._events()
        tasks: list[Task] = []
        if events and supports(self.setup.model, ChecksTheory):
            tasks.append(TheoryAtFailureTask(events=events))
        if events and self.setup.has_observations and not isinstance(self.setup.model, HasRunTable):
            tasks.append(BoundsAtFailureTask(events=events))
        return tasks

    def estimated_runs(self, joint: Joint) -> int:
        """Return the usual number of solves of the checks of the theory."""
        return SOLVES_PER_EVENT * len(self._events()) if supports(self.setup.model, ChecksTheory) else 0

    def _unchecked(self, summary: Summary) -> list[Unchecked]:
        """Return the assumptions that this study relies on and that no run can check."""
        setup = self.setup
        assumptions = [
            *setup.model.unchecked_assumptions(),
            Unchecked.CONSISTENT_UNITS,
            Unchecked.EXACT_MODEL,
            Unchecked.STATED_DISTRIBUTIONS,
        ]
        is_measured = all("mesh" not in unmeasured_sources(output) for output in summary.outputs.values())
        if takes_own_mesh(setup.model) and is_measured and not setup.finer_models:
            assumptions[assumptions.index(Unchecked.CONVERGED_SOLVER)] = Unchecked.CONVERGED_STEPS
        if setup.has_correlation or "gaussian" in setup.copula_families:
            assumptions.append(Unchecked.GAUSSIAN_COPULA)
        if set(setup.copula_families) - {"gaussian"}:
            assumptions.append(Unchecked.STATED_COPULAS)
        if setup.fields:
            assumptions.append(Unchecked.STATIONARY_FIELD)
        assumptions.append(Unchecked.RUNS_SHOW_THE_RESPONSE)
        # A user's own model is never run unasked, so nothing checks its surrogate beyond the design.
        is_never_probed = setup.model.traits.is_external or isinstance(setup.model, HasRunTable)
        subjects: list[Output | System] = [*summary.outputs.values(), *summary.systems.values()]
        for subject in subjects:
            for event in subject.probabilities:
                if event.using == "surrogate" and is_never_probed:
                    assumptions.append(Unchecked.NO_UNSEEN_MODE)
                elif event.using == "surrogate" or event.method != "mc":
                    assumptions.append(Unchecked.NO_HIDDEN_MODE)
        return list(dict.fromkeys(assumptions))

    def summarise(self, summary: Summary, findings: Findings) -> Summary:
        """Return the summary with its assumptions listed, and with the doubts from those that are broken."""
        breaches = [breach for result in findings.all(Breaches) for breach in result.breaches]
        mixing_errors = [error for result in findings.all(Breaches) for error in result.mixing_errors]
        summary = with_mixing_errors(summary, mixing_errors)
        accepted = [caution for caution in summary.cautions if caution.code in self.keys.accept]
        summary = summary.replaced(cautions=[caution for caution in summary.cautions if caution not in accepted])
        on_events = event_cautions(summary, breaches)
        unlisted_codes = set(self.keys.accept) - {caution.code for caution in accepted}
        accepted += [caution for caution in on_events if caution.code in unlisted_codes]
        stated = [StatedAssumption(code=caution.code, text=caution.text, accepted=True) for caution in accepted]
        stated += [
            StatedAssumption(code=assumption.code, text=assumption.value) for assumption in self._unchecked(summary)
        ]
        summary = summary.with_cautions(caution for caution in on_events if caution.code not in self.keys.accept)
        summary = with_event_doubts(summary, breaches, self.keys.accept)
        return with_doubts(summary.replaced(assumptions=stated))

    def report(self, summary: Summary, findings: Findings) -> ReportPart:
        """Return nothing, since the report lists the summary's assumptions directly below its answers."""
        return ReportPart()
