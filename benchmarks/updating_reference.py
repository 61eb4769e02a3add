"""Reference posteriors on the true model, by quadrature or by importance sampling.

Only the model and the map from standard normal variables u to the inputs are stochfem's. The likelihood is written
here from the study's `measurements`, which must be typed as `values` or bounds. A vector needs one value per component.
"""

import common  # isort: skip

import hashlib
import inspect
import pickle
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special, stats
from sklearn.mixture import GaussianMixture

from stochfem.models.sample import Sample
from stochfem.study.built import BuiltProblem

sys.path.append(str(common.ROOT / "tests"))
from helpers import study_of

CACHE = Path.home() / ".cache" / "stochfem" / "updating-references"
# Every reference is the mean of this many independent estimates, whose scatter gives its standard error.
BATCHES = 10
# The points of a batch of importance sampling, and of a step that adapts its density.
BATCH_SIZE = 100_000
# By the number of variables, the points along each axis of a grid. The grid reaches this far in u.
GRID_POINTS = {1: 100_000, 2: 700}
GRID_REACH = 8.0
# Beyond this many variables the sampling density is one normal distribution, which starts from Laplace's approximation.
FEW_VARIABLES = 12
MIXTURE_COMPONENTS = 12
ADAPTATIONS = 3
# With few variables, a tenth of the points come from the prior with this std, so that no region is left out.
WIDE_STD = 1.5


@dataclass(frozen=True)
class Problem:
    """A study with `updating`, and what its reference needs besides."""

    study: dict[str, Any]
    model: Callable[[Sample], dict[str, np.ndarray]] | None = None
    """The study's model for many runs at once. A `formula` model needs none."""
    files: dict[str, str] = field(default_factory=dict)
    """The text of each file beside the study."""
    field_points: dict[str, list[list[float]]] = field(default_factory=dict)
    """The points at which each field's posterior is compared."""

    @cached_property
    def built(self) -> BuiltProblem:
        with tempfile.TemporaryDirectory() as folder:
            self.write_files(Path(folder))
            prior = {key: value for key, value in self.study.items() if key != "updating"}
            return BuiltProblem(study_of(prior, Path(folder)))

    @property
    def measurements(self) -> list[dict[str, Any]]:
        return self.study["updating"]["measurements"]

    @cached_property
    def error_priors(self) -> dict[int, Any]:
        """The distribution of each inferred error, by the position of its measurement."""
        priors = {}
        for position, entry in enumerate(self.measurements):
            if isinstance(entry.get("error"), dict):
                study = {"inputs": {"e": entry["error"]}, "model": {"kind": "formula", "outputs": {"y": "e"}}}
                priors[position] = BuiltProblem(study_of(study)).joint
        return priors

    @property
    def size(self) -> int:
        """The number of standard normal variables: the study's, and then those of the inferred errors."""
        return self.built.joint.size + len(self.error_priors)

    @property
    def events(self) -> list[tuple[str, str, float]]:
        """The output, the side and the threshold of each event. Systems are not covered."""
        return [
            (entry["output"], side, float(threshold))
            for entry in self.study["reliability"]
            for side in ("above", "below")
            for threshold in np.atleast_1d(entry.get(side, []))
        ]

    def write_files(self, folder: Path) -> None:
        for name, text in self.files.items():
            (folder / name).write_text(text)

    def _sample(self, u: np.ndarray) -> Sample:
        return self.built.sample(self.built.joint.physical(u[:, : self.built.joint.size]))

    def _outputs(self, sample: Sample, given: dict[str, float]) -> dict[str, np.ndarray]:
        fixed = {name: np.full(sample.runs, float(value)) for name, value in given.items()}
        return (self.model or self.built.model.solve)(replace(sample, values={**sample.values, **fixed}))

    def _errors(self, u: np.ndarray) -> dict[int, np.ndarray]:
        columns = enumerate(self.error_priors.items(), self.built.joint.size)
        return {position: prior.physical(u[:, [column]]) for column, (position, prior) in columns}

    def log_density(self, u: np.ndarray) -> np.ndarray:
        """Return the logarithm of the prior density of u times the likelihood."""
        total = -0.5 * (u**2).sum(axis=1) - 0.5 * self.size * np.log(2 * np.pi)
        sample = self._sample(u)
        inferred = self._errors(u)
        solved = {}
        for position, entry in enumerate(self.measurements):
            given = tuple(entry.get("given", {}).items())
            if given not in solved:
                solved[given] = self._outputs(sample, dict(given))
            predicted = np.reshape(solved[given][entry["output"]], (len(u), -1))
            values = np.array(entry.get("values", entry.get("above", entry.get("below"))))
            error = inferred.get(position, entry.get("error", entry.get("error_cov", 0) * np.abs(values)))
            if "values" in entry:
                terms = -0.5 * ((predicted - values) / error) ** 2 - np.log(np.sqrt(2 * np.pi) * error)
            else:
                excess = predicted - values if "above" in entry else values - predicted
                terms = special.log_ndtr(excess / error) if np.any(error) else np.where(excess > 0, 0, -np.inf)
            total += terms.sum(axis=1)
        return total

    def field_values(self, sample: Sample) -> dict[str, np.ndarray]:
        """Return the fields' values at `field_points`, by names such as "field E at [2.0]"."""
        values = {}
        for name, points in self.field_points.items():
            at_points = self.built.fields[name].at(np.array(points, dtype=float))(sample.values[name])
            values |= {f"field {name} at {point}": column for point, column in zip(points, at_points.T, strict=True)}
        return values

    def quantities(self, u: np.ndarray) -> dict[str, np.ndarray]:
        """Return all whose means and stds are compared: inputs, inferred errors, scalar outputs and fields."""
        sample = self._sample(u)
        values = {f"input {name}": sample.values[name] for name in self.built.scalar_names}
        values |= {f"error {number}": error[:, 0] for number, error in enumerate(self._errors(u).values(), 1)}
        values |= {f"output {name}": y for name, y in self._outputs(sample, {}).items() if np.ndim(y) == 1}
        return values | self.field_values(sample)

    def margin(self, event: tuple[str, str, float], u: np.ndarray) -> np.ndarray:
        """Return a margin that is negative in the event."""
        output, side, threshold = event
        values = np.reshape(self._outputs(self._sample(u), {})[output], (len(u), -1))
        return (threshold - values if side == "above" else values - threshold).min(axis=1)


