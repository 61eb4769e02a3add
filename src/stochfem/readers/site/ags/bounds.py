"""Results that an AGS file reports as only a bound, such as an SPT refusal. They are rewritten in the form >50."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.bounds import TEST_DRIVE_MM, WHOLE_DRIVE_MM, split_bound
from stochfem.readers.cells import holds_number
from stochfem.readers.site.ags.columns import first_present, hole_names, lengths, numbers
from stochfem.readers.site.ags.spt_reports import read_report
from stochfem.readers.site.content import Sheet

# A standard penetration test may be stopped after this many blows.
_REFUSAL_BLOWS = 50
# N60 is the count for a hammer that delivers this percentage of its energy.
_REFERENCE_ENERGY_RATIO = 60


def _with_cells(sheet: Sheet, heading: str, cells: dict[int, str]) -> Sheet:
    """Return the group with these cells, by the index of their row, in place of those under a heading that it has."""
    if heading not in sheet.headings:
        return sheet
    index = sheet.headings.index(heading)
    rows = list(sheet.rows)
    for row, cell in cells.items():
        line, old = rows[row]
        rows[row] = (line, [*old[:index], cell, *old[index + 1 :]])
    return replace(sheet, rows=rows)


def _lower_bounds(values: Array, is_bound: Array) -> dict[int, str]:
    """Return a cell such as >50 for each row that is a bound and has a positive value."""
    return {int(row): f">{values[row]:.6g}" for row in np.flatnonzero(is_bound & (values > 0))}


def _row_sums(columns: list[Array]) -> Array:
    """Return the sum over several columns of each row's numbers, or NaN for a row that has none."""
    return np.where(np.isnan(columns).all(axis=0), np.nan, np.nansum(columns, axis=0))


def _first_positive(*columns: Array) -> Array:
    """Return each row's first positive number in these columns, or NaN."""
    return np.select([column > 0 for column in columns], columns, np.nan)


def _reports(sheet: Sheet) -> tuple[Array, Array]:
    """Return the blows that ISPT_REP, or a text under ISPT_NVAL, reports, and whether it reports a refusal."""
    pairs = zip(sheet.column("ISPT_NVAL"), sheet.column("ISPT_REP"), strict=True)
    reports = [read_report(value if value and not holds_number(value) else report) for value, report in pairs]
    return np.array([each.blows for each in reports]), np.array([each.is_refusal for each in reports], dtype=bool)


def _stopped_early(sheet: Sheet, stated: Array, is_reported: Array) -> Array:
    """Return a mask of the standard penetration tests that ended before the test drive was complete.

    The penetrations of the increments decide. Without them, the total penetration and the report decide, but not
    against a `stated` N too low for a refusal, since a short seating drive or a 0 for "not recorded" looks the same.
    """
    increments = [lengths(sheet, f"ISPT_PEN{k}", "mm", "mm") for k in range(1, 7)]
    test_drive = _row_sums(increments[2:])
    total = lengths(sheet, "ISPT_NPEN", "mm", "mm")
    by_increments = (test_drive > 0) & (test_drive < TEST_DRIVE_MM) & (_row_sums(increments) < WHOLE_DRIVE_MM)
    total = np.where(np.isnan(total), _row_sums(increments), total)
    # Some programs give the test drive alone as the total.
    by_total = ~(test_drive > 0) & (total < WHOLE_DRIVE_MM) & ((total != TEST_DRIVE_MM) | np.isnan(stated))
    may_be_refusal = ~((stated > 0) & (stated < _REFUSAL_BLOWS))
    return np.asarray(by_increments | (may_be_refusal & (by_total | is_reported)))


