"""The summary of a system. The errors of its surrogates, its mesh and its fields are carried over from its modes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from stochfem.analyses.error_budget.evidence import Evidence
from stochfem.analyses.error_budget.probability_correction import BetaCorrection
from stochfem.analyses.error_budget.records import OutputChanges
from stochfem.analyses.reliability.cross_checks import (
    allow_for_dropped_runs,
    contradictions,
    fill_in_surrogate_interval,
    surrogate_doubts,
    untrusted_caution,
)
from stochfem.analyses.reliability.estimate import pf_from_beta
from stochfem.analyses.reliability.output_summary import output_corrections, summarise_events, summarise_output_events
from stochfem.analyses.reliability.quoted_probability import Corrections
from stochfem.analyses.reliability.records import Join, ReliabilityRecord
from stochfem.analyses.reliability.result import OutputReliability
from stochfem.analyses.statistics.cautions import poor_fit_caution
from stochfem.analyses.summary import ModeProbability, Output, System, is_constant
from stochfem.core.arrays import Array
from stochfem.core.cautions import Caution

# A mode that cannot give this share of a series system's probability does not matter to it.
_NEGLIGIBLE_SHARE = 0.02
# The beta that is assumed for a mode that no sample reaches.
_UNREACHED_BETA = 9.0
# The dependence between the modes, which is not known, may change a correction by this share.
_DEPENDENCE_ALLOWANCE = 0.2


def _finite_beta(record: ReliabilityRecord) -> float:
    """Return the record's beta. If it has none, return -9 for a pf of 1, and otherwise 9."""
    if record.beta is not None:
        return record.beta
    return -_UNREACHED_BETA if record.pf == 1 else _UNREACHED_BETA


def _beta_if_independent(join: Join, mode_betas: Array) -> float:
    """Return the beta that a system would have if its modes, with these betas, were independent."""
    sign = 1 if join == "any" else -1
    log_probabilities = scipy.special.log_ndtr(sign * np.clip(mode_betas, -30, 30))
    return float(sign * scipy.special.ndtri_exp(log_probabilities.sum()))


def _system_beta_change(join: Join, system_beta: float | None, mode_betas: Array, mode_changes: Array) -> float:
    """Return the change in a system's beta when the betas of its modes change by these amounts.

    It is exact for independent modes. For a parallel system it is scaled by the ratio of the true beta to that of
    independent modes, which makes it nearly right for identical modes too.
    """
    before = _beta_if_independent(join, mode_betas)
    after = _beta_if_independent(join, mode_betas + mode_changes)
    scale = 1.0
    if join == "all" and system_beta is not None and before > 1:
        scale = np.clip(system_beta / before, 0.3, 3)
    return float(scale * (after - before))