@dataclass(frozen=True)
class Reference:
    """The posterior's figures, and their largest standard errors in the units of the targets."""

    means: dict[str, float]
    stds: dict[str, float]
    log_evidence: float
    probabilities: dict[tuple[str, str, float], float]
    covariance: np.ndarray
    """The posterior covariance of u."""
    standard_errors: dict[str, float]


# A sampling density is a list of normal distributions, each with its share. An empty list stands for a grid.
Mixture = list[tuple[float, Any]]


def _weighted_points(problem: Problem, mixture: Mixture, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return points u, and the logarithms of weights whose sum estimates the evidence."""
    if not mixture:
        count = GRID_POINTS[problem.size]
        step = 2 * GRID_REACH / count
        axes = [step * (np.arange(count) + shift) - GRID_REACH for shift in rng.random(problem.size)]
        u = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, problem.size)
        # The grid is turned, since an event's boundary along one of its lines would be resolved badly.
        u = u @ np.linalg.qr(rng.standard_normal((problem.size, problem.size)))[0]
        return u, problem.log_density(u) + problem.size * np.log(step)
    counts = rng.multinomial(BATCH_SIZE, [share for share, _ in mixture])
    parts = [normal.rvs(count, rng) for count, (_, normal) in zip(counts, mixture, strict=True)]
    u = np.vstack([part.reshape(-1, problem.size) for part in parts])
    log_sampling = special.logsumexp([np.log(share) + normal.logpdf(u) for share, normal in mixture], axis=0)
    return u, problem.log_density(u) - log_sampling - np.log(BATCH_SIZE)


def _wide_prior(size: int) -> Any:
    return stats.multivariate_normal(np.zeros(size), WIDE_STD**2)


def _laplace(problem: Problem) -> Any:
    """Return the normal distribution at the posterior's mode, with derivatives by central differences."""
    step = 1e-3
    shifts = step * np.eye(problem.size)

    def gradient(u: np.ndarray) -> np.ndarray:
        return (problem.log_density(u - shifts) - problem.log_density(u + shifts)) / (2 * step)

    mode = optimize.minimize(lambda u: -problem.log_density(u[None])[0], np.zeros(problem.size), jac=gradient).x
    hessian = np.array([gradient(mode + shift) - gradient(mode - shift) for shift in shifts]) / (2 * step)
    return stats.multivariate_normal(mode, np.linalg.inv((hessian + hessian.T) / 2))


def _fitted(u: np.ndarray, log_weights: np.ndarray, earlier: Mixture, rng: np.random.Generator) -> Mixture:
    """Return a sampling density for weighted points. With many variables, only the earlier one's mean is moved."""
    weights = special.softmax(log_weights)
    if u.shape[1] > FEW_VARIABLES:
        return [(1.0, stats.multivariate_normal(weights @ u, earlier[0][1].cov))]
    fit = GaussianMixture(MIXTURE_COMPONENTS, reg_covar=1e-4, tol=0.01, random_state=0)
    fit.fit(rng.choice(u, 5000, p=weights))
    # Wider components keep the weights small in the tails.
    normals = map(stats.multivariate_normal, fit.means_, 1.5 * fit.covariances_)
    return [(0.1, _wide_prior(u.shape[1])), *zip(0.9 * fit.weights_, normals, strict=True)]


def _posterior_density(problem: Problem, rng: np.random.Generator) -> Mixture:
    if problem.size in GRID_POINTS:
        return []
    mixture = [(1.0, _laplace(problem) if problem.size > FEW_VARIABLES else _wide_prior(problem.size))]
    for _ in range(ADAPTATIONS):
        mixture = _fitted(*_weighted_points(problem, mixture, rng), mixture, rng)
    return mixture


def _event_density(problem: Problem, event: Any, mixture: Mixture, rng: np.random.Generator) -> Mixture:
    """Return a sampling density for the posterior within an event, by the cross-entropy method."""
    level = np.inf
    while mixture and level > 0:
        u, log_weights = _weighted_points(problem, mixture, rng)
        margins = problem.margin(event, u)
        weights = special.softmax(np.where(margins <= level, log_weights, -np.inf))
        lower = np.quantile(margins, 0.05, weights=weights, method="inverted_cdf")
        if lower >= level:
            raise ValueError(f"the event {event} cannot be reached")
        level = max(lower, 0)
        mixture = _fitted(u, np.where(margins <= level, log_weights, -np.inf), mixture, rng)
    return mixture


def _computed(problem: Problem) -> Reference:
    rng = np.random.default_rng(0)
    mixture = _posterior_density(problem, rng)
    means, stds, log_evidences, covariances = [], [], [], []
    for _ in range(BATCHES):
        u, log_weights = _weighted_points(problem, mixture, rng)
        weights = special.softmax(log_weights)
        quantities = problem.quantities(u)
        values = np.array(list(quantities.values()))
        means.append(values @ weights)
        stds.append(np.sqrt((values - means[-1][:, None]) ** 2 @ weights))
        log_evidences.append(special.logsumexp(log_weights))
        covariances.append(np.atleast_2d(np.cov(u.T, aweights=weights)))
    log_evidence = special.logsumexp(log_evidences) - np.log(BATCHES)
    estimates = {event: [] for event in problem.events}
    for event, probabilities in estimates.items():
        density = _event_density(problem, event, mixture, rng)
        for _ in range(BATCHES):
            u, log_weights = _weighted_points(problem, density, rng)
            probabilities.append(np.exp(log_weights - log_evidence) @ (problem.margin(event, u) < 0))
    std = np.mean(stds, axis=0)
    return Reference(
        means=dict(zip(quantities, np.mean(means, axis=0), strict=True)),
        stds=dict(zip(quantities, std, strict=True)),
        log_evidence=log_evidence,
        probabilities={event: np.mean(values) for event, values in estimates.items()},
        covariance=np.mean(covariances, axis=0),
        standard_errors={
            "mean": np.max(stats.sem(means) / std),
            "std": np.max(stats.sem(stds) / std),
            "evidence": stats.sem(log_evidences),
            "pf": max(stats.sem(values) / np.mean(values) for values in estimates.values()),
        },
    )


def reference(problem: Problem) -> Reference:
    """Return a problem's reference. It is kept in `CACHE` until the problem or this file changes."""
    model = inspect.getsource(problem.model) if problem.model else ""
    text = repr((problem.study, problem.files, problem.field_points, model, Path(__file__).read_text()))
    path = CACHE / hashlib.sha256(text.encode()).hexdigest()
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(_computed(problem)))
    return pickle.loads(path.read_bytes())
