"""What is known of the errors of a case's mesh and fields, from which its moments and probabilities are corrected."""

from dataclasses import dataclass

from stochfem.analyses.data_error.records import DataErrors
from stochfem.analyses.error_budget.bounds import apply_strict_bounds
from stochfem.analyses.error_budget.moment_budget import ErrorSources
from stochfem.analyses.error_budget.records import MeasuredChanges
from stochfem.analyses.findings import Findings
from stochfem.analyses.interface import Setup
from stochfem.analyses.reliability.result import OutputReliability
from stochfem.analyses.statistics.records import CaseAnswers


@dataclass(frozen=True)
class Evidence:
    """The statistics of a case, with what its error budget measured and the sources of error that its model has."""

    answers: CaseAnswers
    measured: MeasuredChanges
    sources: ErrorSources


def _with_unresolved_shares(measured: MeasuredChanges, shares: dict[str, float]) -> MeasuredChanges:
    """Return the measured changes with each mesh error uncertain by the share that jumps within the cells can add."""
    outputs = dict(measured.outputs)
    for name, changes in measured.outputs.items():
        mesh = changes.mesh
        if mesh and name in shares:
            alternatives = [*mesh.alternatives, mesh.changes + shares[name] * mesh.base]
            outputs[name] = changes.replaced(mesh=mesh.replaced(alternatives=alternatives))
    return measured.replaced(outputs=outputs)


def _without_mesh_changes(measured: MeasuredChanges, names: list[str]) -> MeasuredChanges:
    """Return the measured changes with the mesh error of these outputs as not measured."""
    outputs = {name: changes.replaced(mesh=None) for name, changes in measured.outputs.items() if name in names}
    return measured.replaced(outputs=measured.outputs | outputs)


def data_errors_of(findings: Findings) -> DataErrors:
    """Return the ranges that few data give the answers. They are empty if no input is fitted to data."""
    errors = next(iter(findings.all(DataErrors)), DataErrors())
    # Active learning knows its events better than the design's chaos does, so its ranges come first.
    learnt = [event for result in findings.all(OutputReliability) for event in result.data_ranges]
    return errors.replaced(events=[*learnt, *errors.events])


def evidence_of(findings: Findings, setup: Setup) -> Evidence:
    """Return the statistics and the measured errors. Strict bounds stand in for a finer mesh that was not solved."""
    answers = findings.one(CaseAnswers)
    measured = next(iter(findings.all(MeasuredChanges)), MeasuredChanges())
    sources = ErrorSources(mesh=bool(setup.finer_models) or not setup.model.traits.is_exact, field=bool(setup.fields))
    measured = apply_strict_bounds(measured, findings.review, answers, sources.field)
    measured = _without_mesh_changes(measured, findings.review.erratic_outputs)
    return Evidence(answers, _with_unresolved_shares(measured, findings.review.unresolved_shares), sources)