def _with_spt_refusals(sheet: Sheet) -> Sheet:
    """Return the group ISPT with each refusal as a lower bound: the blows that were counted in the test drive.

    A refusal in the seating drive takes the blows of that, up to 50. A complete test whose N is blank gets its blows.
    """
    if "ISPT_NVAL" not in sheet.headings:
        rows = [(line, [*cells, ""]) for line, cells in sheet.rows]
        sheet = replace(sheet, headings=[*sheet.headings, "ISPT_NVAL"], units=[*sheet.units, ""], rows=rows)
    stated = numbers(sheet, "ISPT_NVAL")
    increments = [numbers(sheet, f"ISPT_INC{k}") for k in range(1, 7)]
    reported_blows, is_reported = _reports(sheet)
    counted = _first_positive(numbers(sheet, "ISPT_MAIN"), _row_sums(increments[2:]))
    seating = _first_positive(numbers(sheet, "ISPT_SEAT"), _row_sums(increments[:2]))
    blows = _first_positive(counted, reported_blows, stated, np.minimum(seating, _REFUSAL_BLOWS))
    is_refusal = _stopped_early(sheet, stated, is_reported)
    is_blank = np.array([not cell for cell in sheet.column("ISPT_NVAL")], dtype=bool)
    has_every_increment = ~np.isnan(increments[2:]).any(axis=0)
    # Without any penetration on record, a blank N beside 50 blows is the standard's own way to write a refusal.
    is_unrecorded = np.isnan(_row_sums([numbers(sheet, f"ISPT_{key}") for key in ("NPEN", "PEN3", "PEN4", "PEN5")]))
    is_refusal |= is_blank & is_unrecorded & (blows >= _REFUSAL_BLOWS)
    has_count = has_every_increment | (numbers(sheet, "ISPT_MAIN") > 0) | ~np.isnan(reported_blows)
    complete_blows = np.nan_to_num(_first_positive(counted, reported_blows))
    filled = {int(row): f"{complete_blows[row]:g}" for row in np.flatnonzero(is_blank & ~is_refusal & has_count)}
    # A refusal with no count at all keeps its report as its value, and so is not dropped in silence.
    reports = sheet.column("ISPT_REP")
    is_uncounted = is_blank & is_reported & np.isnan(blows)
    uncounted = {int(row): reports[row] for row in np.flatnonzero(is_uncounted) if not re.search(r"\d", reports[row])}

    energy_factors = numbers(sheet, "ISPT_ERAT") / _REFERENCE_ENERGY_RATIO
    corrected = numbers(sheet, "ISPT_N60")
    has_both = (corrected > 0) & (stated > 0)
    if has_both.any():
        usual_factor = np.median(corrected[has_both] / stated[has_both])
        corrected_blows = blows * np.where(energy_factors > 0, energy_factors, usual_factor)
    else:
        corrected_blows = _first_positive(blows * energy_factors, corrected, blows)
    if (corrected > 0).any():
        sheet = _with_cells(sheet, "ISPT_N60", _lower_bounds(corrected_blows, is_refusal))
    sheet = _with_cells(sheet, "ISPT_MAIN", _lower_bounds(blows, is_refusal))
    sheet = _with_cells(sheet, "ISPT_NVAL", filled | uncounted | _lower_bounds(blows, is_refusal))
    if filled:
        note = f"ISPT_NVAL is blank for {len(filled):,} complete tests, so the blows of their test drives are used."
        sheet = replace(sheet, notes={"ISPT_NVAL": note})
    return sheet


def _with_probe_increments(sheet: Sheet) -> Sheet:
    """Return the group DPRB with a bound for each count over a shorter or longer increment than its probe's usual one.

    Every row then has that usual increment under DPRB_INC.
    """
    increments = lengths(sheet, "DPRB_INC", "mm", "mm")
    probes = list(zip(hole_names(sheet), sheet.column("DPRG_TESN"), strict=True))
    usual_by_probe: dict[tuple[str, str], float] = {}
    for (probe, increment), _ in Counter(zip(probes, increments, strict=True)).most_common():
        if increment > 0:
            usual_by_probe.setdefault(probe, increment)
    usual = np.array([usual_by_probe.get(probe, np.nan) for probe in probes])
    blows = numbers(sheet, "DPRB_BLOW")
    cells = _lower_bounds(blows, (increments > 0) & (increments < usual))
    cells |= {int(row): f"<{blows[row]:g}" for row in np.flatnonzero((increments > usual) & (blows > 0))}
    usual_cells = {int(row): f"{usual[row]:g}" for row in np.flatnonzero(usual > 0)}
    return _with_cells(_with_cells(sheet, "DPRB_BLOW", cells), "DPRB_INC", usual_cells)


def _without_invalid_velocities(sheet: Sheet) -> Sheet:
    """Return the group ISTA with a blank for each wave velocity that the file marks as invalid."""
    invalid = [row for row, mark in enumerate(sheet.column("ISTA_IVAL")) if mark.upper().startswith("Y")]
    return _with_cells(sheet, "ISTA_WVL", dict.fromkeys(invalid, ""))


def _with_detection_limits(name: str, sheet: Sheet) -> Sheet:
    """Return a group of chemical tests with a bound wherever the reported text or the qualifier gives one."""
    heading = first_present(sheet, f"{name}_RVAL", f"{name}_RESL")
    columns = [sheet.column(key) for key in (heading, f"{name}_RTXT", f"{name}_IQLF", f"{name}_LQLF")]
    cells = {}
    for row, (value, text, *qualifiers) in enumerate(zip(*columns, strict=True)):
        signs = [sign for sign in qualifiers if sign in ("<", ">")]
        if split_bound(text):
            cells[row] = text
        elif signs and holds_number(value):
            cells[row] = signs[0] + value
    return _with_cells(sheet, heading, cells)


def with_bounds(name: str, sheet: Sheet) -> Sheet:
    """Return the group `name` with every result that is only a bound written as one, such as >50."""
    if name == "ISPT":
        return _with_spt_refusals(sheet)
    if name == "ISTA":
        return _without_invalid_velocities(sheet)
    if name == "DPRB":
        return _with_probe_increments(sheet)
    return _with_detection_limits(name, sheet) if first_present(sheet, f"{name}_RVAL", f"{name}_RESL") else sheet
