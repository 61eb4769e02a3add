"""The depth of each row of an AGS group, which may follow from several of its headings."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.site.ags.columns import conversion_factor, first_present, hole_names, lengths, unit_of_lengths
from stochfem.readers.site.content import Depths, Sheet
from stochfem.readers.site.lengths import NEGLIGIBLE_DISTANCE

# These end like a test's depth, but give the depth of the water or of the hole's bottom.
_OTHER_DEPTHS = ("ISAT_DPTH", "IPRT_DPTH", "PUMT_DPTH", "PTIM_DPTH")
# A driven test stands at the start of its drive, as in a borehole log.
_DRIVEN_TESTS = ("ISPT", "DPRB")
# No sample is longer than a core barrel, in metres.
_LONGEST_SAMPLE = 3.0
# A specimen without a depth stands at the top of its sample. That is in doubt for a sample longer than a usual tube.
_USUAL_SAMPLE = 1.0


def _tolerance(unit: str, metres: float = NEGLIGIBLE_DISTANCE) -> float:
    """Return a length in metres in the unit of a group's depths."""
    return metres * float(np.nan_to_num(conversion_factor("m", unit), nan=1))


def _sample_bases(sheet: Sheet, samples: Sheet | None, tops: Array, unit: str) -> Array:
    """Return the base of each row's sample from the group SAMP, or NaN. Of samples with one top, the longest counts."""
    bases: dict[tuple[str, float], float] = {}
    if samples:
        keys = zip(hole_names(samples), lengths(samples, "SAMP_TOP", unit), strict=True)
        for key, base in zip(keys, lengths(samples, "SAMP_BASE", unit), strict=True):
            if base > key[1]:
                bases[key] = max(base, bases.get(key, base))
    return np.array([bases.get(key, np.nan) for key in zip(hole_names(sheet), tops, strict=True)])


def _middles(tops: Array, bases: Array) -> Array:
    """Return the middle of each length of a hole, or its top if it has no base below that."""
    return np.where(bases > tops, (tops + bases) / 2, tops)


def _specimen_depths(sheet: Sheet, samples: Sheet | None) -> Depths:
    """Return the depths of laboratory tests: that of the specimen if it lies in its sample, or else the sample's top.

    Many programs write 0 for a specimen whose depth was not recorded.
    """
    heading = first_present(sheet, "SAMP_TOP", "SPEC_DPTH")
    unit = unit_of_lengths(sheet, heading)
    tops = lengths(sheet, "SAMP_TOP", unit)
    bases = _sample_bases(sheet, samples, tops, unit)
    specimens = lengths(sheet, "SPEC_DPTH", unit)
    specimens[(specimens == 0) & (tops > 0)] = np.nan
    lowest = np.where(np.isnan(bases), tops + _tolerance(unit, _LONGEST_SAMPLE), bases)
    is_outside = (specimens < tops - _tolerance(unit)) | (specimens > lowest + _tolerance(unit))
    is_in_long_sample = np.isnan(specimens) & (bases - tops > _tolerance(unit, _USUAL_SAMPLE) * (1 + 1e-9))
    doubts = np.full(len(tops), "", dtype=object)
    doubts[is_outside] = (
        "SPEC_DPTH lies outside the sample, so the sample's top is used; correct it, or name SPEC_DPTH as the depth"
    )
    doubts[is_in_long_sample] = (
        f"the specimen has no depth and its sample is over {_USUAL_SAMPLE:g} m long, so the sample's top is used; fill "
        "in SPEC_DPTH, or name SAMP_TOP as the depth"
    )
    at_specimens = _middles(specimens, lengths(sheet, "SPEC_BASE", unit))
    return Depths(np.where(np.isnan(specimens) | is_outside, tops, at_specimens), unit, doubts)


