"""The error budget of an output's mean and std: what each source adds, the best estimate, and its interval.

Most arrays here have the shape (2, components). Their first row is for the mean, and their second for the std.
"""

from dataclasses import dataclass

import numpy as np

from stochfem.analyses.data_error.records import MomentChanges
from stochfem.analyses.error_budget.convergence import quotient
from stochfem.analyses.error_budget.linear_maps import Correction, correct_moments
from stochfem.analyses.error_budget.records import Budget, Estimate, OutputChanges, Source
from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.summary import Output, ScalarOutput, is_constant
from stochfem.core.arrays import Array

SOURCES: tuple[Source, ...] = ("mesh", "field", "surrogate", "sampling", "data")
# These sources give a signed correction, and the others a standard error.
CORRECTED_SOURCES = SOURCES[:2]
# More runs or more samples reduce these standard errors.
RANDOM_SOURCES = SOURCES[2:4]

# A source matters if it moves the mean by this share of the larger of its size and the std,
MEAN_LIMIT = 0.02
# or the std by this share of itself,
STD_LIMIT = 0.05
# or a reliability index by this much.
BETA_LIMIT = 0.1
# Where a quantity along a structure passes through zero, its errors are judged against this share of its largest size.
_LEAST_SHARE_OF_PROFILE = 0.25
# A std under this share of the mean is round-off.
_LEAST_STD = 1e-9
# The half-width of a 95 % interval, in standard errors.
_NORMAL_FACTOR = 1.96
# A mesh is not believed to scale the std by more than this, since the uncorrected one may be round-off.
_LARGEST_MESH_GAIN = 100


@dataclass(frozen=True)
class ErrorSources:
    """Whether a model has a discretisation error at all, and whether it has truncated fields."""

    mesh: bool
    field: bool


@dataclass(frozen=True)
class ErrorFloor:
    """What makes an error too small to matter, beside the size of the component that it belongs to."""

    is_profile: bool
    """Whether the output lies along a structure, so that a small component is judged against the largest one."""
    round_off: float
    """The size of a change that is only round-off, on the finest mesh."""


@dataclass(frozen=True)
class MomentBudgets:
    """The error budget of the mean and the std of every component of one output."""

    uncorrected: Array
    parts: dict[Source, Array]
    """The correction or the standard error of each source. One that was not measured is left out."""
    interval: Array
    """The lower and the upper end of the 95 % interval, with the shape (2, 2, components)."""
    limits: Array
    """The size from which an error matters."""
    order: Array
    """The observed order of convergence of each component, or NaN."""
    divergent: Array
    """Whether each component has no limit as the cells shrink."""
    components: Array
    """The index of each of these components in its output. Of a long map, only some have a budget."""
    singular_places: str | None
    """The words for where a map has no limit, if the rest of it has one."""

    @property
    def has_no_limit(self) -> bool:
        """Whether a component has no limit, unless it is one of a few singular places of a map."""
        return bool(self.divergent.any()) and not self.singular_places

    @property
    def best(self) -> Array:
        """The moments after their corrections for the mesh and the fields, with NaN for a divergent component."""
        corrected = self.uncorrected + self.parts.get("mesh", 0) + self.parts.get("field", 0)
        return np.where(self.divergent, np.nan, corrected)

    def excess(self, source: Source) -> Array:
        """Return the size of a source's errors as multiples of the size that matters, or 0 if it was not measured."""
        excess = quotient(np.abs(self.parts.get(source, np.zeros(1))), self.limits)
        return np.where(self.divergent, 0, excess) if self.singular_places else excess

    @property
    def worst_component(self) -> int:
        """The index of the component whose errors matter most. If the output has no limit, it is a divergent one."""
        excess = np.max([self.excess(source) for source in SOURCES], axis=(0, 1))
        return int(np.lexsort([excess, self.divergent == self.has_no_limit])[-1])


