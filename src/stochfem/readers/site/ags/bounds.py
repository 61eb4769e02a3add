"""Results that an AGS file reports as only a bound, such as an SPT refusal. They are rewritten in the form >50."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.bounds import split_bound
from stochfem.readers.cells import holds_number
from stochfem.readers.site.ags.columns import first_present, lengths, numbers
from stochfem.readers.site.content import Sheet

# The standard penetration test counts the blows for a test drive of 300 mm, after a seating drive of 150 mm.
_TEST_DRIVE = 300
_WHOLE_DRIVE = 450
# The test may be stopped after this many blows.
_REFUSAL_BLOWS = 50
# N60 is the count for a hammer that delivers this percentage of its energy.
_REFERENCE_ENERGY_RATIO = 60
# The blows and the penetration of a test drive, at the start of a report or at its end: 50/140mm, or N=50 (9,15/50 for
# 245mm).
_REPORTED_DRIVE = re.compile(
    r"^\W*(?:N\s*=?\s*)?(\d+)\s*(?:blows\s*)?(?:/|for|in)\s*(\d+\.?\d*)(?![\d,])|(\d+)\s*for\s*(\d+)\s*mm\W*$",
    re.IGNORECASE,
)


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


def _reported_drives(sheet: Sheet) -> tuple[Array, Array]:
    """Return the blows and the penetration that ISPT_NVAL or ISPT_REP gives as text, or NaN."""
    drives = np.full((len(sheet.rows), 2), np.nan)
    for row, texts in enumerate(zip(sheet.column("ISPT_NVAL"), sheet.column("ISPT_REP"), strict=True)):
        match = _REPORTED_DRIVE.search(texts[0]) or _REPORTED_DRIVE.search(texts[1])
        if match:
            drives[row] = [float(number) for number in match.groups() if number]
    return drives[:, 0], drives[:, 1]


def _stopped_early(sheet: Sheet, stated: Array, reported_drive: Array) -> Array:
    """Return a mask of the standard penetration tests that ended before the test drive was complete.

    The penetrations of the increments decide. Without them, the total penetration and the report decide, but not
    against a `stated` N too low for a refusal, since a short seating drive or a 0 for "not recorded" looks the same.
    """
    increments = [lengths(sheet, f"ISPT_PEN{k}", "mm", "mm") for k in range(1, 7)]
    test_drive = _row_sums(increments[2:])
    total = lengths(sheet, "ISPT_NPEN", "mm", "mm")
    by_increments = (test_drive > 0) & (test_drive < _TEST_DRIVE) & (_row_sums(increments) < _WHOLE_DRIVE)
    total = np.where(np.isnan(total), _row_sums(increments), total)
    # Some programs give the test drive alone as the total.
    by_total = ~(test_drive > 0) & (total < _WHOLE_DRIVE) & ((total != _TEST_DRIVE) | np.isnan(stated))
    may_be_refusal = ~((stated > 0) & (stated < _REFUSAL_BLOWS))
    return np.asarray(by_increments | (may_be_refusal & (by_total | (reported_drive < _TEST_DRIVE))))


def _with_spt_refusals(sheet: Sheet) -> Sheet:
    """Return the group ISPT with each refusal as a lower bound: the blows that were counted in the test drive.

    A refusal in the seating drive takes the blows of that, up to 50. A complete test whose N is blank gets its blows.
    """
    if "ISPT_NVAL" not in sheet.headings:
        rows = [(line, [*cells, ""]) for line, cells in sheet.rows]
        sheet = replace(sheet, headings=[*sheet.headings, "ISPT_NVAL"], units=[*sheet.units, ""], rows=rows)
    stated = numbers(sheet, "ISPT_NVAL")
    increments = [numbers(sheet, f"ISPT_INC{k}") for k in range(1, 7)]
    reported_blows, reported_drive = _reported_drives(sheet)
    counted = _first_positive(numbers(sheet, "ISPT_MAIN"), _row_sums(increments[2:]))
    seating = _first_positive(numbers(sheet, "ISPT_SEAT"), _row_sums(increments[:2]))
    blows = _first_positive(counted, reported_blows, stated, np.minimum(seating, _REFUSAL_BLOWS))
    is_refusal = _stopped_early(sheet, stated, reported_drive)
    is_blank = np.array([not cell for cell in sheet.column("ISPT_NVAL")], dtype=bool)
    has_every_increment = ~np.isnan(increments[2:]).any(axis=0)
    # Without any penetration on record, a blank N beside 50 blows is the standard's own way to write a refusal.
    is_unrecorded = np.isnan(_row_sums([numbers(sheet, f"ISPT_{key}") for key in ("NPEN", "PEN3", "PEN4", "PEN5")]))
    is_refusal |= is_blank & is_unrecorded & (blows >= _REFUSAL_BLOWS)
    is_complete = is_blank & ~is_refusal & (has_every_increment | (numbers(sheet, "ISPT_MAIN") > 0))
    filled = {int(row): f"{np.nan_to_num(counted[row]):g}" for row in np.flatnonzero(is_complete)}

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
    sheet = _with_cells(sheet, "ISPT_NVAL", filled | _lower_bounds(blows, is_refusal))
    if filled:
        note = f"ISPT_NVAL is blank for {len(filled):,} complete tests, so the blows of their test drives are used."
        sheet = replace(sheet, notes={"ISPT_NVAL": note})
    return sheet


def _with_probe_increments(sheet: Sheet) -> Sheet:
    """Return the group DPRB with a bound for each count over a shorter or a longer increment than the usual one."""
    increments = lengths(sheet, "DPRB_INC", "mm", "mm")
    if not (increments > 0).any():
        return sheet
    usual, _ = Counter(increments[increments > 0]).most_common(1)[0]
    blows = numbers(sheet, "DPRB_BLOW")
    cells = _lower_bounds(blows, (increments > 0) & (increments < usual))
    cells |= {int(row): f"<{blows[row]:g}" for row in np.flatnonzero((increments > usual) & (blows > 0))}
    return _with_cells(sheet, "DPRB_BLOW", cells)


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
    if name == "DPRB":
        return _with_probe_increments(sheet)
    return _with_detection_limits(name, sheet) if first_present(sheet, f"{name}_RVAL", f"{name}_RESL") else sheet
