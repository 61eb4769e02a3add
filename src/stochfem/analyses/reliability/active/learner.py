"""What the kriging models say of each event, and the points whose runs would tell them the most."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from stochfem.analyses.reliability.active.coordinates import KrigingCoordinates
from stochfem.analyses.reliability.active.events import Event, SolvedRuns
from stochfem.analyses.reliability.active.output_kriging import OutputKriging, Refit, fit_output_kriging
from stochfem.analyses.reliability.active.records import Hyperparameters, RoundEstimate
from stochfem.analyses.reliability.failure_counts import join_failures
from stochfem.analyses.reliability.records import Mode, Side
from stochfem.analyses.reliability.regions import RegionSample, sample_region, sample_region_with_centres
from stochfem.core.arrays import Array
from stochfem.numerics.surrogates.kriging import Kriging

# A round's subset simulation has this many samples in each level. It only has to guide the next runs.
_ROUND_SAMPLES = 1500
# That sample covers all that may be on the rarer side, by moving the kriging this many standard deviations towards it.
_SAMPLED_STDS = 3
# The bounds of a round's probability move the kriging this many standard deviations either way.
_BOUND_STDS = 2
# The candidates for the next runs that each event offers, and the most that are compared, each with every other.
_CANDIDATES_PER_EVENT = 300
_MOST_CANDIDATES = 600
# The limit state is sought at these distances along the normal of a further mode. A nearer one is no rare event.
_LINE_DISTANCES = np.arange(2, 9, 0.1)

# Modes that have the same output and side share one kriging.
_KrigingKey = tuple[str, Side]


def _misclassification_tolerance(variables: int) -> float:
    """Return the share of pf that may be expected on the wrong side of the limit state in a converged round.

    It rises from 2 % to 5 % with the number of variables, since more of the errors then cancel.
    """
    return float(np.clip(0.02 * np.sqrt(variables / 2), 0.02, 0.05))


@dataclass(frozen=True)
class Candidates:
    """Candidates for the next runs, drawn by how likely the kriging puts them on the wrong side of an event."""

    event: Event
    u: Array
    """The standard normal points, with the shape (candidates, variables)."""
    mode_weights: Array
    """How much it matters to reduce each mode's uncertainty at each candidate, with the shape (modes, candidates)."""


def _misclassification_probabilities(standardised: Array, event: Event) -> Array:
    """Return the probability that each mode's kriging puts each point on the wrong side of the whole event.

    `standardised` has the excesses in standard deviations, with the shape (modes, points), which is also that of the
    result. A mode's sign matters only where the other modes leave the outcome to it.
    """
    wrong_sign = scipy.special.ndtr(-np.abs(standardised))
    leaves_open = scipy.special.ndtr(-standardised if event.rare_join == "any" else standardised)
    others_leave_open = [np.delete(leaves_open, i, axis=0).prod(axis=0) for i in range(len(standardised))]
    return np.asarray(wrong_sign * np.array(others_leave_open))


def _std_reductions(covariance: Array, initial_variances: Array) -> Array:
    """Return the matrix whose entry (i, k) is how much a run at point i lowers the kriging's std at point k.

    Each reduction is a share of the initial standard deviation at point k.
    """
    variances = np.maximum(covariance.diagonal(), 1e-9 * initial_variances)
    variances_after = np.maximum(variances - covariance**2 / variances[:, None], 0)
    return np.asarray(np.sqrt(variances / initial_variances) - np.sqrt(variances_after / initial_variances))


