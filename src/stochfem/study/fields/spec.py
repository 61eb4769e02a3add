"""The `fields` section, and the random fields that it defines."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import scipy
from pydantic import BeforeValidator, Field, model_validator

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Count, Interval, Number, Positive, Share, Value, choice, one_or_more
from stochfem.models.base import Model
from stochfem.models.protocols import HasDomain, field_box_of
from stochfem.numerics.fields.averaging import MAX_UNAVERAGED_READINGS, averaged
from stochfem.numerics.fields.conditioning import leave_one_out_residuals
from stochfem.numerics.fields.discretise import MAX_TERMS, discretise, gauss_grid, max_variance_kept, variance_lost
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.kernels import KERNELS, Kernel
from stochfem.numerics.fields.translation import Translation
from stochfem.numerics.probability.marginals import Marginal
from stochfem.numerics.probability.parameters import DISTRIBUTIONS, marginal, truncated
from stochfem.study.fields.observations import Observations, ObservationsSpec
from stochfem.study.inputs import Labelled

Axis = Literal["x", "y", "z"]
# The share of the variance under which a field is too smooth, and the terms up to which observations may add some.
ENOUGH, _MOST_ADDED = 0.95, 200
_GAUSSIAN = ("normal", "lognormal")


def _box(value: Any) -> Any:
    return [value] if isinstance(value, list) and value and not isinstance(value[0], list | tuple) else value


@dataclass(frozen=True)
class Moments:
    """The physical mean and standard deviation of a field at points, before any truncation."""

    spec: "FieldSpec"
    axes: list[int]
    constants: dict[str, float]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        if (spec := self.spec).mean is None:
            mean, std = spec.law(0).moments
            return np.full(len(points), mean), np.full(len(points), std)
        values = {AXES[axis]: column for axis, column in zip(self.axes, points.T, strict=True)} | self.constants
        means = np.broadcast_to(spec.mean(values), len(points))
        return means, np.full(len(points), spec.std) if spec.std else np.abs(means) * (spec.cov or 1)


class FieldSpec(Labelled):
    noun: ClassVar[str] = "a field"

    distribution: Annotated[str, choice([name for name in DISTRIBUTIONS if name != "discrete"])]
    mean: Value | None = None
    """A number, or a formula of the coordinates and the constants."""
    std: Positive | None = None
    cov: Positive | None = None
    lower: Number | None = None
    mode: Number | None = None
    upper: Number | None = None
    truncate: tuple[Number | None, Number | None] | None = None
    """[lower, upper], either of which may be null. The other parameters hold before truncation."""
    kernel: Annotated[str, choice(KERNELS)]
    separable: bool = False
    """Whether the correlation is the product of the kernel along each axis."""
    length: Annotated[list[Positive], Field(min_length=1), one_or_more(float)]
    """The correlation length of the underlying Gaussian field: one, or one per axis."""
    domain: Annotated[list[Interval], Field(min_length=1, max_length=3), BeforeValidator(_box)] | None = None
    """[lower, upper] for each axis. Default: the model's mesh, or the regions of it that use the field."""
    axes: Annotated[list[Axis], Field(min_length=1), one_or_more(Axis)] | None = None
    """The coordinates along which the field varies. Default: x, y, z, as many as the domain has."""
    method: Literal["kl", "eole"] = "kl"
    grid: Annotated[list[Annotated[Count, Field(ge=2)]], one_or_more(int)] | None = None
    """The number of EOLE nodes along each axis. Default: from the correlation length and the terms."""
    terms: Annotated[Count, Field(le=MAX_TERMS)] | None = None
    variance: Share | None = None
    """The share of the variance to keep, in place of `terms`. Default 0.99."""
    observations: ObservationsSpec | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.distribution in _GAUSSIAN:
            self.one_of("std", "cov")
            if self.mean is None:
                raise InputError("'mean' is missing; add it")
            for key in self.given("lower", "mode", "upper"):
                raise InputError(f"a {self.distribution} field has no '{key}'; bound it with 'truncate'", key)
        if self.terms:
            self.one_of("terms", "variance")
        if self.grid and self.method != "eole":
            raise InputError("only 'method: eole' has a grid; add that, or remove this key", "grid")
        if self.axes and (len(set(self.axes)) < len(self.axes) or len(self.domain or self.axes) != len(self.axes)):
            raise InputError("name a different coordinate for each axis of the domain", "axes")
        return self

    def law(self, mean: float) -> Marginal:
        """That of a point with this mean, if the field states one."""
        given = {key: getattr(self, key) for key in self.given("std", "cov", "lower", "mode", "upper")}
        law = marginal(self.distribution, given | {"mean": mean} if self.mean else given, "field")
        return truncated(law, *self.truncate) if self.truncate else law

    def translation(self) -> Translation | None:
        return Translation(self.law) if self.truncate or self.distribution not in _GAUSSIAN else None

    def shape(self, constants: dict[str, float]) -> Marginal | None:
        """A law that is the same at every point but for its place and scale, if there is one."""
        if self.mean is None or set(self.mean.names) <= set(constants):
            return self.law(float(self.mean(constants)) if self.mean else 0)
        is_scaled = not self.std or self.distribution in ("normal", "uniform", "gumbel")
        return self.law(1) if is_scaled and not self.truncate and self.distribution != "beta" else None

    def covariance(self, axes: int) -> Kernel:
        return Kernel(self.kernel, np.broadcast_to(self.length, axes).astype(float), self.separable)

    @property
    def stated_axes(self) -> list[int] | None:
        return [AXES.index(axis) for axis in self.axes] if self.axes else list(range(len(self.domain or []))) or None

    def _other_axes(self, axes: list[int], count: int) -> str:
        """The remedy for axes that the model lacks. Depth is usually called z, and is the model's last axis."""
        renamed = {AXES[min(axis, count - 1)]: AXES[axis] for axis in axes}
        if len(renamed) < len(axes):
            return "give it no other axis"
        remedy = f"write 'axes: [{', '.join(renamed)}]'"
        if self.observations is None:
            return remedy
        headings = {str(key): heading for key, heading in self.observations.columns.items()}
        columns = {key: heading for key, heading in headings.items() if key not in AXES}
        columns |= {key: headings.get(old, old) for key, old in renamed.items()}
        entries = ", ".join(f'{key}: "{heading}"' for key, heading in columns.items())
        return f"{remedy}, and under 'observations' 'columns: {{{entries}}}'. y is a level, so name a depth as 'depth'"

    def geometry(self, name: str, model: Model, observed: Observations | None) -> tuple[Array, list[int]]:
        """The field's box and its axes, checked against the model's."""
        needed = field_box_of(model, name)
        domain: Any = self.domain
        if domain is None and needed is None and observed and np.ptp(observed.points, axis=0).all():
            domain = np.column_stack([observed.points.min(axis=0), observed.points.max(axis=0)])
        if domain is None and needed is None:
            raise InputError("this model has no mesh to take the domain from; add 'domain', such as [[0, 10]]")
        axes = self.stated_axes or list(range(0 if needed is None else len(needed)))
        if needed is not None and max(axes) >= len(needed):
            raise InputError(
                f"the model takes this field along {' and '.join(AXES[: len(needed)])} alone; "
                f"{self._other_axes(axes, len(needed))}",
                "axes" if self.axes else "domain",
            )
        box = np.array(needed[axes] if domain is None else domain, dtype=float)  # type: ignore[index]
        if needed is not None and ((box - needed[axes]) * [1, -1] > 1e-6 * np.diff(box)).any():
            raise InputError(
                f"the model reaches beyond this domain; widen it to {needed[axes].tolist()}, or remove it", "domain"
            )
        for key in self.given("length", "grid"):
            if len(getattr(self, key)) not in (1, len(box)):
                raise InputError(f"the field has {len(box)} axes; give one value, or one for each", key)
        return box, axes

    def moments(self, axes: list[int], constants: dict[str, float]) -> Moments:
        return Moments(self, axes, constants)

    def check(self, name: str, model: Model, constants: dict[str, float]) -> Observations | None:
        """Everything that can be refused without the eigenproblem. Returns the observations."""
        positive, observed = self.distribution == "lognormal", None
        is_unbounded = self.domain is None and self.axes and field_box_of(model, name) is None
        if self.observations:
            axes = (is_unbounded and self.stated_axes) or self.geometry(name, model, None)[1]
            with within("observations"):
                observed = self.observations.read(name, axes, positive, self.unit, constants)
        box, axes = self.geometry(name, model, observed)
        lengths = np.broadcast_to(self.length, len(box))
        if (most := max_variance_kept(lengths, box)) < (0.05 if self.terms else self.variance or 0.99):
            ratio = (np.diff(box).ravel() / lengths).max()
            raise InputError(
                f"this is 1/{ratio:,.0f} of the domain, so even {MAX_TERMS:,} terms keep under {100 * most:.2g} % of "
                "the variance; check its unit, or limit the field to the part of the model that matters",
                "length",
            )
        # The estimate is rough, and near the limit the eigenproblem decides.
        lost = variance_lost(self.covariance(len(box)), box)
        if not self.terms and lost > 2 * (1 - (self.variance or 0.99)):
            raise InputError(
                f"{MAX_TERMS:,} terms keep {100 - 100 * lost:.4g} % of the variance at most; ask for well under that, "
                "or give 'terms'",
                "variance",
            )
        with within("mean"):
            (self.mean or Formula.parse("0")).check([*constants, *(AXES[axis] for axis in axes)])
        points = np.concatenate([gauss_grid(box, [16] * len(box))[0], *([observed.points] if observed else [])])
        mean, std = self.moments(axes, constants)(points)
        if not np.isfinite(mean).all() or (positive and mean.min() <= 0):
            raise InputError(
                f"the mean is {mean.min():g} somewhere in the domain; keep it finite and, if lognormal, above 0",
                "mean",
            )
        if self.translation():
            # Each refuses parameters that do not go together.
            self.law(mean.min()), self.law(mean.max())
        if std.min() == 0:
            raise InputError("a cov means nothing where the mean is 0; give 'std' instead", "cov")
        if observed and self.translation():
            with within("observations"):
                observed.require_possible(list(map(cache(self.law), mean[-len(observed.values) :])))
        elif observed and not positive:
            last = slice(-len(observed.values), None)
            with within("observations"):
                observed.require_within_reach(mean[last], std[last])
        return observed

    def build(
        self, box: Array, axes: list[int], constants: dict[str, float], observed: Observations | None
    ) -> RandomField:
        kernel, translation = self.covariance(len(box)), self.translation()
        grid = np.broadcast_to(self.grid, len(box)).tolist() if self.grid else None
        modes = discretise(kernel, box, self.method, self.terms, self.variance or 0.99, grid)
        is_lognormal = self.distribution == "lognormal" and not translation
        field = RandomField(kernel, box, axes, modes, self.moments(axes, constants), is_lognormal, None, translation)
        if observed is None:
            return field
        measured, wanted = (observed.points, observed.values, observed.errors), min(self.variance or 1, ENOUGH)
        with within("observations"):
            field = field.observed(*measured)
        # Observations explain mostly the first modes, so what they leave takes more terms.
        if not self.terms and field.terms < _MOST_ADDED and field.conditional_variance_kept()[-1] < wanted:
            field = replace(field, modes=discretise(kernel, box, self.method, _MOST_ADDED, grid=grid))
            terms = int(np.searchsorted(field.observed(*measured).conditional_variance_kept(), wanted)) + 1
            field = replace(field, modes=field.modes.first(max(terms, len(modes.eigenvalues)))).observed(*measured)
        return field

    def _disagreements(self, name: str, field: RandomField, observed: Observations) -> list[Caution]:
        """Observations that are far from the field's mean and, of the others, those that its kernel cannot follow."""
        values, errors = field.standardised(observed.points, observed.values, observed.errors)
        scores, found = np.abs(values) / np.hypot(1, errors), []
        # Among thousands of readings, some lie further out by chance.
        if (stray := scores > max(4.5, -scipy.special.ndtri(1e-3 / len(scores)))).any():
            found.append(
                Cause.STRAY_OBSERVATION.caution(
                    name,
                    name=name,
                    value=observed.values[scores.argmax()],
                    point=observed.points[scores.argmax()].round(6).tolist(),
                    score=scores.max(),
                    **observed.readings.named(stray),
                )
            )
        if stray.all():
            return found
        given = averaged(field.kernel, observed.points[~stray], values[~stray], errors[~stray])
        points, values, errors = given.points, given.values, given.errors
        surprise, chi2 = leave_one_out_residuals(field.kernel, points, values, errors)
        # Long soundings have sharp spots that no kernel follows, so there only the fit of the whole counts.
        if len(values) > MAX_UNAVERAGED_READINGS and chi2 < 2 * len(values):
            return found
        # The worst name the place. Their neighbours are surprising only through them.
        if len(rows := np.flatnonzero(np.abs(surprise) > max(5, np.abs(surprise).max() / 2))):
            # The least error under which all agree, as a share of the field's std.
            share = 0.02
            while (
                share < 5
                and np.abs(leave_one_out_residuals(field.kernel, points, values, np.hypot(errors, share))[0]).max() > 3
            ):
                share *= 2
            error = share * field.moments(points)[1].mean() + observed.errors.mean()
            found.append(
                Cause.CONTRADICTED_KERNEL.caution(
                    name,
                    name=name,
                    **observed.readings.named(np.flatnonzero(~stray)[np.isin(given.cells, rows)]),
                    kernel=self.kernel,
                    chi2=chi2,
                    count=len(values),
                    error=error,
                )
            )
        return found

    def cautions(self, name: str, field: RandomField, observed: Observations | None, model: Model) -> list[Caution]:
        found = list(observed.cautions) if observed else []
        if self.terms and field.terms < self.terms:
            why = "its grid has no more modes above round-off" if self.grid else "the other eigenvalues are round-off"
            found.append(Cause.FEWER_TERMS.caution(name, name=name, terms=field.terms, asked=self.terms, why=why))
        if (kept := field.variance_kept) < ENOUGH:
            found.append(Cause.VARIANCE_LOST.caution(name, name=name, terms=field.terms, percent=100 * kept))
        elif field.conditioning and (kept := field.conditional_variance_kept()[-1]) < ENOUGH:
            found.append(
                Cause.CONDITIONAL_VARIANCE_LOST.caution(name, name=name, terms=field.terms, percent=100 * kept)
            )
        if observed:
            if outside := int(
                ((observed.points < field.box[:, 0]) | (observed.points > field.box[:, 1])).any(axis=1).sum()
            ):
                count, file = len(observed.values), observed.readings.name
                found.append(
                    Cause.OBSERVATIONS_OUTSIDE.caution(
                        name, outside=outside, count=count, file=file, box=field.box.tolist()
                    )
                )
            found += self._disagreements(name, field, observed)
        sizes = model.cell_sizes(name) if isinstance(model, HasDomain) else None
        for axis, length in zip(field.axes, field.kernel.lengths, strict=True):
            if sizes is not None and sizes[axis] > length / 2:
                found.append(
                    Cause.MESH_COARSE_FOR_FIELD.caution(
                        name, name=name, size=sizes[axis], axis=AXES[axis], length=length
                    )
                )
        return found
