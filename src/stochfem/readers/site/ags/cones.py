"""What an AGS file says about the course of a pushed cone or blade: a hole dug beforehand, and the rods' tilt."""

from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.site.ags.columns import conversion_factor, first_present, hole_names, lengths, numbers
from stochfem.readers.site.content import Remark, Sheet
from stochfem.readers.site.lengths import NEGLIGIBLE_DISTANCE
from stochfem.readers.site.soundings.tilt import drift_remarks, path_from_components

# The group that describes each test, for the groups of readings whose tests may start in a hole dug beforehand.
_TEST_GROUPS = {"CPTT": "CPTG", "DMTT": "DMTG", "DMTP": "DMTG"}
# The headings of the rods' inclinations in two perpendicular planes, for each group that has them.
_TILTS = {
    "SCPT": ("SCPT_SLP1", "SCPT_SLP2"),
    "STCN": ("STCN_SLP1", "STCN_SLP2"),
    "CPTT": ("CPTT_INCX", "CPTT_INCY"),
    "DMTT": ("DMTT_INCX", "DMTT_INCY"),
}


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


def _remarks_on_push(name: str, depths: Array, tilts: list[Array], is_corrected: bool) -> list[Remark]:
    """Return the remarks on one push of the rods, given its depths in metres and its inclinations in degrees."""
    path = path_from_components(depths, tilts)
    if path is None:
        return []
    remarks = drift_remarks(depths, path.drifts)
    errors = depths - path.depths
    is_off = errors > NEGLIGIBLE_DISTANCE
    if is_off.any() and not is_corrected:
        text = (
            f"the rods lean, so the depths in {name} are up to {np.nanmax(errors):.2g} m too great unless they have "
            "been corrected for that; correct them if they have not"
        )
        remarks.append(Remark("depth", text, from_depth=float(depths[is_off].min())))
    return remarks


def tilt_remarks(name: str, sheet: Sheet) -> dict[str, list[Remark]]:
    """Return, by hole, the remarks on rods that lean in the group `name`. Only CPTT_DPTH is known to allow for that."""
    if name not in _TILTS or not sheet.depths or not first_present(sheet, *_TILTS[name]):
        return {}
    depths = sheet.depths.values * conversion_factor(sheet.depths.unit, "m")
    tilts = [numbers(sheet, heading) for heading in _TILTS[name]]
    is_corrected = bool(sheet.filled_count("CPTT_DPTH"))
    tests = sheet.column(first_present(sheet, "SCPG_TESN", "CPTG_TESN", "DMTG_TESN"))
    rows_of_push: dict[tuple[str, str], list[int]] = {}
    for row, key in enumerate(zip(hole_names(sheet), tests, strict=True)):
        rows_of_push.setdefault(key, []).append(row)
    remarks: dict[str, list[Remark]] = {}
    for (hole, _), rows in rows_of_push.items():
        own_tilts = [angles[rows] for angles in tilts]
        remarks.setdefault(hole, []).extend(_remarks_on_push(name, depths[rows], own_tilts, is_corrected))
    return remarks
