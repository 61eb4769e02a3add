"""The table of doubts, which are the reasons not to trust a failure probability. See also docs/methods.md."""

from collections.abc import Sequence
from enum import Enum, unique
from typing import NamedTuple

_EXTRAPOLATES = "the surrogate extrapolates; check with methods: [active]"


class StatedDoubt(NamedTuple):
    """A doubt's code, and its text with the numbers of one result."""

    code: str
    text: str

    def for_mode(self, output: str) -> "StatedDoubt":
        """Return the doubt with the name of a failure mode's output before its text, for the record of a system."""
        return StatedDoubt(self.code, f"for {output}, {self.text}")


@unique
class Doubt(Enum):
    """A reason not to trust a failure probability.

    A member's value is the pattern of its text. Its name in lower case is its code, which never changes.
    """

    # Any method
    FAILED_RUNS = "{count} runs of the model had no result, and count as failures{share}"
    LARGE_SAMPLING_ERROR = "the coefficient of variation of pf is {cov:.2f}; raise 'samples'"
    BROKEN_ASSUMPTION = "it assumes that {assumption}, which a caution puts in doubt"
    CONTRADICTED = "{method} on the {using} gives {pf}, which disagrees with it"
    FAMILY_DECIDES = "another family of distributions, which fits the data as well, makes failure far more likely"
    UNKNOWN_DATA_ERROR = (
        "dependent inputs may make it larger still, and no surrogate can show that; add runs to the design"
    )

    # Monte Carlo, importance sampling and subset simulation
    NO_SAMPLE_FAILS = "none of the {samples:,} samples fails, so pf is only known to be below {high:.2g}"
    EVERY_SAMPLE_FAILS = "all of the {samples:,} samples fail, so pf is only known to be above 1 - {gap:.2g}"
    FEW_SAMPLES_FAIL = (
        "only {failures} of the {samples:,} samples fail; raise 'samples', or use the method subset or active"
    )
    FEW_SAMPLES_SAFE = "only {safe} of the {samples:,} samples are safe, so 1 - pf is uncertain; raise 'samples'"
    NO_LEVEL_FAILS = "no sample fails at any level of the subset simulation{bound}"
    EVERY_LEVEL_FAILS = "every sample fails at every level of the subset simulation"
    MODE_NOT_REACHED = (
        "one of the failure modes is reached by no sample, and may add as much as {pf:.1g} to pf; "
        "check with the method mc"
    )
    NONE_FAILS_NEARBY = "no sample near the design point fails; use the method subset"
    FEW_HEAVY_SAMPLES = (
        "a few samples with large weights dominate the estimate, so a failure region was probably missed; "
        "use the method subset"
    )
    FLAT_RESPONSE = (
        "the output has no gradient to follow, so failure regions may have been missed; check with the method subset"
    )
    MISSED_REGION = (
        "a check sample with a larger standard deviation gives a pf of about {pf}, so a region was "
        "missed; compare with the other methods"
    )
    MISSED_DESIGN_POINT = (
        "a sample around all the design points gives a pf of about {pf}, so a failure mode was missed; "
        "use the method importance"
    )
    SAMPLES_DISAGREE = (
        "a sample around all the design points gives a pf of about {pf}, and one of the two is wrong; raise 'samples'"
    )

    # FORM and SORM
    NO_DESIGN_POINT = (
        "the search found no design point, so the output may never reach the threshold; "
        "check with the method subset or mc"
    )
    SEARCH_NOT_CONVERGED = (
        "the search for the design point reached the limit state but did not converge there, as happens at a kink or "
        "with a noisy model; use the method subset"
    )
    SEARCH_UNFINISHED = (
        "the search stopped at its limit on the number of design points, so there may be more; "
        "check with the method subset"
    )
    SEVERAL_DESIGN_POINTS = (
        "there are {count} design points and FORM counts only the nearest; use the method importance or subset"
    )
    SEVERAL_CORNERS = (
        "the modes meet in several places, and this approximation counts only one; use the method importance"
    )
    THIN_REGION = (
        "the limit state is crossed again shortly beyond the design point, which FORM and SORM do not allow for; "
        "use the method importance or subset"
    )
    CURVED_LIMIT_STATE = (
        "the limit state is curved, which makes FORM's pf wrong by {factor}; use the method sorm or importance"
    )
    TOO_CURVED = "the limit state bends towards the origin too sharply for SORM; use the method importance or subset"
    NOT_A_PARABOLOID = (
        "the limit state is not close to the paraboloid that SORM assumes; use the method importance or subset"
    )
    OVERLAPPING_REGIONS = (
        "the failure regions of the design points overlap, so the sum of their probabilities is too high; "
        "use the method importance or subset"
    )
    NOT_SAMPLED = "no sample confirms this approximation; add importance or subset to 'methods'"
    NOT_CONFIRMED = "a sample of the {using} does not confirm this approximation, and gives a pf of {pf:.3g}"

    # Active learning
    NOT_CONVERGED = "active learning has not converged yet; raise 'max_runs', and it goes on from the runs so far"
    MODES_NOT_SOUGHT = (
        "active learning has not finished its search for further failure modes; raise 'max_runs', and it goes on from "
        "the runs so far"
    )
    MODES_IN_ONE_OUTPUT = (
        "one output seems to hold several failure modes, which are slow to learn together; give each its own output "
        "and join them as a system, or use the method importance on the model"
    )
    NO_RUN_FAILS = "no run lies past the threshold, which the output may never reach"
    TOO_MANY_VARIABLES = (
        "there are many variables, and the design's runs do not show which combinations of them matter; "
        "give the design gradients, or more runs"
    )

    # A surrogate
    CONSTANT_RUNS = "every run gave the same value, which does not rule out a rare event; check with methods: [active]"
    BEYOND_THE_RUNS = "the design's runs come no nearer to the threshold than {nearest:.4g}, so " + _EXTRAPOLATES
    MODE_BEYOND_THE_RUNS = (
        "at an extreme value of {inputs} the model has a further failure mode, which the surrogate lacks; "
        "use methods: [active]"
    )
    NO_RUN_FAILS_IN_ALL = "no run of the design fails in all the modes at once, so " + _EXTRAPOLATES
    WIDE_SURROGATE_INTERVAL = "the surrogate's error allows any pf from {low:.2g} to {high:.2g}; add runs to the design"
    COARSE_SURROGATE = (
        "a surrogate with an error of {error:.2g} is too coarse for this probability; add runs to the design"
    )
    WRONG_SHARE_OF_RUNS = "{failures:,} of the design's {runs:,} runs are failures, which is too {how} for this pf"
    MISCLASSIFIED_RUNS = (
        "of {rare} runs that lie or are predicted past the threshold, the surrogate puts {wrong} on the wrong side in "
        "cross-validation"
    )
    DROPPED_RUNS_MAY_FAIL = (
        "the runs that had no result were dropped, and are not known to be safe; if they are failures, pf may reach "
        "{high:.2g}"
    )
    DROPPED_RUNS_MAY_BE_SAFE = (
        "the runs that had no result count as failures; if they are safe, pf may be as low as {low:.2g}"
    )

    # The correction for the mesh and for the truncation of the fields
    DIVERGENT_OUTPUT = "the output does not converge as the mesh is refined"
    UNCONFIRMED_LIMIT = "too few meshes were solved to show that the output has a limit"
    UNCORRECTED = (
        "the correction for the mesh or the truncated fields changes beta by {shift:+.2f}; quote the corrected value "
        "under 'probabilities'"
    )
    UNCERTAIN_CORRECTION = "the size of the correction is uncertain"
    CORRECTION_OUT_OF_RANGE = "after the correction, the threshold lies outside the range of the output"
    CORRECTION_FROM_POOR_FIT = "the correction is computed from a surrogate that fits poorly"
    MODEL_ERROR_AT_READINGS = "the error of the mesh or of the fields is not small beside that of the readings"
    DATA_ERROR_LEFT_OUT = "its interval leaves out the uncertainty of the distributions that are fitted to data"

    # Updating
    POSTERIOR_IN_DOUBT = "it rests on a posterior that a caution puts in doubt"
    UNCONFIRMED_EVENT = (
        "new runs in the event have not confirmed the surrogate; raise 'updating.max_runs' or, if it was not reached, "
        "change 'updating.seed'"
    )
    FAILED_EVENT_RUNS = "some runs in the event had no result, and may or may not be failures"
    FLAT_EVENT = "the output is constant as far as the runs went, so nothing shows how far away the event lies"
    UNCONVERGED_EVENT = "independent runs of the sampler disagree on it"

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
