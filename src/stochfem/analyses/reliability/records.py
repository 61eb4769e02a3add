"""What a study asks about failure, and the record that each method gives for each threshold."""

from typing import Literal, Self

from pydantic import Field

from stochfem.analyses.reliability.doubts import StatedDoubt, is_trusted
from stochfem.core.records import Ends, Real, Record

# The side of a threshold on which an output fails.
Side = Literal["above", "below"]
# A series system fails if any of its modes fails, and a parallel system if all do.
Join = Literal["any", "all"]
ACTIVE = "active"
# The methods that approximate the limit state, and take no sample.
APPROXIMATIONS = ("form", "sorm")
# The method of a check sample, which the study did not ask for and with which its results are compared. It is Monte
# Carlo, followed by subset simulation where too few samples fail.
CHECK = "check"
# The name under which the runs of all the reliability methods are stored.
RELIABILITY_SOURCE = "reliability"
# The default number of samples, and that of Monte Carlo on a surrogate, where samples cost next to nothing.
DEFAULT_SAMPLES = 10_000
_DEFAULT_SURROGATE_MC_SAMPLES = 1_000_000


def failure_sign(side: Side) -> int:
    """Return 1 for `above` and -1 for `below`, so that an output y fails when sign * y > sign * threshold."""
    return 1 if side == "above" else -1


class Mode(Record):
    """A failure mode: one output above or below one threshold."""

    output: str
    side: Side
    threshold: float

    @property
    def sign(self) -> int:
        """The factor, 1 or -1, that makes larger values of the output the failing ones."""
        return failure_sign(self.side)

    @property
    def signed_threshold(self) -> float:
        """The threshold times `sign`. The mode fails when the output times `sign` exceeds it."""
        return self.sign * self.threshold


# An event: one failure mode with no join, or the modes of a system with its join.
EventModes = tuple[list[Mode], Join | None]


class Question(Record):
    """The events of one output or system, with the methods and settings by which their probabilities are wanted.

    A system has `modes` and `join`. Its `side` is `below` and its only threshold is 0, as for a safety margin.
    """

    side: Side
    thresholds: list[float]
    methods: list[str]
    using: Literal["surrogate", "model", "runs"]
    """The source of the output's values. With `runs`, the design's runs serve as a Monte Carlo sample."""
    samples: int | None = None
    seed: int = 0
    step: float = 1e-4
    """The step of the finite differences, in standard deviations."""
    restarts: int | None = None
    """How many further searches for design points may find nothing new."""
    gradients: bool = False
    """Whether the model's own gradients replace the finite differences."""
    modes: list[Mode] = Field(default_factory=list)
    join: Join | None = None

    @property
    def sign(self) -> int:
        """The factor, 1 or -1, that makes larger values of the output the failing ones."""
        return failure_sign(self.side)

    @property
    def is_check(self) -> bool:
        """Whether this is a check sample, which the study did not ask for and with which its results are compared."""
        return self.methods == [CHECK]

    def for_mode(self, mode: Mode) -> "Question":
        """Return the question about one failure mode alone, with the same methods and settings."""
        return self.replaced(side=mode.side, thresholds=[mode.threshold], modes=[], join=None)

    def samples_for(self, method: str) -> int:
        """Return the number of samples that a method takes: the study's number, or else the method's default."""
        if self.samples:
            return self.samples
        if method == "mc" and self.using == "surrogate":
            return _DEFAULT_SURROGATE_MC_SAMPLES
        return DEFAULT_SAMPLES


class Fragility(Record):
    """The probability of failure given a measure of intensity, in bins and as a fitted lognormal curve.

    The curve is Phi(ln(measure / median) / dispersion).
    """

    against: str
    """The name of the input or the output that is the measure of intensity."""
    unit: str | None = None
    """The unit of the measure."""
    measure: list[Real]
    """The mean of the measure in each bin."""
    pf: list[Real]
    """The share of the samples in each bin that fail."""
    samples: list[int]
    """The number of samples in each bin."""
    median: float | None
    """The measure at which the curve gives a probability of 0.5. It is null if no curve could be fitted."""
    dispersion: float | None
    """The curve's logarithmic standard deviation. It is null if no curve could be fitted."""


class ReliabilityRecord(Record):
    """The failure probability of one event by one method, on the study's own mesh and before any correction."""

    side: Side
    """The side of the threshold on which the output fails."""
    threshold: float
    method: str
    using: Literal["surrogate", "model", "runs"]
    """What the method evaluated. It is `runs` where there is no surrogate, and the design's runs are the sample."""
    pf: float | None
    """The probability of failure. It is null if the method gave no result."""
    beta: float | None
    """The reliability index, -Phi^-1(pf). It is null if pf is null, 0 or 1."""
    cov: float | None
    """The coefficient of variation of pf, for a sampling method."""
    interval: Ends | None
    """The 95 % interval of pf from the sampling error."""
    surrogate_interval: Ends | None = None
    """The 95 % interval of pf from the surrogate's own error."""
    calls: int
    """The number of points at which the model or the surrogate was evaluated."""
    converged: bool
    """Whether the method ended as it should."""
    doubts: list[str]
    """The reasons not to trust the result, in words. A method that did not converge gives at least one."""
    doubt_codes: list[str] = Field(default_factory=list)
    """The code of each entry of `doubts`."""
    trusted: bool
    """Whether the result has no doubts."""
    seed: int | None = None
    """The seed of a sampling method's random numbers."""
    failures: int | None = None
    """The number of samples that fail, for Monte Carlo."""
    design_point: dict[str, Real] | None = None
    """The most probable point of failure, in the units of the inputs."""
    importance_factors: dict[str, Real] | None = None
    """The squared direction cosines of the design point, summed over each field and each group of correlated inputs."""
    distance_to_limit_state: float | None = None
    """The distance that the search left between the design point and the limit state, in standard deviations."""
    design_points: int | None = None
    """The number of design points that were found and are near enough to matter."""
    breitung: float | None = None
    """The failure probability by Breitung's formula, for SORM."""
    hohenbichler: float | None = None
    """The failure probability by Hohenbichler's formula, for SORM, which gives it as `pf` too."""
    curvatures: list[Real] | None = None
    """The principal curvatures of the limit state at the design point. A positive one bends away from the origin."""
    fragility: Fragility | None = None
    """The fragility curve, if the study's entry has `against`."""

    def stated_doubts(self) -> list[StatedDoubt]:
        """Return each doubt with its code."""
        return [StatedDoubt(code, text) for code, text in zip(self.doubt_codes, self.doubts, strict=True)]

    def doubted(self, *doubts: StatedDoubt) -> Self:
        """Return the record with these further doubts."""
        codes = [*self.doubt_codes, *(doubt.code for doubt in doubts)]
        texts = [*self.doubts, *(doubt.text for doubt in doubts)]
        return self.replaced(doubts=texts, doubt_codes=codes, trusted=is_trusted(codes))