class _SystemResults:
    """A system's records beside those of its modes, from which the system's doubts and corrections are derived."""

    def __init__(self, results: Sequence[OutputReliability], outputs: Mapping[str, Output], evidence: Evidence) -> None:
        """Collect the records of all the `results` for one system, in their order."""
        self.join = results[0].join or "any"
        self.mode_outputs = [mode.output for mode in results[0].modes]
        self._records: list[ReliabilityRecord] = []
        # Beside each record of the system stand the records of its modes by the same method.
        self._mode_records: list[list[ReliabilityRecord]] = []
        for result in results:
            for i, record in enumerate(result.records):
                self._records.append(record)
                self._mode_records.append([mode.records[i] for mode in result.modes])
        self._outputs = outputs
        self._failed_share = evidence.answers.runs.failed_share
        self._mode_corrections = [output_corrections(name, outputs[name], evidence) for name in self.mode_outputs]

    def _mode_matters(self, record: ReliabilityRecord, name: str, mode_record: ReliabilityRecord) -> bool:
        """Return whether the mode of the named output may have a notable effect on the system's probability.

        Every mode of a parallel system may, and so may one whose surrogate is too poor to tell.
        """
        output = self._outputs[name]
        if self.join == "all" or poor_fit_caution(name, output) or is_constant(output):
            return True
        _, high = mode_record.surrogate_interval or (0, 0)
        return max(mode_record.pf or 0, high) >= _NEGLIGIBLE_SHARE * (record.pf or 0)

    def _surrogate_interval(self, beta: float, mode_records: list[ReliabilityRecord]) -> list[float]:
        """Return the interval of the system's pf when all its modes move to either end of their surrogate intervals."""
        mode_betas = np.array([_finite_beta(record) for record in mode_records])
        mode_intervals = []
        for record in mode_records:
            pf = pf_from_beta(_finite_beta(record))
            mode_intervals.append(record.surrogate_interval or (pf, pf))
        largest_betas = np.maximum(_UNREACHED_BETA, mode_betas)[:, None]
        end_betas = np.clip(-scipy.special.ndtri(np.array(mode_intervals)), -_UNREACHED_BETA, largest_betas)
        changes = [_system_beta_change(self.join, beta, mode_betas, betas - mode_betas) for betas in end_betas.T]
        return [pf_from_beta(beta + change) for change in changes]

    def _add_surrogate_errors(
        self, record: ReliabilityRecord, mode_records: list[ReliabilityRecord]
    ) -> ReliabilityRecord:
        """Return the system's record with the surrogate doubts of the modes that matter, and a surrogate interval."""
        completed_records = []
        for name, mode_record in zip(self.mode_outputs, mode_records, strict=True):
            completed = fill_in_surrogate_interval(self._outputs[name], mode_record)
            completed_records.append(completed)
            if self._mode_matters(record, name, completed):
                doubts = surrogate_doubts(self._outputs[name], completed)
                record = record.doubted(*(doubt.for_mode(name) for doubt in doubts))
        if record.beta is None:
            return record
        return record.replaced(surrogate_interval=self._surrogate_interval(record.beta, completed_records))

    def cross_checked_records(self) -> list[ReliabilityRecord]:
        """Return the system's records with the doubts from one another, from the surrogates and from dropped runs."""
        checked_records = []
        for record, mode_records in zip(self._records, self._mode_records, strict=True):
            checked = record.doubted(*contradictions(record, self._records))
            if record.using == "surrogate":
                checked = self._add_surrogate_errors(checked, mode_records)
            checked_records.append(allow_for_dropped_runs(checked, self._failed_share))
        return checked_records

    def _mode_records_behind(self, record: ReliabilityRecord) -> list[ReliabilityRecord]:
        """Return the record of each mode that was computed together with this record of the system."""
        keys = [(other.method, other.using, other.pf) for other in self._records]
        return self._mode_records[keys.index((record.method, record.using, record.pf))]

    def _beta_change(self, record: ReliabilityRecord) -> BetaCorrection | None:
        """Return the changes of the system's beta by the mesh and the fields, or None if no mode has a correction."""
        mode_records = self._mode_records_behind(record)
        pairs = zip(self._mode_corrections, mode_records, strict=True)
        changes = [corrections.beta_change(mode_record) for corrections, mode_record in pairs]
        if not any(changes):
            return None
        mode_betas = np.array([_finite_beta(mode_record) for mode_record in mode_records])
        mesh, field, half_widths = np.zeros((3, len(mode_records)))
        for i, change in enumerate(changes):
            if change is None:
                continue
            mesh[i] = change.mesh
            field[i] = change.field
            half_widths[i] = change.half_width
            if mode_records[i].beta is None:
                mode_betas[i] = change.uncorrected

        def system_change(mode_changes: Array) -> float:
            return _system_beta_change(self.join, record.beta, mode_betas, mode_changes)

        by_mesh = system_change(mesh)
        total = system_change(mesh + field)
        highest = system_change(mesh + field + half_widths)
        lowest = system_change(mesh + field - half_widths)
        dependence_error = _DEPENDENCE_ALLOWANCE * abs(total) if len(mode_records) > 1 else 0
        half_width = math.hypot(max(highest - total, total - lowest), dependence_error)
        uncorrected_beta = _beta_if_independent(self.join, mode_betas) if record.beta is None else record.beta
        return BetaCorrection(uncorrected_beta, by_mesh, total - by_mesh, half_width)

    def corrections(self) -> Corrections:
        """Return how the errors of the mesh and of the truncated fields change the system's probability.

        A source of error counts as measured only if it was for every mode. The system diverges if any mode does.
        """
        mode_shifts = [corrections.shifts for corrections in self._mode_corrections]
        divergent = [shifts for shifts in mode_shifts if shifts.is_divergent]
        mesh = None
        if divergent:
            mesh = divergent[0].mesh
        elif all(shifts.mesh for shifts in mode_shifts):
            mesh = max(mode_shifts, key=lambda shifts: shifts.is_unconfirmed).mesh
        field = mode_shifts[0].field if all(shifts.field for shifts in mode_shifts) else None
        return Corrections(
            shifts=OutputChanges(mesh=mesh, field=field),
            beta_change=self._beta_change,
            sample_size=min(corrections.sample_size for corrections in self._mode_corrections),
            has_poor_surrogate=any(corrections.has_poor_surrogate for corrections in self._mode_corrections),
        )


def summarise_system(
    name: str, outputs: Mapping[str, Output], results: Sequence[OutputReliability], evidence: Evidence
) -> tuple[System, list[Caution]]:
    """Return the summary of the named system and its modes, and the cautions on its untrusted records.

    `results` are those of all the case's reliability tasks.
    """
    system_results = [result for result in results if result.join and result.output == name]
    asked = [result for result in system_results if not result.is_check]
    checks = [result for result in system_results if result.is_check]
    system = _SystemResults([*asked, *checks], outputs, evidence)
    modes = []
    for i, output in enumerate(system.mode_outputs):
        mode_asked = [record for result in asked for record in result.modes[i].records]
        mode_checks = [record for result in checks for record in result.modes[i].records]
        mode_events = summarise_output_events(output, outputs[output], mode_asked, mode_checks, evidence)
        modes.append(
            ModeProbability(output=output, **mode_events.quoted[0].stated_fields(), reliability=mode_events.records)
        )
    asked_count = sum(len(result.records) for result in asked)
    events = summarise_events(system.cross_checked_records(), asked_count, system.corrections(), evidence.sources)
    cautions = [untrusted_caution(None, f"{name} fails", record, events.quoted) for record in events.needing_caution]
    return System(join=system.join, reliability=events.records, probabilities=events.quoted, modes=modes), cautions