def _statistical_half_widths(output: Output, curves: Curves, uncorrected: Array, runs: int) -> Array | None:
    """Return how far the moments' 95 % intervals reach below and above, by the surrogate's error or by sampling.

    The result has the shape (2, 2, components). It is None if the surrogate's error is unknown.
    """
    if is_constant(output):
        return np.zeros((2, *uncorrected.shape))
    if isinstance(output, ScalarOutput) and output.intervals:
        ends = np.array([output.intervals.mean, output.intervals.std]).T
        return np.asarray(np.abs(ends[..., None] - uncorrected))
    std = uncorrected[1]
    overall_error = output.error.most_reliable()
    if output.surrogate.method == "none":
        standard_errors = std / np.sqrt([[runs], [runs]])
    elif overall_error:
        error = overall_error[1] if curves.errors is None else curves.errors
        # The factor 2 allows for an error that is itself known from few runs.
        scatter = 2 * std * np.sqrt(error / runs)
        standard_errors = np.stack([scatter, scatter + std * error / 2])
    else:
        return None
    return np.stack([_NORMAL_FACTOR * standard_errors] * 2)


def _data_half_widths(changes: MomentChanges | None, uncorrected: Array) -> Array:
    """Return how far few data let the moments reach below and above, at 95 %, with the shape (2, 2, components)."""
    if changes is None:
        return np.zeros((2, *uncorrected.shape))
    std = uncorrected[1]
    std_changes = np.sqrt(np.maximum(std**2 + changes.ends[:, 1], 0)) - std
    lower, upper = np.stack([changes.ends[:, 0], np.where(std > 0, std_changes, 0)], axis=1)
    return np.maximum([-lower, upper], 0)


def _error_limits(uncorrected: Array, floor: ErrorFloor) -> Array:
    """Return the size from which an error in the mean, or in the std, of each component matters."""
    mean, std = np.abs(uncorrected)
    sizes = np.stack([np.maximum(mean, std), np.maximum(std, _LEAST_STD * mean)])
    if floor.is_profile:
        sizes = np.maximum(sizes, _LEAST_SHARE_OF_PROFILE * sizes.max(axis=1, keepdims=True))
    return np.asarray(np.maximum(sizes * [[MEAN_LIMIT], [STD_LIMIT]], floor.round_off))


def _standard_errors(method: str, half_widths: Array | None, zeros: Array) -> dict[Source, Array]:
    """Return the standard errors of the surrogate and of sampling, without the surrogate's if that is unknown."""
    errors: dict[Source, Array] = {"sampling": zeros}
    if method == "none":
        errors["surrogate"] = zeros
    if half_widths is not None:
        source: Source = "sampling" if method in ("none", "narx") else "surrogate"
        errors[source] = half_widths.mean(axis=0) / _NORMAL_FACTOR
    return errors


def _combined_interval(
    uncorrected: Array, correction: Correction, half_widths: Array | None, from_data: Array
) -> Array:
    """Return the ends of the corrected moments' 95 % intervals, from the statistical and the corrections' errors."""
    best = uncorrected + correction.mesh + correction.field
    if half_widths is None:
        half_widths = np.zeros((2, *uncorrected.shape))
    # A mesh that scales the output scales the errors of the surrogate and of the data too.
    std = uncorrected[1]
    gain = np.clip(quotient(std + correction.mesh[1], std), 1, _LARGEST_MESH_GAIN)
    below, above = np.hypot(gain * np.hypot(half_widths, from_data), correction.half_width)
    least_possible = np.array([[-np.inf], [0]])
    return np.stack([np.maximum(best - below, least_possible), best + above])


