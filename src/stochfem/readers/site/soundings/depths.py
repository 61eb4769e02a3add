"""Choosing the column that gives the depths of a cone test, and checking it against the rest of the file."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.site.content import Remark
from stochfem.readers.site.lengths import length_unit
from stochfem.readers.site.soundings.sounding import Column, Sounding
from stochfem.readers.site.soundings.statements import (
    DEPTH_TOLERANCE,
    DepthStatements,
    check_statements,
    predrilled_depth,
)
from stochfem.readers.site.soundings.tilt import MAX_TILT, ConePath, cone_path, drift_remarks, greatest_drifts

# The quantity numbers of the length of rod in the ground, and of the depth corrected for tilt.
PENETRATION_LENGTH = 1
CORRECTED_DEPTH = 11
# The farthest in metres that a cone could be pushed, with a wide margin. A larger length is an undeclared void.
_MAX_LENGTH = 900.0


def _length_column(sounding: Sounding, quantity: int) -> Column | None:
    """Return a column of lengths or depths with its unit as a symbol, or None if no scan has a real value in it."""
    column = sounding.column(quantity)
    if column is None:
        return None
    column.unit = length_unit(column.unit) or column.unit
    # A column in an unknown unit is given the benefit of being in millimetres.
    metres = column.metres() if length_unit(column.unit) else column.numbers() / 1000
    is_unreal = np.abs(metres) > _MAX_LENGTH
    if is_unreal.any():
        sounding.note(f"skipped '{column.name}' in {sounding.rows_named(is_unreal)}, where no cone could be.")
        column.set_numbers(np.where(is_unreal, np.nan, column.numbers()))
    return column if np.isfinite(column.numbers()).any() else None


def _count_downwards(
    sounding: Sounding, column: Column, lengths: Array, predrilled: float, level: float | None
) -> None:
    """Turn a column of negative depths, or of levels above the datum, into depths.

    A column holds levels if it falls, and if only the ground level less its first value gives the depth at which the
    sounding must start. That is the first of the `lengths`, or without any the ground or the bottom of the dug hole.
    """
    values = column.numbers()
    has_length = np.isfinite(values + lengths)
    if has_length.any():
        scans = np.flatnonzero(has_length)[np.argsort(lengths[has_length], kind="stable")]
        starts = [lengths[scans[0]]]
    else:
        scans = np.flatnonzero(np.isfinite(values))
        starts = [0.0, predrilled]

    def starts_rightly(depths: Array) -> bool:
        return any(abs(depths[scans[0]] * column.metres_per_unit - start) <= DEPTH_TOLERANCE for start in starts)

    depths = 0.0 - values if np.sum(values < 0) > np.sum(values > 0) else values
    column.set_numbers(depths)
    if level is None or values[scans[-1]] >= values[scans[0]] or starts_rightly(depths):
        return
    from_levels = level / column.metres_per_unit - values
    if not starts_rightly(from_levels):
        return
    if has_length.any() or values[scans[0]] > 0:
        column.set_numbers(from_levels)
        sounding.note(f"'{column.name}' holds levels, which are taken from the ground level of {level:g} m.")
    else:
        text = (
            f"'{column.name}' is read as negative depths, but it starts as levels would under the ground level of "
            f"{level:g} m; if it holds levels, give a ground level of 0"
        )
        sounding.remarks.append(Remark("level", text, sounding.lines[scans[0]]))


def _accept_corrected_depth(sounding: Sounding, corrected: Column, lengths: Array, predrilled: float) -> bool:
    """Return whether most scans have a corrected depth that a tilt can explain. If so, make the others void."""
    depths = corrected.metres()
    is_too_deep = depths > lengths + predrilled + DEPTH_TOLERANCE
    is_too_shallow = depths < lengths * np.cos(MAX_TILT) - DEPTH_TOLERANCE
    is_wrong = is_too_deep | is_too_shallow
    is_tested = lengths >= predrilled
    if np.sum(is_tested & np.isfinite(depths) & ~is_wrong) * 2 >= np.sum(is_tested):
        if is_wrong.any():
            rows = sounding.rows_named(is_wrong)
            sounding.note(f"skipped '{corrected.name}' in {rows}, where it contradicts the penetration length.")
            corrected.set_numbers(np.where(is_wrong, np.nan, corrected.numbers()))
        return True
    if is_wrong.any():
        scan = int(np.argmax(is_wrong))
        text = (
            f"'{corrected.name}' is {depths[scan]:g} m at a penetration length of {lengths[scan]:g} m, which no tilt "
            "explains, so the length is used; check the units of both, or name the column of depths"
        )
        sounding.remarks.append(Remark("depth", text, sounding.lines[scan]))
    else:
        sounding.note(f"'{corrected.name}' is void in most scans, so the penetration length is used.")
    return False


def _skip_predrilled(sounding: Sounding, depths: Array, predrilled: float) -> None:
    """Remove, with a note, the scans whose `depths` in metres lie in the hole that was dug beforehand."""
    # Converting a unit may leave a scan at the hole's bottom above it by a rounding error.
    is_above = (depths < predrilled) & ~np.isclose(depths, predrilled, rtol=1e-12, atol=0)
    if not is_above.any():
        return
    where = f"in the hole that was dug to {predrilled:g} m beforehand" if predrilled else "above the ground"
    if not np.any(np.isfinite(depths) & ~is_above):
        raise InputError(f"{sounding.path}: every scan lies {where}; correct that depth, or the scans' own")
    sounding.note(f"skipped {is_above.sum():,} scans {where}.")
    sounding.keep_scans(~is_above)


def _depths_from_tilt(sounding: Sounding, length: Column, path: ConePath) -> Column:
    """Return a new column of the depths along the cone's path, or that of the lengths if the two hardly differ."""
    loss = np.nanmax(length.numbers() - path.depths) * length.metres_per_unit
    if loss <= DEPTH_TOLERANCE:
        return length
    unusable = sounding.column(CORRECTED_DEPTH)
    if unusable:
        unusable.quantity = None
    depth = Column("depth from inclination", length.unit, CORRECTED_DEPTH)
    depth.set_numbers(path.depths)
    sounding.columns.append(depth)
    sounding.note(f"the depths follow from the inclinations, and are up to {loss:.2g} m less than the lengths.")
    return depth


