"""Events on several outputs, joined by `any` or `all`. Only the sign of each margin counts, so units do not matter."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
import scipy

from stochfem.analyses.reliability.assess import limit_state, record
from stochfem.analyses.reliability.design_points import DesignPoint, LimitState
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.importance import importance
from stochfem.analyses.reliability.monte_carlo import monte_carlo
from stochfem.analyses.reliability.problem import Estimate, Response, Settings, Slope
from stochfem.analyses.reliability.records import CHECK, Join, Question, ReliabilityRecord
from stochfem.analyses.reliability.regions import Margin, region
from stochfem.analyses.reliability.wide_sample import checked
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream

_PLANE_SAMPLES = 100_000


def _corner(directions: Array, betas: Array) -> Array | None:
    """The point nearest the origin that is past every plane, by least distance programming."""
    matrix, target = np.vstack([directions.T, betas]), np.r_[np.zeros(directions.shape[1]), 1]
    residual = matrix @ scipy.optimize.nnls(matrix, target)[0] - target
    return None if abs(residual[-1]) < 1e-4 else np.asarray(-residual[:-1] / residual[-1])


def past_planes(directions: Array, betas: Array, join: Join) -> float:
    """The probability that directions @ u > betas in any row, or in all, to about 1 %."""
    rng, tails = stream(0, "planes"), scipy.special.ndtr(-betas)
    directions = np.linalg.qr(directions.T)[1].T
    u = rng.standard_normal((_PLANE_SAMPLES, directions.shape[1]))
    if join == "all":
        if (corner := _corner(directions, betas)) is None:
            return 0.0
        return float(
            np.mean(((u + corner) @ directions.T > betas).all(axis=1) * np.exp(-u @ corner - corner @ corner / 2))
        )
    # Each sample lies past one plane, and counts by one over the number that it lies past.
    chosen = rng.choice(len(betas), len(u), p=tails / tails.sum())
    depths = -scipy.special.ndtri(tails[chosen] * rng.random(len(u)))
    u += (depths - (u * directions[chosen]).sum(axis=1))[:, None] * directions[chosen]
    return float(tails.sum() * np.mean(1 / np.maximum((u @ directions.T > betas).sum(axis=1), 1)))


def _margin(response: Response, level: float) -> Margin:
    return lambda u: response(u) - level


class _System:
    def __init__(self, question: Question, responses: list[Response], size: int, cheap: bool) -> None:
        self.question, self.join, self.size, self.cheap = question, question.join or "any", size, cheap
        self.levels = [mode.sign * mode.threshold for mode in question.modes]
        self.responses = responses
        self.margins = list(map(_margin, self.responses, self.levels))
        self.whole = Response(self._fails, size)

    def _fails(self, u: Array) -> Array:
        failing = np.array([margin(u) > 0 for margin in self.margins])
        return np.where(failing.any(axis=0) if self.join == "any" else failing.all(axis=0), 1.0, -1.0)

    @cached_property
    def states(self) -> list[LimitState]:
        pairs = zip(self.responses, self.levels, strict=True)
        return [limit_state(self.question, *pair, self.cheap) for pair in pairs]

    def mc(self, samples: int) -> Estimate:
        return monte_carlo(self.whole, [0], Settings(samples, stream(self.question.seed, "mc")))[0]

    def subset(self, samples: int) -> Estimate:
        before = sum(response.calls for response in self.responses)
        found = region(self.margins, self.join, self.size, samples, stream(self.question.seed, "subset"))
        calls = sum(response.calls for response in self.responses) - before
        if not found.probability:
            return Estimate(0.0, None, calls, converged=False, doubts=[Doubt.NO_LEVEL_FAILS.stated(bound="")])
        doubts = []
        if found.unseen > 0.05 * found.probability:
            doubts.append(Doubt.MODE_NOT_REACHED.stated(pf=found.unseen))
        estimate = Estimate.sampled(found.probability, found.variance**0.5 / found.probability, calls, doubts)
        return self._checked(estimate, samples)

    def _checked(self, estimate: Estimate, samples: int) -> Estimate:
        return checked(estimate, self.whole, 0, Settings(samples, stream(self.question.seed, "wide")))

    def check(self, samples: int) -> tuple[str, Estimate]:
        plain = self.mc(min(samples, 20_000_000 // self.size))
        if (plain.failures or 0) >= 100:
            return "mc", plain
        other = self.subset(max(2000, samples // 20))
        return (
            ("subset", other)
            if other.interval and plain.interval and plain.interval[0] <= other.interval[1]
            else ("mc", plain)
        )

    def _planes(self) -> tuple[Array, Array]:
        """Of the modes that have a design point."""
        found = [(s.points[0], -1 if s.origin_fails else 1) for s in self.states if s.points]
        return np.array([sign * point.direction for point, sign in found]), np.array([s * p.distance for p, s in found])

    def approximate(self, modes: list[ReliabilityRecord]) -> Estimate:
        """Each mode is the plane at its design point, moved to give the probability that the method found for it."""
        calls = sum(one.calls for one in modes)
        doubts = [
            doubt.on_mode(m.output)
            for m, one in zip(self.question.modes, modes, strict=True)
            for doubt in one.stated_doubts()
        ]
        if any(one.beta is None for one in modes):
            return Estimate(None, None, calls, converged=False, doubts=doubts)
        return Estimate.of(
            past_planes(self._planes()[0], np.array([one.beta for one in modes]), self.join), calls, doubts=doubts
        )

    def importance(self, samples: int) -> Estimate:
        points = [point for state in self.states for point in state.points]
        if self.join == "any" and any(state.origin_fails for state in self.states):
            return self.mc(samples)
        if self.join == "all":
            corner = _corner(*self._planes()) if points else None
            points = [] if corner is None else [DesignPoint(corner, corner, 1.0, 0.0, False)]
        state = replace(self.states[0], origin_fails=False, points=points, calls=sum(s.calls for s in self.states))
        found = importance(self.whole, 0, state, Settings(samples, stream(self.question.seed, "importance")))
        found = self._checked(found, samples)
        lost = [mode.output for mode, s in zip(self.question.modes, self.states, strict=True) if not s.points]
        return replace(found, doubts=[*found.doubts, *(Doubt.NO_DESIGN_POINT.stated().on_mode(name) for name in lost)])


def assess_system(
    question: Question,
    functions: Sequence[Callable[[Array], Array]],
    size: int,
    cheap: bool,
    modes: list[list[ReliabilityRecord]],
    slopes: Sequence[Slope | None] = (),
) -> list[ReliabilityRecord]:
    """`functions` give each mode's output at all the scores, and `modes` are its records for each method."""
    responses = [
        Response(f, size, mode.sign, slope) for f, mode, slope in zip_longest(functions, question.modes, slopes)
    ]
    system, records = _System(question, responses, size, cheap), []
    for i, method in enumerate(dict.fromkeys(question.methods)):
        before, samples = sum(response.undefined for response in system.responses), question.samples_for(method)
        if method == CHECK:
            method, estimate = system.check(samples)
        elif method in ("form", "sorm"):
            estimate = system.approximate([own[i] for own in modes])
        else:
            estimate = {"mc": system.mc, "subset": system.subset, "importance": system.importance}[method](samples)
        records.append(record(question, method, 0.0, estimate))
        if sum(response.undefined for response in system.responses) > before:
            records[-1] = records[-1].doubted(Doubt.FAILED_RUNS.stated(count="some", share=""))
    return records
