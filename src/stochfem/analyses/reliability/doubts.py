"""The one table of reasons not to trust a failure probability. docs/cautions.md explains each."""

from collections.abc import Sequence
from enum import Enum, unique
from typing import NamedTuple

_EXTRAPOLATES = "the surrogate extrapolates; check with methods: [active]"


class StatedDoubt(NamedTuple):
    """A doubt's code, and its text with the numbers of one result."""

    code: str
    text: str

    def on_mode(self, output: str) -> "StatedDoubt":
        """Return the same doubt for a system, with the output of the failure mode that it comes from."""
        return StatedDoubt(self.code, f"for {output}, {self.text}")


@unique
class Doubt(Enum):
    """Each member's value is the pattern of its text. Its name in lower case is its code, which never changes."""

    # Any method
    FAILED_RUNS = "{count} runs of the model had no result, and count as failures{share}"
    LARGE_SAMPLING_ERROR = "its coefficient of variation is {cov:.2f}; take more samples"
    CONTRADICTED = "{method} on the {using} gives {pf}"

    # Monte Carlo, importance sampling and subset simulation
    NO_SAMPLE_FAILS = "none of the {samples:,} samples fails, so pf is only known to be below {high:.2g}"
    EVERY_SAMPLE_FAILS = "all of the {samples:,} samples fail, so pf is only known to be above 1 - {gap:.2g}"
    FEW_SAMPLES_FAIL = "only {failures} of the {samples:,} samples fail; take more, or use subset or active"
    NO_LEVEL_FAILS = "no sample fails at any level{bound}"
    EVERY_LEVEL_FAILS = "every sample fails at every level"
    MODE_NOT_REACHED = "no sample reaches one of the modes, which may add up to {pf:.1g}; check with mc"
    NONE_FAILS_NEARBY = "no sample near the design point fails; use subset"
    FEW_HEAVY_SAMPLES = "a few samples carry the estimate, so a region of failure was probably missed; use subset"
    FLAT_RESPONSE = "the response has no gradient, so regions of failure may have been missed; check with subset"
    MISSED_REGION = "a wide sample finds about {pf:.1g}, so a region of failure was missed; compare the other methods"

    # FORM and SORM
    NO_DESIGN_POINT = "the search found no design point: the threshold may be out of reach; check with subset or mc"
    SEARCH_NOT_CONVERGED = (
        "the search reached the limit state but did not converge there, as at a kink or with a noisy model; use subset"
    )
    SEARCH_UNFINISHED = "the search ended while it still found design points; check with subset"
    SEVERAL_DESIGN_POINTS = "there are {count} design points and FORM counts only the nearest; use importance or subset"
    THIN_REGION = "the region past the design point is thin; use importance or subset"
    CURVED_LIMIT_STATE = "the limit state is curved, which puts FORM off by {factor}; use sorm or importance"
    TOO_CURVED = "the limit state bends towards the origin too sharply for SORM; use importance or subset"
    NOT_A_PARABOLOID = "the limit state is not close to a paraboloid; use importance or subset"
    OVERLAPPING_REGIONS = (
        "its design points' failure regions overlap, so their sum is too high; use importance or subset"
    )
    NOT_SAMPLED = "no sample confirms it; add importance or subset to its methods"
    NOT_CONFIRMED = "a sample of the {using} does not confirm it, and gives {pf:.3g}"

    # Active learning
    NOT_CONVERGED = "the runs do not settle it yet; raise max_runs, which goes on from here"
    NO_RUN_FAILS = "no run lies past the threshold, which may be out of reach"
    TOO_MANY_VARIABLES = "the design shows no few directions that matter; give it gradients, or more runs"

    # A surrogate
    CONSTANT_RUNS = "every run gave the same value, which rules out no rare event; check with methods: [active]"
    BEYOND_THE_RUNS = "the design's nearest run is at {nearest:.4g}, so " + _EXTRAPOLATES
    NO_RUN_FAILS_IN_ALL = "no run of the design fails in every mode, so " + _EXTRAPOLATES
    WIDE_SURROGATE_INTERVAL = "the surrogate's error allows any pf from {low:.2g} to {high:.2g}; add runs"
    COARSE_SURROGATE = "a surrogate with an error of {error:.2g} is too coarse for this probability; add runs"
    WRONG_SHARE_OF_RUNS = "{failures:,} of the {runs:,} runs fail, which is too {how} for this pf"
    MISCLASSIFIED_RUNS = (
        "of {rare} runs that lie or are predicted past the threshold, cross-validation puts {wrong} on the wrong side"
    )
    DROPPED_RUNS_MAY_FAIL = "the dropped runs are not known to be safe; with them pf may reach {high:.2g}"
    DROPPED_RUNS_MAY_BE_SAFE = "the dropped runs count as failures; if they are safe, pf may be as low as {low:.2g}"

    # The correction for the mesh and for the truncation of the fields
    DIVERGENT_OUTPUT = "the output does not settle as the cells shrink"
    UNCORRECTED = "the error budget moves beta by {shift:+.2f}; quote the entry under 'probabilities'"
    UNCERTAIN_CORRECTION = "the correction is uncertain"
    CORRECTION_OUT_OF_RANGE = "the correction leaves the output's range"
    CORRECTION_FROM_POOR_FIT = "the correction rests on a poor surrogate"

    @property
    def code(self) -> str:
        """The name by which a summary lists the doubt."""
        return self.name.lower()

    def stated(self, **values: object) -> StatedDoubt:
        """Return the doubt with these values filled into its text."""
        return StatedDoubt(self.code, self.value.format(**values))


# The doubts that only say that a surrogate is used beyond its runs.
EXTRAPOLATION = (Doubt.BEYOND_THE_RUNS.code, Doubt.NO_RUN_FAILS_IN_ALL.code)


def is_trusted(doubt_codes: Sequence[str]) -> bool:
    """Return whether a probability with these doubts can be trusted, which it can only if there is none."""
    return not doubt_codes
