"""One probability for each event, from the best evidence, corrected for the mesh and the cut fields."""

import math
from collections.abc import Callable, Sequence

import scipy

from stochfem.analyses.error_budget.components import BETA_LIMIT, Exists
from stochfem.analyses.error_budget.events import Moved
from stochfem.analyses.error_budget.records import Parts, Shifts
from stochfem.analyses.reliability.doubts import EXTRAPOLATION, Doubt
from stochfem.analyses.reliability.records import APPROXIMATIONS, ReliabilityRecord
from stochfem.analyses.summary import Probability

METHOD_NAMES = {
    "mc": "Monte Carlo",
    "importance": "Importance sampling",
    "subset": "Subset simulation",
    "form": "FORM",
    "sorm": "SORM",
    "active": "Active learning",
}
# FORM and SORM may lie outside a sample's interval by this factor.
_NEAR = 1.2
# An interval that reaches this far in beta says little.
_VAGUE = 0.5
# A correction that is this uncertain in beta, a factor of 3 in a small pf, cannot be relied on.
_TOO_FAR = 0.35
# A correction that takes beta past this has left the range of the output.
_BEYOND = 12


def _beta(pf: float) -> float:
    return float(-scipy.special.ndtri(pf))


def _pf(beta: float) -> float:
    return float(scipy.special.ndtr(-beta))


def _reaches(record: ReliabilityRecord, ends: tuple[float, float] | None) -> tuple[float, float]:
    """How far an interval of pf reaches below and above the record's beta."""
    if ends is None or record.beta is None:
        return 0.0, 0.0
    return max(0.0, record.beta - _beta(ends[1])), max(0.0, _beta(ends[0]) - record.beta)


def _width(record: ReliabilityRecord) -> float:
    """In beta. A surrogate's error counts threefold, since it is only estimated, and never as nothing."""
    if record.beta is None:
        return 1e3 + abs((record.interval or (0, 1))[1] - (record.interval or (0, 1))[0])
    surrogate = 3 * sum(_reaches(record, record.surrogate_interval)) + 0.1 * (record.using == "surrogate")
    return min(100.0, math.hypot(sum(_reaches(record, record.interval)), surrogate))


def _overlap(first: ReliabilityRecord, second: ReliabilityRecord) -> bool:
    return abs((first.beta or 0) - (second.beta or 0)) <= (_width(first) + _width(second)) / 2


def best_sample(records: Sequence[ReliabilityRecord]) -> ReliabilityRecord | None:
    """The narrowest of the trusted ones; on the model itself, if that disagrees with the surrogate."""
    samples = sorted((r for r in records if r.trusted and r.method not in APPROXIMATIONS), key=_width)
    on_model = next((r for r in samples if r.using != "surrogate"), None)
    return on_model if on_model and not _overlap(on_model, samples[0]) else next(iter(samples), None)


def _is_near(record: ReliabilityRecord, sample: ReliabilityRecord) -> bool:
    if record.pf is None or sample.interval is None:
        return False
    pf, (low, high) = record.pf, sample.interval
    if pf > 0.5:
        pf, low, high = 1 - pf, 1 - high, 1 - low
    return low / _NEAR <= pf <= high * _NEAR


def confirmed(record: ReliabilityRecord, sample: ReliabilityRecord | None) -> ReliabilityRecord:
    """FORM and SORM see the limit state at a few points, so only a sample can show that they are right."""
    if record.method not in APPROXIMATIONS or record.pf is None:
        return record
    if sample is None or sample.interval is None or _width(sample) > _VAGUE:
        return record.doubted(Doubt.NOT_SAMPLED.stated())
    if _is_near(record, sample):
        return record
    return record.doubted(Doubt.NOT_CONFIRMED.stated(using=sample.using, pf=sample.pf))


def seconded(records: Sequence[ReliabilityRecord]) -> tuple[ReliabilityRecord, ReliabilityRecord] | None:
    """A sample of a surrogate that only extrapolates, and a search on the model that agrees with it.

    Neither has seen all of the tail, so they are not trusted. But the check that a caution would advise has been made.
    """
    searches = [r for r in records if r.trusted and r.using == "model" and r.method in APPROXIMATIONS]
    samples = [r for r in records if r.interval and len(r.doubt_codes) == 1 and r.doubt_codes[0] in EXTRAPOLATION]
    return next(((s, r) for s in sorted(samples, key=_width) for r in searches if _is_near(r, s)), None)


