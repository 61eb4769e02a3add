"""What gradients are worth: `python benchmarks/gradients.py [errors] [cost] [plot]`."""

import sys
from functools import cache
from typing import Any

from common import ROOT, alone, built, geometric_mean, show, timed

# isort: split
import numpy as np
import peers
import yaml
from gradient_problems import STUDIES

from stochfem.core.figures import MARKERS, Plot, save
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.surrogates.gradients import refit_with_gradients
from stochfem.numerics.surrogates.measures import relative_error
from stochfem.numerics.surrogates.vector import Fit, fit_output
from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Study
from stochfem.study.surrogate import SurrogateSpec
from stochfem.study.validation import validate

OPTIONS = SurrogateSpec().options()
SEEDS = range(5)


@cache
def _problem(name: str) -> BuiltProblem:
    return BuiltProblem(validate(Study, yaml.safe_load(STUDIES[name]))) if name in STUDIES else built(name)


def _runs(problem: BuiltProblem, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    x, output = problem.joint.physical(u), problem.spec.model.output_names[0]
    solved = [problem.solve_with_gradients(problem.sample(point)) for point in x]
    return x, np.array([values[output] for values, _ in solved]), np.array([slopes[output] for _, slopes in solved])


def _design(problem: BuiltProblem, size: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return _runs(problem, sobol([size], problem.joint.size, stream(seed, "design")))


@cache
def _test_set(name: str) -> tuple[np.ndarray, np.ndarray]:
    return _runs(_problem(name), stream(99, "test").standard_normal((2000, _problem(name).joint.size)))[:2]


def _fit(problem: BuiltProblem, size: int, seed: int, gradients: bool) -> Fit:
    x, y, slopes = _design(problem, size, seed)
    plain = fit_output(problem.joint, x, y, OPTIONS)
    return refit_with_gradients(plain, problem.joint, x, y, slopes, OPTIONS) if gradients else plain


def _error(name: str, fit: Fit) -> float:
    return relative_error(fit.predict(_test_set(name)[0]), _test_set(name)[1]) or 0


def errors() -> None:
    rows, ratios = [], []
    for name in ("beam", "foundation", *STUDIES):
        fits = [_fit(_problem(name), 25, seed, True) for seed in SEEDS]
        found = [_error(name, fit) for fit in fits]
        ratios += [error / (fit.error.cv or 0) for error, fit in zip(found, fits, strict=True)]
        plain = np.median([_error(name, _fit(_problem(name), 200, seed, False)) for seed in SEEDS])
        rows.append(
            {"study": name, "variables": _problem(name).joint.size, "25 with": np.median(found), "200 without": plain}
        )
    show("Held-out errors, medians over five designs", rows)
    print(f"Ours gain {geometric_mean([row['200 without'] / row['25 with'] for row in rows[2:]]):.1f} times.")
    print(f"cv is within a factor of 3 in {sum(1 / 3 < ratio < 3 for ratio in ratios)} of {len(ratios)} fits.")


def _large_fit() -> dict[str, Any]:
    study = built("beam").spec
    problem = BuiltProblem(
        study.model_copy(update={"fields": {"E": study.fields["E"].model_copy(update={"terms": 200})}})
    )
    return {"runs": 50, "variables": 200, "seconds": timed(lambda: _fit(problem, 50, 0, True))[0]}


def cost() -> None:
    rows = []
    problems = {name: _problem(name) for name in ("beam", "two_layer", "foundation", "interface", "aquifer", "seepage")}
    for name in ("foundation", "seepage"):
        study = problems[name].spec
        problems[f"{name}, refined twice"] = BuiltProblem(
            study.model_copy(update={"model": study.model.refined(2, False)})
        )
    for name, problem in problems.items():
        x = problem.joint.physical(stream(0, "cost").standard_normal((1, problem.joint.size)))[0]
        plain = timed(lambda problem=problem, x=x: problem.model.solve(problem.sample(x)), 30)[0]
        both = timed(lambda problem=problem, x=x: problem.solve_with_gradients(problem.sample(x)), 30)[0]
        rows.append(
            {"study": name, "outputs": len(problem.spec.model.output_names), "ms": 1e3 * plain, "ratio": both / plain}
        )
    show("A solve with gradients, over one without", rows)
    show("A large fit", [alone(_large_fit)])


def _openturns(name: str, size: int) -> float:
    x, y, _ = _design(_problem(name), size, 0)
    fits = (peers.openturns_lar(_problem(name).joint, x, y, degree) for degree in (1, 2))
    return min(relative_error(peers.predict(fit, _test_set(name)[0]), _test_set(name)[1]) or 0 for fit in fits)


def plot() -> None:
    """One design, and OpenTURNS' LAR at the better of the degrees 1 and 2."""
    few, many, curves = (6, 12, 25, 50), (25, 50, 100, 200, 400), {}
    for name in ("beam", "foundation"):
        curves[name] = {
            "with gradients": (few, [_error(name, _fit(_problem(name), size, 0, True)) for size in few]),
            "without": (many, [_error(name, _fit(_problem(name), size, 0, False)) for size in many]),
            "OpenTURNS": (many, [_openturns(name, size) for size in many]),
        }

    def draw(figure: Any) -> None:
        for axes, (name, own) in zip(figure.subplots(1, 2, sharey=True), curves.items(), strict=True):
            for (title, curve), marker in zip(own.items(), MARKERS, strict=False):
                axes.loglog(*curve, f"{marker}-", label=title)
            axes.set(title=f"{name}, {_problem(name).joint.size} modes", xlabel="solves", ylabel="held-out error")
            axes.label_outer()
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)

    save(Plot("gradients", "", "", {}, draw, 3.0), ROOT / "docs" / "gradients.png")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("errors", "cost", "plot"):
        {"errors": errors, "cost": cost, "plot": plot}[part]()