def _test_depth_heading(name: str, sheet: Sheet) -> str:
    """Return the heading of the depth at which a test in a hole starts, or "" if its group has none."""
    own = [f"{name}_DPTH", f"{name}_PLEN" if name == "CPTT" else "", f"{name}_TOP", f"{name}_FROM"]
    # A group of detailed data repeats the depth of the test to which they belong.
    inherited = [heading for heading in sheet.headings if heading.endswith(("_DPTH", "_TOP"))]
    candidates = [*own, *inherited, "MONG_DIS", "MONP_DIS"]
    usable = [heading for heading in candidates if heading in sheet.headings and heading not in _OTHER_DEPTHS]
    return next((heading for heading in usable if sheet.filled_count(heading)), usable[0] if usable else "")


def row_depths(name: str, sheet: Sheet, samples: Sheet | None) -> Depths | None:
    """Return the depth along the hole of each row in the group `name`, or None if the group has no depths.

    A test over a length of the hole, such as a permeability test, stands at the middle of that length.
    """
    if name != "SAMP" and first_present(sheet, "SAMP_TOP", "SPEC_DPTH") and f"{name}_DPTH" not in sheet.headings:
        return _specimen_depths(sheet, samples)
    heading = _test_depth_heading(name, sheet)
    if not heading:
        return None
    unit = unit_of_lengths(sheet, heading)
    depths = lengths(sheet, heading, unit)
    doubts = np.full(len(depths), "", dtype=object)
    group, _, suffix = heading.partition("_")
    # The depth of a seismic analysis is a middle already.
    if name not in _DRIVEN_TESTS and not (suffix == "DPTH" and f"{group}_TOP" in sheet.headings):
        base_heading = first_present(sheet, f"{group}_BASE", f"{group}_BOT", f"{group}_TO")
        bases = lengths(sheet, base_heading, unit)
        is_inverted = (bases > 0) & (bases < depths - _tolerance(unit))
        doubts[is_inverted] = f"{base_heading} lies above {heading}, which is used as the depth; correct one of them"
        depths = _middles(depths, bases)
    stated_middles = lengths(sheet, f"{name}_MID", unit)
    return Depths(np.where(stated_middles > 0, stated_middles, depths), unit, doubts)


def with_response_zone_doubts(sheet: Sheet, instruments: Sheet, depths: Depths) -> Depths:
    """Return the depths in the group MOND, with a doubt on each that lies outside its instrument's response zone.

    `instruments` is the group MONG, which gives the top and the base of each zone.
    """

    def keys(group: Sheet) -> list[tuple[str, str, float]]:
        """Return what identifies each row's instrument."""
        distances = np.nan_to_num(lengths(group, "MONG_DIS", depths.unit)).tolist()
        return list(zip(hole_names(group), group.column("MONG_ID"), distances, strict=True))

    limits = np.column_stack([lengths(instruments, heading, depths.unit) for heading in ("MONG_TRZ", "MONG_BRZ")])
    zones = dict(zip(keys(instruments), limits, strict=True))
    tops, bases = np.array([zones.get(key, (np.nan, np.nan)) for key in keys(sheet)]).T
    tolerance = _tolerance(depths.unit)
    is_outside = (bases > 0) & ((depths.values < tops - tolerance) | (depths.values > bases + tolerance))
    doubt = "MONG_DIS lies outside the response zone; correct it, or name MONG_DIS as the depth"
    return depths._replace(doubts=np.where(is_outside, doubt, depths.doubts))


def dynamic_cone_depths(sheet: Sheet, tests: Sheet | None, depths: Depths) -> Depths:
    """Return the depths in the group DCPT: those at which the tests start, plus the penetration from the zero reading.

    `tests` is the group DCPG, which has the zero readings.
    """

    def keys(group: Sheet) -> list[tuple[str, str, str]]:
        """Return what identifies each row's test."""
        return list(zip(hole_names(group), group.column("DCPG_TESN"), group.column("DCPG_DPTH"), strict=True))

    zeros = dict(zip(keys(tests), lengths(tests, "DCPG_ZERO", depths.unit, "mm"), strict=True)) if tests else {}
    zero_of_row = np.nan_to_num([zeros.get(key, 0) for key in keys(sheet)])
    penetrations = lengths(sheet, "DCPT_PEN", depths.unit, "mm") - zero_of_row
    return depths._replace(values=depths.values + np.nan_to_num(penetrations))
