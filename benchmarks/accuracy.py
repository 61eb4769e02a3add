"""Held-out errors of `auto` beside adaptive LAR and OpenTURNS on the same designs, and how honest its errors are.

python benchmarks/accuracy.py [published] [formulas] [resonances] [honesty]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

from common import geometric_mean, problem, show, timed

# isort: split
import numpy as np
import peers
from formulas import AWKWARD, RESONANT, SMOOTH
from scipy import special

import stochfem
from stochfem.analyses.reliability.surrogate_estimates import surrogate_error_factors
from stochfem.analyses.sensitivity.sampled import pick_freeze_indices, sample_for_indices
from stochfem.analyses.statistics.outputs import scalar_fit_answers
from stochfem.analyses.statistics.samples import sample_moments
from stochfem.api.fitting import joint_of
from stochfem.numerics.chaos.indices import count_terms
from stochfem.numerics.surrogates.fitting import fit_scalar
from stochfem.numerics.surrogates.measures import relative_error
from stochfem.study.surrogate import SurrogateSpec

PUBLISHED = [("truss", 50), ("truss", 100), ("truss", 200), ("beam", 200), ("foundation", 200), ("ishigami", 150)]
SEEDS = range(5)


@cache
def _test_set(name: str) -> tuple[np.ndarray, np.ndarray]:
    return problem(name).runs(5000, seed=99, method="mc")


def _openturns(name: str, x: np.ndarray, y: np.ndarray) -> float:
    """Its least held-out error over the degrees and over both kinds of polynomial, chosen with hindsight."""
    joint, (points, exact), least = joint_of(problem(name).inputs), _test_set(name), np.inf
    own = any(type(law).__name__ in ("Lognormal", "Gumbel", "Weibull") for law in joint.marginals)
    for fit in (peers.openturns_lar, peers.openturns_native)[: 1 + own]:
        for degree in range(2, 17, 1 if joint.size > 3 else 2):
            if count_terms(joint.size, degree) > (5200 if degree == 2 else 1100):
                break
            try:
                least = min(least, relative_error(peers.predict(fit(joint, x, y, degree), points), exact))
            except (TypeError, RuntimeError):
                break
    return least


def _compare(case: tuple[str, int]) -> dict[str, Any]:
    (name, runs), rows = case, []
    points, exact = _test_set(name)
    for seed in SEEDS:
        x, y = problem(name).runs(runs, seed)
        seconds, auto = timed(lambda x=x, y=y: stochfem.fit(problem(name).inputs, x, y))
        fits = auto, stochfem.fit(problem(name).inputs, x, y, "lar")
        rows.append([*(relative_error(fit.predict(points), exact) for fit in fits), _openturns(name, x, y), seconds])
    medians = dict(zip(("auto", "our LAR", "OpenTURNS", "auto, s"), np.median(rows, axis=0).tolist(), strict=True))
    return {"problem": name, "runs": runs, **medians, "OpenTURNS / auto": medians["OpenTURNS"] / medians["auto"]}


def _honesty(name: str) -> list[dict[str, Any]]:
    """For each fit, its error over its `cv`, and whether each interval holds the true value."""
    inputs, function, rows = problem(name).inputs, problem(name).function, []
    truth = sample_moments(values := problem(name).runs(2**22, seed=99)[1], [0.05, 0.95])
    joint = joint_of(inputs)
    samples = [
        sample_for_indices(lambda u: {"y": function(joint.physical(u, bulk=True))}, joint, 2**16, seed)
        for seed in range(6)
    ]
    references = [pick_freeze_indices(sample, joint, seed)["y"] for seed, sample in enumerate(samples)]
    sampled = {
        (k, n): [getattr(reference, k)[n] for reference in references] for k in ("first", "total") for n in inputs.names
    }
    u = special.ndtri(np.random.default_rng(0).random((2**20, joint_of(inputs).size)))
    exact = function(joint_of(inputs).physical(u, bulk=True))
    for runs, seed in ((runs, seed) for runs in (100, 200) for seed in SEEDS):
        x, y = problem(name).runs(runs, seed)
        pce = fit_scalar(joint_of(inputs), x, y, SurrogateSpec().options())
        found, predicted = (
            scalar_fit_answers(pce, y, [0.05, 0.95], {})[0].intervals,
            pce.predict_from_normal(u[:, pce.active]),
        )
        pairs = {key: [(getattr(found, key), getattr(truth, key))] for key in ("mean", "std", "skewness")}
        pairs["quantiles"] = [(found.quantiles[level], value) for level, value in truth.quantiles.items()]
        # The reference is itself sampled, and can judge only an interval that is much wider than its own error.
        pairs["indices"] = [
            (ends, np.mean(some))
            for (k, n), some in sampled.items()
            if np.ptp(ends := getattr(found.sobol, k)[n]) > 12 * np.std(some, ddof=1) / np.sqrt(len(some))
        ]
        pairs["pf"] = []
        for sign, level in ((1, 0.99), (1, 0.999), (-1, 0.001)):
            threshold = np.quantile(values[: 2**20], level)
            pf = np.mean(sign * predicted > sign * threshold)
            ends = pf * np.array(surrogate_error_factors(pce, sign, threshold, False) or (0, np.inf))
            pairs["pf"].append((ends, np.mean(sign * exact > sign * threshold)))
        covered = {
            key: np.mean([low <= value <= high for (low, high), value in some]) for key, some in pairs.items() if some
        }
        honest = {"ratio": relative_error(predicted, exact) / pce.error.cv, "tail": pce.error.as_record().lies_in_tail}
        rows.append(honest | covered)
    return rows


def main(parts: list[str]) -> None:
    with ProcessPoolExecutor(2) as pool:
        if "published" in parts:
            show("Held-out error, median of five seeds", list(pool.map(_compare, PUBLISHED)))
        if "formulas" in parts:
            smooth = list(pool.map(_compare, [(name, runs) for name in SMOOTH for runs in (100, 200)]))
            ratios = [row["OpenTURNS / auto"] for row in smooth]
            show(
                f"Smooth formulas: OpenTURNS / auto is {geometric_mean(ratios):.3g}, and at least {min(ratios):.3g}",
                smooth,
            )
            show("Awkward formulas", list(pool.map(_compare, [(name, 100) for name in AWKWARD])))
        if "resonances" in parts:
            rows = list(pool.map(_compare, [(name, 150) for name in RESONANT]))
            gain = geometric_mean([row["OpenTURNS / auto"] for row in rows])
            show(f"Ratios and resonances: OpenTURNS / auto is {gain:.3g}", rows)
        if "honesty" in parts:
            rows = [row for rows in pool.map(_honesty, SMOOTH) for row in rows]
            ratios, said = (np.array([row.pop(key) for row in rows]) for key in ("ratio", "tail"))
            title = (
                f"Of {len(rows)} fits, {np.sum(ratios > 3)} have an error over 3 times their cv (median "
                f"{np.median(ratios):.2g}). {said.sum()} say that it lies in a tail, and so do "
                f"{said[ratios > 3].sum()} of those."
            )
            show(
                f"{title} Coverage of the 95 % intervals:",
                [{key: np.mean([row[key] for row in rows if key in row]) for key in rows[0]}],
            )


if __name__ == "__main__":
    main(sys.argv[1:] or ["published", "formulas", "resonances", "honesty"])