def _best(records: Sequence[ReliabilityRecord]) -> ReliabilityRecord:
    """Without a trusted sample: a number before none, and few doubts before many."""

    def rank(record: ReliabilityRecord) -> tuple[bool, int, bool, bool, float]:
        return (
            record.beta is None,
            len(record.doubts),
            record.using == "surrogate",
            record.method == "form",
            _width(record),
        )

    return best_sample(records) or min(records, key=rank)


def _basis(record: ReliabilityRecord, shifts: Shifts, is_corrected: bool) -> str:
    corrected = [
        name for name, shift in (("the mesh", shifts.mesh), ("the truncation of the fields", shifts.field)) if shift
    ]
    text = f"{METHOD_NAMES[record.method]} on the {record.using}"
    return f"{text}, corrected for {' and '.join(corrected)}" if corrected and is_corrected else text


def _standard_error(reaches: tuple[float, float]) -> float | None:
    return sum(reaches) / 3.92 if math.isfinite(sum(reaches)) else None


def _parts(record: ReliabilityRecord, shifts: Shifts, exists: Exists, move: Moved | None) -> Parts:
    surrogate = _standard_error(_reaches(record, record.surrogate_interval))
    is_known = record.beta is not None
    return Parts(
        mesh=move.mesh if move and shifts.mesh else None if exists.mesh else 0.0,
        field=move.field if move and shifts.field else None if exists.field else 0.0,
        surrogate=surrogate if record.surrogate_interval or record.using != "surrogate" else None,
        sampling=_standard_error(_reaches(record, record.interval)) if is_known and record.interval else None,
    )


def probability(
    records: Sequence[ReliabilityRecord],
    shifts: Shifts,
    exists: Exists,
    move_of: Callable[[ReliabilityRecord], Moved | None],
    size: int,
) -> Probability:
    """`records` are all those of one event, with their doubts. Its correction rests on a sample of this `size`."""
    record = _best(records)
    move = move_of(record)
    found = Probability(
        side=record.side,
        threshold=record.threshold,
        pf=record.pf,
        beta=record.beta,
        interval=record.interval,
        budget=_parts(record, shifts, exists, move),
        trusted=record.trusted,
        doubt_codes=record.doubt_codes,
        basis=_basis(record, shifts, False),
    )
    if shifts.is_endless:
        return found.replaced(interval=None).doubted(Doubt.DIVERGENT_OUTPUT, ", for this mesh alone")
    shift, reach = (move.mesh + move.field, move.reach) if move else (0.0, 0.0)
    if record.beta is not None:
        beta = record.beta + shift
    elif move and record.interval and not record.interval[0] <= _pf(move.written + shift) <= record.interval[1]:
        # No sample fails as written, but some would.
        beta, reach = move.written + shift, math.hypot(reach, BETA_LIMIT)
    else:
        return found
    if move and size and abs(beta) > _BEYOND > abs(move.written):
        ends = (0.0, 3 / size) if beta > 0 else (1 - 3 / size, 1.0)
        found = found.replaced(pf=float(beta < 0), beta=None, interval=ends, basis=_basis(record, shifts, True))
        return found.doubted(Doubt.CORRECTION_OUT_OF_RANGE)
    sampling, surrogate = _reaches(record, record.interval), _reaches(record, record.surrogate_interval)
    below, above = (math.hypot(*parts, reach) for parts in zip(sampling, surrogate, strict=True))
    found = found.replaced(
        pf=_pf(beta) if move else record.pf,
        beta=beta,
        interval=(_pf(beta + above), _pf(beta - below)) if record.interval else None,
        basis=_basis(record, shifts, move is not None),
    )
    return found if reach < _TOO_FAR else found.doubted(Doubt.UNCERTAIN_CORRECTION)


def with_budget_doubt(record: ReliabilityRecord, quoted: Probability, is_endless: bool) -> ReliabilityRecord:
    """A record is for the model as written."""
    if is_endless:
        return record.doubted(Doubt.DIVERGENT_OUTPUT.stated())
    if abs(shift := (quoted.budget.mesh or 0) + (quoted.budget.field or 0)) >= BETA_LIMIT:
        return record.doubted(Doubt.UNCORRECTED.stated(shift=shift))
    return record
