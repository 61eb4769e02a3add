"""The error budget of an output's mean and std: what each source adds, the best estimate, and its interval."""

from dataclasses import dataclass

import numpy as np

from stochfem.analyses.error_budget.convergence import quotient
from stochfem.analyses.error_budget.maps import moment_correction
from stochfem.analyses.error_budget.records import Budget, Estimate, Shifts, Source
from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.summary import Output, ScalarOutput, is_constant
from stochfem.core.arrays import Array

SOURCES: tuple[Source, ...] = ("mesh", "field", "surrogate", "sampling")
# A source matters if it moves the mean by this share of the larger of its size and the std, the std by this share of
# itself, or beta by this much.
MEAN_LIMIT, STD_LIMIT, BETA_LIMIT = 0.02, 0.05, 0.1


@dataclass(frozen=True)
class Exists:
    """Which sources a model has at all."""

    mesh: bool
    field: bool


@dataclass(frozen=True)
class Least:
    """What else says that a change is small."""

    is_profile: bool
    """Where a quantity along a structure passes through zero, the rest of it does."""
    round_off: float
    """On the finest mesh."""


@dataclass(frozen=True)
class Components:
    """Arrays of shape (2, components), for the mean and the std. A source that was not measured has no part."""

    written: Array
    parts: dict[Source, Array]
    interval: Array
    """Its lower and its upper end, along a first axis."""
    limits: Array
    order: Array
    endless: Array

    @property
    def best(self) -> Array:
        corrected = self.written + self.parts.get("mesh", 0) + self.parts.get("field", 0)
        return np.where(self.endless, np.nan, corrected)

    def excess(self, source: Source) -> Array:
        """Its part, as a multiple of what matters."""
        return quotient(np.abs(self.parts.get(source, np.zeros(1))), self.limits)

    @property
    def worst(self) -> int:
        excess = np.max([self.excess(source) for source in SOURCES], axis=(0, 1))
        return int(np.lexsort([excess, self.endless])[-1])


def _statistical(output: Output, curves: Curves, written: Array, runs: int) -> Array | None:
    """How far below and above the 95 % interval reaches, from the surrogate's error or the sample's size."""
    if is_constant(output):
        return np.zeros((2, *written.shape))
    if isinstance(output, ScalarOutput) and output.intervals:
        ends = np.array([output.intervals.mean, output.intervals.std]).T
        return np.asarray(np.abs(ends[..., None] - written))
    if output.surrogate.method == "none":
        standard = written[1] / np.sqrt([[runs], [runs]])
    elif leading := output.error.leading():
        error = leading[1] if curves.errors is None else curves.errors
        # The factor allows for an error that is itself known from few runs.
        scatter = 2 * written[1] * np.sqrt(error / runs)
        standard = np.stack([scatter, scatter + written[1] * error / 2])
    else:
        return None
    return np.stack([1.96 * standard] * 2)


def _limits(written: Array, least: Least) -> Array:
    mean, std = np.abs(written)
    sizes = np.stack([np.maximum(mean, std), np.maximum(std, 1e-9 * mean)])
    if least.is_profile:
        sizes = np.maximum(sizes, 0.25 * sizes.max(axis=1, keepdims=True))
    return np.asarray(np.maximum(sizes * [[MEAN_LIMIT], [STD_LIMIT]], least.round_off))


def components(output: Output, curves: Curves, shifts: Shifts, exists: Exists, runs: int, least: Least) -> Components:
    written = np.array([output.mean, output.std]).reshape(2, -1)
    found, nothing = moment_correction(shifts.mesh, shifts.field, *written), np.zeros_like(written)
    parts: dict[Source, Array] = {}
    if shifts.mesh or not exists.mesh:
        parts["mesh"] = found.mesh
    if shifts.field or not exists.field:
        parts["field"] = found.field
    reach = _statistical(output, curves, written, runs)
    is_sampled = output.surrogate.method in ("none", "narx")
    if output.surrogate.method == "none":
        parts["surrogate"] = nothing
    if reach is not None:
        parts["sampling" if is_sampled else "surrogate"] = reach.mean(axis=0) / 1.96
    parts.setdefault("sampling", nothing)
    best = written + found.mesh + found.field
    # A mesh that scales the output scales the surrogate's error too.
    gain = np.clip(quotient(written[1] + found.mesh[1], written[1]), 1, 100)
    below, above = np.hypot(np.stack([nothing] * 2) if reach is None else gain * reach, found.reach)
    interval = np.stack([np.maximum(best - below, np.array([[-np.inf], [0]])), best + above])
    if shifts.mesh is None:
        return Components(written, parts, interval, _limits(written, least), nothing[0] + np.nan, nothing[0] > 0)
    endless = (shifts.mesh.endless > 0) & (np.abs(shifts.mesh.changes).max(axis=(0, 1)) > least.round_off)
    interval = np.where(endless, np.nan, interval)
    return Components(written, parts, interval, _limits(written, least), shifts.mesh.order, endless)


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def budget_of(found: Components, largest: Source | None, change: str | None) -> Budget:
    """That of the worst component."""
    k = found.worst
    mean, std = (
        Estimate(
            best=_known(found.best[row, k]),
            interval=None if found.endless[k] else found.interval[:, row, k].tolist(),
            **{source: _known(found.parts[source][row, k]) if source in found.parts else None for source in SOURCES},
        )
        for row in (0, 1)
    )
    budget = Budget(mean=mean, std=std, order=_known(found.order[k]), largest=largest, change=change)
    return budget.replaced(component=k + 1) if found.written.shape[1] > 1 else budget


def _is_negligible(uncorrected: Array, corrections: Array, widths: Array, round_off: float = 0) -> bool:
    """Return whether every correction, and half of every interval's width, is below the size that matters.

    Each array has the shape (2, components), for the mean and the std. A width is NaN where there is no interval.
    """
    limits = _limits(uncorrected, Least(is_profile=False, round_off=round_off))
    return not ((np.abs(corrections) > limits).any() or (widths > 2 * limits).any())


def are_errors_negligible(components: Components, round_off: float) -> bool:
    """Return whether the errors of the mean and the std are too small to matter, in every component."""
    corrections = components.best - components.written
    return _is_negligible(components.written, corrections, components.interval[1] - components.interval[0], round_off)


def has_negligible_errors(output: Output) -> bool:
    """Return whether a summary's output has only errors that are too small to matter.

    A summary of release 2 does not say so, and is judged by the one component whose budget it holds.
    """
    budget = output.budget
    if budget is None or budget.negligible is not None:
        return budget is None or bool(budget.negligible)
    estimates = (budget.mean, budget.std)
    corrections = np.array([[estimate.correction] for estimate in estimates])
    widths = np.diff([estimate.interval or (np.nan, np.nan) for estimate in estimates])
    return _is_negligible(np.array(written_moments(output))[:, None], corrections, widths)


def written_moments(output: Output) -> tuple[float, float]:
    """Of the component that the budget is for."""
    k = (output.budget.component or 1) - 1 if output.budget else 0
    return float(np.ravel(output.mean)[k]), float(np.ravel(output.std)[k])