class Learner:
    """The kriging models of some events' outputs, fitted to the runs so far.

    The excess of a mode is how far its kriging lies beyond the threshold, towards the event's rarer side.
    """

    def __init__(
        self,
        coordinates: KrigingCoordinates,
        events: Sequence[Event],
        runs: SolvedRuns,
        starts: Sequence[Hyperparameters],
        refit: Refit,
    ) -> None:
        """Fit a kriging for each output and side, starting from the last round's hyperparameters if there are any."""
        self._coordinates = coordinates
        modes_by_key: dict[_KrigingKey, list[Mode]] = {}
        for event in events:
            for mode in event.modes:
                modes_by_key.setdefault((mode.output, mode.side), []).append(mode)
        z = coordinates(runs.u)
        self._fits: dict[_KrigingKey, OutputKriging] = {}
        for i, (key, modes) in enumerate(modes_by_key.items()):
            y = runs.response(modes[0])
            thresholds = np.array([mode.signed_threshold for mode in modes])
            start = starts[i] if starts else None
            self._fits[key] = fit_output_kriging(z, y, thresholds, coordinates.length_groups, start, refit)

    @property
    def hyperparameters(self) -> list[Hyperparameters]:
        """The hyperparameters of each kriging, from which the next round starts."""
        return [fit.hyperparameters for fit in self._fits.values()]

    def _kriging_and_threshold(self, mode: Mode) -> tuple[Kriging, float]:
        """Return the kriging of a mode's output, and the mode's threshold on the scale of that kriging."""
        fit = self._fits[mode.output, mode.side]
        return fit.kriging, fit.transform(mode.signed_threshold)

    def failure_excess(self, mode: Mode, u: Array) -> Array:
        """Return how far the mean of a mode's kriging lies past its threshold at the points u, towards failure."""
        kriging, threshold = self._kriging_and_threshold(mode)
        return np.asarray(kriging.mean(self._coordinates(u)) - threshold)

    def _mode_excess(self, event: Event, mode: Mode, stds: float, u: Array) -> Array:
        """Return how far a mode's kriging lies on the rarer side at the points u, plus `stds` standard deviations."""
        kriging, threshold = self._kriging_and_threshold(mode)
        sign = -1 if event.is_likely else 1
        z = self._coordinates(u)
        if not stds:
            return np.asarray(sign * (kriging.mean(z) - threshold))
        mean, std = kriging.mean_and_std(z)
        return np.asarray(sign * (mean - threshold) + stds * std)

    def event_excess(self, event: Event, u: Array) -> Array:
        """Return a value for each point that is positive where the kriging's mean is on the event's rarer side.

        It joins the excesses of the modes, each in units of its standard deviation over these points.
        """
        excesses = np.array([self._mode_excess(event, mode, 0, u) for mode in event.modes])
        excesses /= np.maximum(excesses.std(axis=1, keepdims=True), 1e-300)
        return np.asarray(excesses.max(axis=0) if event.rare_join == "any" else excesses.min(axis=0))

    def expects_rarer_side(self, event: Event, u: Array) -> Array:
        """Return, for each point, whether the kriging's mean puts it on the event's rarer side."""
        return join_failures([self._mode_excess(event, mode, 0, u) > 0 for mode in event.modes], event.rare_join)

    def sample_rarer_side(self, event: Event, stds: float, samples: int, rng: np.random.Generator) -> RegionSample:
        """Return a weighted sample of the event's rarer side, by subset simulation of the kriging.

        The region is enlarged by moving the kriging `stds` standard deviations towards that side. A further mode may
        rise too steeply for subset simulation to find it, and so is sampled where the region meets its normal.
        """
        excesses = [partial(self._mode_excess, event, mode, stds) for mode in event.modes]
        centres = []
        for direction in self._coordinates.mode_directions:
            line = np.outer(_LINE_DISTANCES, direction)
            is_rare = join_failures([excess(line) > 0 for excess in excesses], event.rare_join)
            if is_rare.any():
                centres.append(line[is_rare.argmax()])
        if centres:
            return sample_region_with_centres(excesses, event.rare_join, np.array(centres), samples, rng)
        return sample_region(excesses, event.rare_join, self._coordinates.joint.size, samples, rng)

    def _standardised_excesses(self, event: Event, u: Array) -> Array:
        """Return by how many of the kriging's stds each mode lies on the rarer side, with the shape (modes, points)."""
        z = self._coordinates(u)
        rows = []
        for mode in event.modes:
            kriging, threshold = self._kriging_and_threshold(mode)
            mean, std = kriging.mean_and_std(z)
            excess = threshold - mean if event.is_likely else mean - threshold
            rows.append(excess / std)
        return np.array(rows)

    def estimate_with_candidates(
        self, event: Event, converged_rounds: int, rng: np.random.Generator
    ) -> tuple[RoundEstimate, Candidates]:
        """Return this round's estimate of the probability of an event's rarer side, and candidates for the next runs.

        `converged_rounds` is the count of the round before. It rises by one if this round has converged, and otherwise
        returns to 0.
        """
        region = self.sample_rarer_side(event, _SAMPLED_STDS, _ROUND_SAMPLES, rng)
        standardised = self._standardised_excesses(event, region.u)
        deciding = standardised.max(axis=0) if event.rare_join == "any" else standardised.min(axis=0)
        pf = float(region.weights @ (deciding > 0))
        misclassification = _misclassification_probabilities(standardised, event)
        misclassified_weights = region.weights * misclassification.sum(axis=0)
        misclassified = misclassified_weights.sum()
        # With a pf of 0, a round has converged only if even the enlarged region is empty.
        share_without_pf = np.inf if region.probability else 0.0
        misclassified_share = misclassified / pf if pf else share_without_pf
        has_converged = misclassified_share < _misclassification_tolerance(self._coordinates.joint.size)
        estimate = RoundEstimate(
            pf=pf,
            low=float(region.weights @ (deciding > _BOUND_STDS)),
            high=float(region.weights @ (deciding > -_BOUND_STDS)),
            misclassified_share=min(misclassified_share, 1e9),
            converged_rounds=converged_rounds + 1 if has_converged else 0,
            cov=region.cov,
        )
        chances = misclassified_weights / misclassified if misclassified else None
        rows = rng.choice(len(region.u), _CANDIDATES_PER_EVENT, p=chances)
        mode_shares = misclassification[:, rows] / np.maximum(misclassification[:, rows].sum(axis=0), 1e-300)
        # An event that is further from convergence has more say in the choice of the next runs.
        event_weight = min(1.0, misclassified_share) + 1e-9
        return estimate, Candidates(event, region.u[rows], event_weight * mode_shares)

    def _pool_candidates(self, candidate_sets: Sequence[Candidates]) -> tuple[Array, dict[_KrigingKey, Array]]:
        """Return the candidates of all events, thinned evenly to at most 600, and their weights for each kriging."""
        u = np.concatenate([candidates.u for candidates in candidate_sets])
        weights = {key: np.zeros(len(u)) for key in self._fits}
        start = 0
        for candidates in candidate_sets:
            end = start + len(candidates.u)
            for mode, mode_weights in zip(candidates.event.modes, candidates.mode_weights, strict=True):
                weights[mode.output, mode.side][start:end] += mode_weights
            start = end
        rows = np.arange(0, len(u), math.ceil(len(u) / _MOST_CANDIDATES))
        return u[rows], {key: values[rows] for key, values in weights.items()}

    def choose_next_points(self, candidate_sets: Sequence[Candidates], count: int) -> Array:
        """Return up to `count` distinct candidates to solve next, as rows of standard normal variables.

        Each is the one whose run would lower the kriging's weighted standard deviation at all the candidates most,
        given the runs chosen before it.
        """
        u, weights = self._pool_candidates(candidate_sets)
        z = self._coordinates(u)
        covariances = {key: fit.kriging.posterior_covariance(z) for key, fit in self._fits.items()}
        initial_variances = {key: np.maximum(matrix.diagonal(), 1e-300) for key, matrix in covariances.items()}
        chosen: list[int] = []
        for _ in range(count):
            gains = np.zeros(len(u))
            for key, matrix in covariances.items():
                gains += _std_reductions(matrix, initial_variances[key]) @ weights[key]
            for row in chosen:
                gains[(u == u[row]).all(axis=1)] = -np.inf
            if gains.max() == -np.inf:
                break
            best = int(gains.argmax())
            chosen.append(best)
            # Condition each covariance on the run at that point. This does not need the run's value.
            for key, matrix in covariances.items():
                variance = max(matrix[best, best], 1e-9 * initial_variances[key][best])
                matrix -= np.outer(matrix[best], matrix[best]) / variance
        return np.asarray(u[chosen])
