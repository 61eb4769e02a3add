"""What a study asks about failure, and the record that each method gives for each threshold."""

from typing import Literal, Self

from pydantic import Field

from stochfem.analyses.reliability.doubts import StatedDoubt, is_trusted
from stochfem.core.records import Ends, Real, Record

Side = Literal["above", "below"]
Join = Literal["any", "all"]
ACTIVE = "active"
APPROXIMATIONS = ("form", "sorm")
# In place of a method: Monte Carlo, and subset simulation where too few samples fail.
CHECK = "check"
# The name under which the runs of all the reliability methods are stored.
RELIABILITY_SOURCE = "reliability"


class Mode(Record):
    """One way to fail."""

    output: str
    side: Side
    threshold: float

    @property
    def sign(self) -> int:
        return 1 if self.side == "above" else -1


class Question(Record):
    """A system has `modes` and `join`, and fails when its own margin is below 0."""

    side: Side
    thresholds: list[float]
    methods: list[str]
    using: Literal["surrogate", "model", "runs"]
    samples: int | None = None
    seed: int = 0
    step: float = 1e-4
    restarts: int | None = None
    gradients: bool = False
    modes: list[Mode] = Field(default_factory=list)
    join: Join | None = None

    @property
    def sign(self) -> int:
        return 1 if self.side == "above" else -1

    @property
    def is_check(self) -> bool:
        return self.methods == [CHECK]

    def of_mode(self, mode: Mode) -> "Question":
        return self.replaced(side=mode.side, thresholds=[mode.threshold], modes=[], join=None)

    def samples_for(self, method: str) -> int:
        return self.samples or (1_000_000 if (method, self.using) == ("mc", "surrogate") else 10_000)


class Fragility(Record):
    """The share that fails in bins of a measure, and the curve Phi(ln(measure / median) / dispersion)."""

    against: str
    unit: str | None = None
    measure: list[Real]
    pf: list[Real]
    samples: list[int]
    median: float | None
    dispersion: float | None


class ReliabilityRecord(Record):
    side: Side
    threshold: float
    method: str
    using: Literal["surrogate", "model", "runs"]
    """`runs` where there is no surrogate, and the design is the sample."""
    pf: float | None
    beta: float | None
    cov: float | None
    interval: Ends | None
    """At 95 %, from the sampling error."""
    surrogate_interval: Ends | None = None
    """At 95 %, from the surrogate's own error."""
    calls: int
    converged: bool
    doubts: list[str]
    """The reasons not to trust it, in words. A method that did not converge gives one."""
    doubt_codes: list[str] = Field(default_factory=list)
    """The code of each of those reasons."""
    trusted: bool
    """Whether it has no doubt."""
    seed: int | None = None
    failures: int | None = None
    design_point: dict[str, Real] | None = None
    """The nearest one, in physical units."""
    importance_factors: dict[str, Real] | None = None
    distance_to_limit_state: float | None = None
    design_points: int | None = None
    breitung: float | None = None
    hohenbichler: float | None = None
    curvatures: list[Real] | None = None
    fragility: Fragility | None = None

    def stated_doubts(self) -> list[StatedDoubt]:
        """Return each doubt with its code."""
        return [StatedDoubt(code, text) for code, text in zip(self.doubt_codes, self.doubts, strict=True)]

    def doubted(self, *doubts: StatedDoubt) -> Self:
        """Return the record with these further doubts."""
        codes = [*self.doubt_codes, *(doubt.code for doubt in doubts)]
        texts = [*self.doubts, *(doubt.text for doubt in doubts)]
        return self.replaced(doubts=texts, doubt_codes=codes, trusted=is_trusted(codes))
