"""What an AGS file says about the course of a pushed cone or blade: a hole dug beforehand, and the rods' tilt."""

from dataclasses import replace

import numpy as np

from stochfem.readers.site.ags.columns import hole_names, lengths
from stochfem.readers.site.content import Sheet

# The group that describes each test, for the groups of readings whose tests may start in a hole dug beforehand.
_TEST_GROUPS = {"CPTT": "CPTG", "DMTT": "DMTG", "DMTP": "DMTG"}


def without_predrilled_rows(name: str, sheet: Sheet, sheets: dict[str, Sheet]) -> Sheet:
    """Return the group `name` without its readings above the depth to which their test was drilled beforehand."""
    tests_name = _TEST_GROUPS.get(name, "")
    if not tests_name or tests_name not in sheets:
        return sheet

    def keys(group: Sheet) -> list[tuple[str, str]]:
        """Return the hole and the test of each row."""
        return list(zip(hole_names(group), group.column(f"{tests_name}_TESN"), strict=True))

    tests = sheets[tests_name]
    predrilled = dict(zip(keys(tests), lengths(tests, f"{tests_name}_PED", "m"), strict=True))
    depths = lengths(sheet, "CPTT_DPTH" if name == "CPTT" else "DMTT_DPTH", "m")
    depths = np.where(np.isnan(depths), lengths(sheet, "CPTT_PLEN", "m"), depths)
    is_skipped = depths < [predrilled.get(key, np.nan) for key in keys(sheet)]
    if not is_skipped.any():
        return sheet
    note = f"skipped {is_skipped.sum():,} readings above the depth that was drilled beforehand ({tests_name}_PED)."
    rows = [row for row, skipped in zip(sheet.rows, is_skipped, strict=True) if not skipped]
    return replace(sheet, rows=rows, notes=dict.fromkeys(sheet.headings, note))