def _check_drift(sounding: Sounding, length: Column, depth: Column, path: ConePath | None) -> None:
    """Make a remark if the cone has drifted far sideways."""
    depths = depth.metres()
    drifts = path.drifts * length.metres_per_unit if path else greatest_drifts(length.metres(), depths)
    sounding.remarks += drift_remarks(depths, drifts)


def settle_depths(sounding: Sounding, statements: DepthStatements, level: float | None) -> Column | None:
    """Return the column with the depths of a cone test, or None if it has none, and add what is to be said of them.

    The depth corrected for tilt is preferred to the penetration length. Both are made to count downwards, and the
    scans in a hole that was dug beforehand are removed.
    """
    predrilled = predrilled_depth(sounding, statements.predrilled)
    length = _length_column(sounding, PENETRATION_LENGTH)
    corrected = _length_column(sounding, CORRECTED_DEPTH)
    lengths = np.full(len(sounding.lines), np.nan)
    if length:
        _count_downwards(sounding, length, lengths, predrilled, level)
        lengths = length.metres()
    if corrected:
        _count_downwards(sounding, corrected, lengths, predrilled, level)
    is_accepted = corrected is not None and _accept_corrected_depth(sounding, corrected, lengths, predrilled)
    depth = corrected if is_accepted else length
    if depth is None:
        return None
    if length_unit(depth.unit) is None:
        text = f"'{depth.name}' is in '{depth.unit}', which is no unit of length; correct it"
        sounding.remarks.append(Remark("depth", text, is_fault=True))
        return depth
    # The lengths may count from the bottom of the dug hole while the corrected depths count from the ground.
    _skip_predrilled(sounding, np.fmax(lengths, depth.metres()), predrilled)
    if not np.isfinite(depth.numbers()).any():
        return depth
    if length:
        path = cone_path(sounding, length.numbers())
        if path and depth is length:
            depth = _depths_from_tilt(sounding, length, path)
        _check_drift(sounding, length, depth, path)
    check_statements(sounding, statements, length or depth, depth, level)
    return depth
