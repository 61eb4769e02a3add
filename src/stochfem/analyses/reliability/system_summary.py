"""The summary of a system. The errors of its surrogates, its mesh and its fields are those of its modes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from stochfem.analyses.error_budget.events import Moved
from stochfem.analyses.error_budget.evidence import Evidence
from stochfem.analyses.error_budget.records import Shifts
from stochfem.analyses.reliability.checks import (
    contradictions,
    surrogate_doubts,
    untrusted,
    with_dropped_runs,
    with_surrogate_interval,
)
from stochfem.analyses.reliability.events import Corrections, corrections_of, of_output, weighed
from stochfem.analyses.reliability.records import Join, ReliabilityRecord
from stochfem.analyses.reliability.result import OutputReliability
from stochfem.analyses.statistics.cautions import poor_fit
from stochfem.analyses.summary import ModeProbability, Output, System, is_constant
from stochfem.core.arrays import Array
from stochfem.core.cautions import Caution

# A mode that cannot give this share of a series system's probability does not bear on it.
_MINOR = 0.02
# The beta of a mode that no sample reaches.
_FAR = 9.0
# How the modes depend on one another may change a correction by this share.
_SLACK = 0.2


def _beta(record: ReliabilityRecord) -> float:
    return record.beta if record.beta is not None else -_FAR if record.pf == 1 else _FAR


def _independent(join: Join, betas: Array) -> float:
    """The system's beta if the modes were independent."""
    sign = 1 if join == "any" else -1
    return float(sign * scipy.special.ndtri_exp(scipy.special.log_ndtr(sign * np.clip(betas, -30, 30)).sum()))


def _change(join: Join, beta: float | None, betas: Array, changes: Array) -> float:
    """In a system's beta, when those of its modes change. Exact for independent modes, and near for identical."""
    before = _independent(join, betas)
    scale = np.clip(beta / before, 0.3, 3) if join == "all" and beta is not None and before > 1 else 1
    return float(scale * (_independent(join, betas + changes) - before))


class _Judge:
    def __init__(self, entries: Sequence[OutputReliability], outputs: Mapping[str, Output], evidence: Evidence) -> None:
        """`entries` are those of one system, the checks last."""
        self.join, self.names = entries[0].join or "any", [mode.output for mode in entries[0].modes]
        self.records = [record for entry in entries for record in entry.records]
        # For each of those, the modes' records by the same method.
        self._own = [[mode.records[i] for mode in entry.modes] for entry in entries for i in range(len(entry.records))]
        self._outputs, self._failed_share = outputs, evidence.answers.runs.failed_share
        self._corrections = [corrections_of(name, outputs[name], evidence) for name in self.names]

    def _bears(self, record: ReliabilityRecord, name: str, own: ReliabilityRecord) -> bool:
        if self.join == "all" or poor_fit(name, self._outputs[name]) or is_constant(self._outputs[name]):
            return True
        return max(own.pf or 0, (own.surrogate_interval or (0, 0))[1]) >= _MINOR * (record.pf or 0)

    def _of_surrogates(self, record: ReliabilityRecord, modes: list[ReliabilityRecord]) -> ReliabilityRecord:
        modes = [with_surrogate_interval(self._outputs[name], own) for name, own in zip(self.names, modes, strict=True)]
        for name, own in zip(self.names, modes, strict=True):
            if self._bears(record, name, own):
                record = record.doubted(*(d.on_mode(name) for d in surrogate_doubts(self._outputs[name], own)))
        if record.beta is None:
            return record
        betas = np.array([_beta(own) for own in modes])
        pfs = np.array([own.surrogate_interval or (scipy.special.ndtr(-_beta(own)),) * 2 for own in modes])
        ends = np.clip(-scipy.special.ndtri(pfs), -_FAR, np.maximum(_FAR, betas)[:, None])
        changes = np.array([_change(self.join, record.beta, betas, end - betas) for end in ends.T])
        return record.replaced(surrogate_interval=scipy.special.ndtr(-record.beta - changes).tolist())

    def with_doubts(self) -> list[ReliabilityRecord]:
        found = []
        for record, modes in zip(self.records, self._own, strict=True):
            doubted = record.doubted(*contradictions(record, self.records))
            if record.using == "surrogate":
                doubted = self._of_surrogates(doubted, modes)
            found.append(with_dropped_runs(doubted, self._failed_share))
        return found

    def _move(self, record: ReliabilityRecord) -> Moved | None:
        alike = [(r.method, r.using, r.pf) for r in self.records].index((record.method, record.using, record.pf))
        modes = self._own[alike]
        moves = [corrections.move(own) for corrections, own in zip(self._corrections, modes, strict=True)]
        if not any(moves):
            return None
        pairs = list(zip(moves, modes, strict=True))
        betas = np.array([move.written if move and own.beta is None else _beta(own) for move, own in pairs])
        mesh, field, reach = np.array([(m.mesh, m.field, m.reach) if m else (0, 0, 0) for m in moves]).T
        by_mesh, both, safest, worst = (
            _change(self.join, record.beta, betas, changes)
            for changes in (mesh, mesh + field, mesh + field + reach, mesh + field - reach)
        )
        slack = _SLACK * abs(both) if len(modes) > 1 else 0
        written = _independent(self.join, betas) if record.beta is None else record.beta
        return Moved(written, by_mesh, both - by_mesh, math.hypot(max(safest - both, both - worst), slack))

    def corrections(self) -> Corrections:
        """A source counts as measured only if it is for every mode."""
        each = self._corrections
        meshes, fields = [one.shifts.mesh for one in each], [one.shifts.field for one in each]
        endless = next((one.shifts.mesh for one in each if one.shifts.is_endless), None)
        shifts = Shifts(mesh=endless or (meshes[0] if all(meshes) else None), field=fields[0] if all(fields) else None)
        return Corrections(shifts, self._move, min(one.size for one in each), any(one.is_poor for one in each))


def judged_system(
    name: str, outputs: Mapping[str, Output], results: Sequence[OutputReliability], evidence: Evidence
) -> tuple[System, list[Caution]]:
    of_system = [result for result in results if result.join and result.output == name]
    asked = [result for result in of_system if not result.is_check]
    checks = [result for result in of_system if result.is_check]
    judge, modes = _Judge([*asked, *checks], outputs, evidence), []
    for i, output in enumerate(judge.names):
        records = ([record for entry in some for record in entry.modes[i].records] for some in (asked, checks))
        own = of_output(output, outputs[output], next(records), next(records), evidence)
        modes.append(ModeProbability(output=output, **own.quoted[0].given(), reliability=own.records))
    count = sum(len(entry.records) for entry in asked)
    events = weighed(judge.with_doubts(), count, judge.corrections(), evidence.exists)
    system = System(join=judge.join, reliability=events.records, probabilities=events.quoted, modes=modes)
    return system, [untrusted(None, f"{name} fails", record, events.quoted) for record in events.standing]