def moment_budgets(
    output: Output,
    curves: Curves,
    changes: OutputChanges,
    sources: ErrorSources,
    runs: int,
    floor: ErrorFloor,
    data: MomentChanges | None = None,
) -> MomentBudgets:
    """Return the error budget of the mean and the std of each component. `runs` counts the design's good runs."""
    uncorrected = np.array([output.mean, output.std]).reshape(2, -1)
    half_widths = _statistical_half_widths(output, curves, uncorrected, runs)
    limits = _error_limits(uncorrected, floor)
    components = np.arange(uncorrected.shape[1]) if changes.components is None else changes.components.astype(int)
    from_data = _data_half_widths(data, uncorrected)[..., components]
    uncorrected = uncorrected[:, components]
    half_widths = None if half_widths is None else half_widths[..., components]
    correction = correct_moments(changes.mesh, changes.field, *uncorrected)
    parts = _standard_errors(output.surrogate.method, half_widths, np.zeros_like(uncorrected))
    parts["data"] = from_data.mean(axis=0) / _NORMAL_FACTOR
    if changes.mesh or not sources.mesh:
        parts["mesh"] = correction.mesh
    if changes.field or not sources.field:
        parts["field"] = correction.field
    order = np.full(uncorrected.shape[1], np.nan)
    divergent: Array = np.zeros(uncorrected.shape[1], dtype=bool)
    if changes.mesh:
        order = changes.mesh.order
        is_above_round_off = np.abs(changes.mesh.changes).max(axis=(0, 1)) > floor.round_off
        divergent = (changes.mesh.divergent > 0) & is_above_round_off
    interval = np.where(divergent, np.nan, _combined_interval(uncorrected, correction, half_widths, from_data))
    singular_places = changes.mesh.singular_places if changes.mesh and divergent.any() else None
    return MomentBudgets(
        uncorrected, parts, interval, limits[:, components], order, divergent, components, singular_places
    )


def _finite_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _moment_estimate(budgets: MomentBudgets, row: int, component: int) -> Estimate:
    """Return the summary's record of one component's mean (row 0) or std (row 1)."""
    parts: dict[str, float | None] = dict.fromkeys(SOURCES)
    for source, part in budgets.parts.items():
        parts[source] = _finite_or_none(part[row, component])
    interval = None if budgets.divergent[component] else budgets.interval[:, row, component].tolist()
    return Estimate(best=_finite_or_none(budgets.best[row, component]), interval=interval, **parts)


def worst_component_budget(budgets: MomentBudgets, largest: Source | None, remedy: str | None) -> Budget:
    """Return the summary's budget for the component with the worst errors, with the largest source and its remedy."""
    component = budgets.worst_component
    budget = Budget(
        mean=_moment_estimate(budgets, 0, component),
        std=_moment_estimate(budgets, 1, component),
        order=_finite_or_none(budgets.order[component]),
        largest=largest,
        change=remedy,
    )
    return (
        budget.replaced(component=int(budgets.components[component]) + 1)
        if budgets.uncorrected.shape[1] > 1
        else budget
    )


def _is_negligible(uncorrected: Array, corrections: Array, widths: Array, round_off: float = 0) -> bool:
    """Return whether every correction, and half of every interval's width, is below the size that matters.

    A width is NaN where there is no interval.
    """
    limits = _error_limits(uncorrected, ErrorFloor(is_profile=False, round_off=round_off))
    return not ((np.abs(corrections) > limits).any() or (widths > 2 * limits).any())


def are_errors_negligible(budgets: MomentBudgets, round_off: float) -> bool:
    """Return whether the errors of the mean and the std are too small to matter, in every component."""
    if budgets.divergent.any():
        return False
    corrections = budgets.best - budgets.uncorrected
    return _is_negligible(budgets.uncorrected, corrections, budgets.interval[1] - budgets.interval[0], round_off)


def has_negligible_errors(output: Output) -> bool:
    """Return whether a summary's output has only errors that are too small to matter.

    A summary of release 2 does not say so, and is judged by the one component whose budget it holds.
    """
    budget = output.budget
    if budget is None:
        return True
    if budget.negligible is not None:
        return budget.negligible
    estimates = (budget.mean, budget.std)
    corrections = np.array([[estimate.correction] for estimate in estimates])
    widths = np.diff([estimate.interval or (np.nan, np.nan) for estimate in estimates])
    return _is_negligible(np.array(uncorrected_moments(output))[:, None], corrections, widths)


def uncorrected_moments(output: Output) -> tuple[float, float]:
    """Return the uncorrected mean and std of a scalar, or of the vector's component that its budget is for."""
    index = (output.budget.component or 1) - 1 if output.budget else 0
    return float(np.ravel(output.mean)[index]), float(np.ravel(output.std)[index])
