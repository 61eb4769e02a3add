"""The `fields` section, and the random fields that it defines."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from stochfem.core.arrays import AXES, Array
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Count, Interval, Positive, Share, Text, Value, choice, one_or_more
from stochfem.models.base import Model
from stochfem.models.protocols import HasMesh, field_box_of
from stochfem.numerics.fields.discretise import (
    MAX_NODES,
    MAX_TERMS,
    discretise,
    gauss_grid,
    max_variance_kept,
    variance_lost,
)
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.kernels import KERNELS, Kernel
from stochfem.numerics.fields.modes import Modes, NodalModes
from stochfem.numerics.fields.point_modes import point_modes
from stochfem.numerics.fields.translation import Translation
from stochfem.numerics.probability.distribution_keys import FieldDistribution, require_keys_of_its_kind, stated_marginal
from stochfem.numerics.probability.marginals import Marginal
from stochfem.numerics.probability.scipy_families import is_scipy_name
from stochfem.study.fields.observations import Observations, ObservationsSpec
from stochfem.study.inputs import Labelled
from stochfem.study.parameter_formulas import Parameter, PositiveParameter, ScipyParameter, as_numbers

Axis = Literal["x", "y", "z"]
# A field whose terms keep less than this share of its variance is too smooth.
MIN_VARIANCE_KEPT = 0.95
# The share of the variance to keep, if the study gives neither `terms` nor `variance`.
_DEFAULT_VARIANCE = 0.99
# A field with a given number of `terms` is refused if no number of terms could keep this share of its variance.
_MIN_USEFUL_VARIANCE = 0.05
# Terms are added on account of observations only up to this total.
_MAX_TERMS_FOR_OBSERVATIONS = 200
# The number of points along each axis at which the mean and the std are checked.
_CHECK_POINTS = 16
# The model may reach beyond the domain by this share of its size, which allows for rounded coordinates.
_DOMAIN_TOLERANCE = 1e-6
# A field of these distributions is a Gaussian field or its exponential. Any other needs a translation model.
_GAUSSIAN = ("normal", "lognormal")


def _as_list_of_intervals(value: Any) -> Any:
    """Return a domain that is written as one interval [a, b] as [[a, b]], and anything else unchanged."""
    is_one_interval = isinstance(value, list) and value and not isinstance(value[0], list | tuple)
    return [value] if is_one_interval else value


@dataclass(frozen=True)
class Moments:
    """The physical mean and standard deviation of a field as a function of the point, before any truncation."""

    spec: "FieldSpec"
    axes: list[int]
    constants: dict[str, float]

    @property
    def mean_formula(self) -> Formula | None:
        """The formula of the mean, or None if the distribution's own parameters give the mean."""
        return self.spec.mean

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation at each of the points, which have the shape (points, axes)."""
        spec = self.spec
        if spec.mean is None:
            mean, std = spec.marginal_with_mean(0).moments
            return np.full(len(points), mean), np.full(len(points), std)
        coordinates = {AXES[axis]: column for axis, column in zip(self.axes, points.T, strict=True)}
        means = np.broadcast_to(spec.mean(coordinates | self.constants), len(points))
        stds = np.full(len(points), spec.std) if spec.std else np.abs(means) * (spec.cov or 1)
        return means, stds


class FieldSpec(Labelled):
    """A random field: a property, such as a soil's modulus, that varies from place to place."""

    noun: ClassVar[str] = "a field"

    distribution: FieldDistribution
    """The probability distribution of the field's value at each point. `scipy.NAME` is one of SciPy."""
    mean: Value | None = None
    """The mean of the physical quantity: a number, or a formula of x, y, z and the constants."""
    std: PositiveParameter | None = None
    """The standard deviation of the physical quantity."""
    cov: PositiveParameter | None = None
    """The coefficient of variation, std over the absolute mean, in place of `std`. Write 0.1 for 10 %."""
    lower: Parameter | None = None
    """The lower end of a uniform, loguniform, triangular or beta distribution."""
    mode: Parameter | None = None
    """The most likely value of a triangular distribution."""
    upper: Parameter | None = None
    """The upper end of a uniform, loguniform, triangular or beta distribution."""
    parameters: dict[Text, ScipyParameter] | None = None
    """The parameters of a `scipy.NAME` distribution under SciPy's own names: its shapes, `loc` and `scale`."""
    truncate: tuple[Parameter | None, Parameter | None] | None = None
    """The limits [lower, upper] at which the distribution is cut off; either may be null. The other parameters
    describe the distribution before the cut.
    """
    kernel: Annotated[str, choice(KERNELS)]
    """The autocorrelation function, from the roughest (exponential) to the smoothest (gaussian)."""
    separable: bool = False
    """Whether the correlation is the product of one kernel along each axis, as in exp(-|dx|/20 - |dy|/2)."""
    length: Annotated[list[Positive], Field(min_length=1), one_or_more(float)]
    """The correlation length of the underlying Gaussian field: one value, or one for each axis. It is half the scale
    of fluctuation for an exponential kernel, and 0.564 of it for a gaussian kernel.
    """
    domain: (
        Annotated[list[Interval], Field(min_length=1, max_length=3), BeforeValidator(_as_list_of_intervals)] | None
    ) = None
    """The extent of the field, as [lower, upper] for each axis. Default: the part of the model's mesh that uses it."""
    axes: Annotated[list[Axis], Field(min_length=1), one_or_more(Axis)] | None = None
    """The coordinates along which the field varies. Default: x, y, z, as many as the domain has."""
    method: Literal["kl", "eole", "points"] = "kl"
    """How the field is discretised: by the Karhunen-Loeve expansion, by expansion optimal linear estimation, or on
    the points at which the model reads it.
    """
    grid: Annotated[list[Annotated[Count, Field(ge=2)]], one_or_more(int)] | None = None
    """The number of EOLE nodes along each axis. Default: chosen from the correlation length and the terms."""
    terms: Annotated[Count, Field(le=MAX_TERMS)] | None = None
    """The number of terms of the expansion to keep. Each term is one random variable."""
    variance: Share | None = None
    """The share of the field's variance that the terms must keep, in place of `terms`. Default: 0.99."""
    observations: ObservationsSpec | None = None
    """Measured values on which the field is conditioned."""

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> tuple[str, list[str]]:
        """Return what messages call a field and its keys, or raise an InputError for another distribution's keys."""
        require_keys_of_its_kind(data)
        return super().known_keys(data)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        """Raise an InputError if a needed key is missing, or if keys are given that do not go together."""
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

    def marginal_with_mean(self, mean: float) -> Marginal:
        """Return the distribution of the field's value at a point where its `mean` formula has this value.

        The argument is ignored for a field that has no `mean`, such as a uniform one that is given by its ends.
        """
        keys = self.given("std", "cov", "lower", "mode", "upper", "parameters")
        parameters = {key: as_numbers(getattr(self, key)) for key in keys}
        if self.mean:
            parameters["mean"] = mean
        return stated_marginal(self.distribution, parameters, as_numbers(self.truncate), "field")

    def translation(self) -> Translation | None:
        """Return the map from the Gaussian field to this one, or None for an untruncated normal or lognormal field."""
        if is_scipy_name(self.distribution):
            return Translation(self.marginal_with_mean, self.marginal_with_mean(0).tail_index)
        if self.truncate or self.distribution not in _GAUSSIAN:
            return Translation(self.marginal_with_mean)
        return None

    def representative_marginal(self, constants: dict[str, float]) -> Marginal | None:
        """Return a distribution that the field has at every point, up to a shift and a scale factor.

        The result is None if the shape of the distribution changes from point to point.
        """
        if self.mean is None:
            return self.marginal_with_mean(0)
        if set(self.mean.names) <= set(constants):
            return self.marginal_with_mean(float(self.mean(constants)))
        keeps_shape = not self.std or self.distribution in ("normal", "uniform", "gumbel")
        if keeps_shape and not self.truncate and self.distribution != "beta":
            return self.marginal_with_mean(1)
        return None

    def build_kernel(self, axis_count: int) -> Kernel:
        """Return the field's autocorrelation function, with a correlation length for each of so many axes."""
        return Kernel(self.kernel, np.broadcast_to(self.length, axis_count).astype(float), self.separable)

    @property
    def stated_axes(self) -> list[int] | None:
        """The numbers of the axes (0 for x) that `axes` or `domain` gives, or None if the study gives neither."""
        if self.axes:
            return [AXES.index(axis) for axis in self.axes]
        return list(range(len(self.domain))) if self.domain else None

    def _remedy_for_missing_axes(self, axes: list[int], model_axis_count: int) -> str:
        """Return the advice for a field that varies along an axis which the model does not have.

        Users often call the depth z, whereas it is the model's last axis. The advice is then to rename it.
        """
        old_names = {AXES[min(axis, model_axis_count - 1)]: AXES[axis] for axis in axes}
        if len(old_names) < len(axes):
            return "give it no other axis"
        remedy = f"write 'axes: [{', '.join(old_names)}]'"
        if self.observations is None:
            return remedy
        headings = {str(key): heading for key, heading in self.observations.columns.items()}
        columns = {key: heading for key, heading in headings.items() if key not in AXES}
        columns |= {new: headings.get(old, old) for new, old in old_names.items()}
        entries = ", ".join(f'{key}: "{heading}"' for key, heading in columns.items())
        return f"{remedy}, and under 'observations' 'columns: {{{entries}}}'. y is a level, so name a depth as 'depth'"

    def _box_without_mesh(self, observed: Observations | None) -> Array:
        """Return the field's `domain` as an array, or else the box around its observations, or raise an InputError."""
        if self.domain is not None:
            return np.array(self.domain, dtype=float)
        if observed and np.ptp(observed.points, axis=0).all():
            return np.column_stack([observed.points.min(axis=0), observed.points.max(axis=0)]).astype(float)
        raise InputError("this model has no mesh to take the domain from; add 'domain', such as [[0, 10]]")

    def _box_on_mesh(self, model_box: Array, axes: list[int]) -> Array:
        """Return the field's `domain` as an array, or else the model's box along `axes`.

        An InputError is raised if the model lacks one of the axes, or reaches beyond the domain.
        """
        if max(axes) >= len(model_box):
            raise InputError(
                f"the model takes this field along {' and '.join(AXES[: len(model_box)])} alone; "
                f"{self._remedy_for_missing_axes(axes, len(model_box))}",
                "axes" if self.axes else "domain",
            )
        needed = model_box[axes]
        box = np.array(needed if self.domain is None else self.domain, dtype=float)
        shortfall = (box - needed) * [1, -1]
        if (shortfall > _DOMAIN_TOLERANCE * np.diff(box)).any():
            problem = f"the model reaches beyond this domain; widen it to {needed.tolist()}, or remove it"
            if len(model_box) == 3 and len(box) == 2 and not self.axes:
                remedy = f"remove it, or write {model_box.tolist()}"
                problem = f"this has only x and y, but in a solid z is the vertical; {remedy}"
            raise InputError(problem, "domain")
        return box

    def box_and_axes(self, name: str, model: Model, observed: Observations | None) -> tuple[Array, list[int]]:
        """Return the field's domain, of shape (axes, 2), and the numbers of its axes, checked against the model."""
        model_box = field_box_of(model, name)
        if model_box is None:
            box = self._box_without_mesh(observed)
            axes = self.stated_axes or []
        else:
            axes = self.stated_axes or np.flatnonzero(np.ptp(model_box, axis=1)).tolist()
            box = self._box_on_mesh(model_box, axes)
        for key in self.given("length", "grid"):
            if len(getattr(self, key)) not in (1, len(box)):
                raise InputError(f"the field has {len(box)} axes; give one value, or one for each", key)
        return box, axes

    def moments(self, axes: list[int], constants: dict[str, float]) -> Moments:
        """Return the function that gives the field's mean and standard deviation at points along these axes."""
        return Moments(self, axes, constants)

    def check_and_read_observations(
        self, name: str, model: Model, constants: dict[str, float], has_points: bool = False
    ) -> Observations | None:
        """Return the field's observations, if it has any, after checking all that needs no eigenproblem.

        A mistake in the field or in its observations raises an InputError. `has_points` says whether the study lists
        the points at which the model reads the field.
        """
        observed = self._read_observations(name, model, constants)
        box, axes = self.box_and_axes(name, model, observed)
        if self.method == "points" and not has_points:
            raise InputError(
                "'points' is for a field that a python, command or table model takes under 'model.points'; list it "
                "there, or remove this key",
                "method",
            )
        if not (has_points and self.may_take_points(box)):
            self.require_reachable_variance(box, has_points)
        with within("mean"):
            (self.mean or Formula.parse("0")).check([*constants, *(AXES[axis] for axis in axes)])
        points = gauss_grid(box, [_CHECK_POINTS] * len(box))[0]
        if observed:
            points = np.concatenate([points, observed.points])
        mean, std = self.moments(axes, constants)(points)
        self._require_valid_moments(mean, std)
        if observed:
            observed_rows = slice(-len(observed.values), None)
            with within("observations"):
                self._require_possible_values(observed, mean[observed_rows], std[observed_rows])
        return observed

    def _read_observations(self, name: str, model: Model, constants: dict[str, float]) -> Observations | None:
        """Return the observations from the field's files, or None if it names none."""
        if not self.observations:
            return None
        axes = self.stated_axes
        is_box_from_observations = self.domain is None and field_box_of(model, name) is None
        if not (axes and is_box_from_observations):
            _, axes = self.box_and_axes(name, model, None)
        is_in_solid = len(axes) == 3 or (isinstance(model, HasMesh) and model.axes == 3)
        is_positive = self.distribution == "lognormal"
        with within("observations"):
            return self.observations.read(name, axes, is_positive, self.unit, constants, is_in_solid)

    def may_take_points(self, box: Array) -> bool:
        """Return whether the field is expanded on the model's points: always if asked, and else where the box fails.

        A length so short that the box keeps next to nothing is likely to be in a wrong unit, so it must be asked for.
        """
        if self.method != "kl" or self.terms:
            return self.method == "points"
        return max_variance_kept(np.broadcast_to(self.length, len(box)), box) >= _MIN_USEFUL_VARIANCE

    def require_reachable_variance(self, box: Array, has_points: bool = False) -> None:
        """Raise an InputError if even the most terms allowed would keep too little of the variance on this box."""
        wanted = self.variance or _DEFAULT_VARIANCE
        other_remedy = ", or write 'method: points'" if has_points else ""
        lengths = np.broadcast_to(self.length, len(box))
        upper_bound = max_variance_kept(lengths, box)
        if upper_bound < (_MIN_USEFUL_VARIANCE if self.terms else wanted):
            ratio = (np.diff(box).ravel() / lengths).max()
            raise InputError(
                f"this is 1/{ratio:,.0f} of the domain, so even {MAX_TERMS:,} terms keep under {100 * upper_bound:.2g} "
                "% of the variance; check its unit, or limit the field to the part of the model that matters"
                + other_remedy,
                "length",
            )
        # This estimate is rough, so it must miss by a factor of 2. Nearer to the limit, the eigenproblem decides.
        lost = variance_lost(self.build_kernel(len(box)), box)
        if not self.terms and lost > 2 * (1 - wanted):
            raise InputError(
                f"{MAX_TERMS:,} terms keep {100 - 100 * lost:.4g} % of the variance at most; ask for well under that, "
                f"or give 'terms'{other_remedy}",
                "variance",
            )

    def _require_valid_moments(self, mean: Array, std: Array) -> None:
        """Raise an InputError if the field's distribution cannot have these means and stds from across its domain."""
        if not np.isfinite(mean).all() or (self.distribution == "lognormal" and mean.min() <= 0):
            raise InputError(
                f"the mean is {mean.min():g} somewhere in the domain; keep it finite and, if lognormal, above 0",
                "mean",
            )
        if self.translation():
            # Building a distribution raises an InputError if its parameters do not go together.
            self.marginal_with_mean(mean.min())
            self.marginal_with_mean(mean.max())
        if std.min() == 0:
            raise InputError("a cov means nothing where the mean is 0; give 'std' instead", "cov")

    def _require_possible_values(self, observed: Observations, mean: Array, std: Array) -> None:
        """Raise an InputError if the field, with this mean and std at the observed points, cannot take a value."""
        if self.translation():
            observed.require_in_support(list(map(cache(self.marginal_with_mean), mean)))
        elif self.distribution != "lognormal":
            observed.require_no_huge_values(mean, std)

    def _with_modes(self, modes: Modes, box: Array, axes: list[int], constants: dict[str, float]) -> RandomField:
        """Return the unconditional random field that has these modes."""
        translation = self.translation()
        is_lognormal = self.distribution == "lognormal" and not translation
        moments = self.moments(axes, constants)
        return RandomField(self.build_kernel(len(box)), box, axes, modes, moments, is_lognormal, None, translation)

    def build_on_points(
        self, points: Array, box: Array, axes: list[int], constants: dict[str, float], observed: Observations | None
    ) -> RandomField:
        """Return the random field, expanded on these distinct points and conditioned on any observations."""
        if len(points) > MAX_NODES:
            raise InputError(
                f"the model reads the field at {len(points):,} points, but it can be expanded on {MAX_NODES:,} at "
                "most; use 'kl'",
                "method",
            )
        # The modes depend on where the observations lie, so those come first, with a mode that is zero.
        no_mode = NodalModes(np.zeros(1), self.build_kernel(len(box)), points[:1], np.zeros((1, 1)))
        field = self._with_modes(no_mode, box, axes, constants)
        data = (observed.points, observed.values, observed.errors, observed.sides) if observed else None
        with within("observations"):
            field = field.conditioned_on(*data) if data else field
        field = replace(field, modes=point_modes(field, points, self.terms, self.variance or _DEFAULT_VARIANCE))
        return field.conditioned_on(*data) if data else field

    def build(
        self, box: Array, axes: list[int], constants: dict[str, float], observed: Observations | None
    ) -> RandomField:
        """Return the random field, discretised on the box and conditioned on any observations.

        Observations explain mostly the first modes, so the variance that remains needs more terms. They are added,
        unless the study gives the number of `terms`.
        """
        kernel = self.build_kernel(len(box))
        grid = np.broadcast_to(self.grid, len(box)).tolist() if self.grid else None
        modes = discretise(kernel, box, self.method, self.terms, self.variance or _DEFAULT_VARIANCE, grid)
        field = self._with_modes(modes, box, axes, constants)
        if observed is None:
            return field
        data = (observed.points, observed.values, observed.errors, observed.sides)
        with within("observations"):
            field = field.conditioned_on(*data)
        wanted = min(self.variance or 1, MIN_VARIANCE_KEPT)
        may_add_terms = not self.terms and field.terms < _MAX_TERMS_FOR_OBSERVATIONS
        if may_add_terms and field.conditional_variance_kept()[-1] < wanted:
            field = replace(field, modes=discretise(kernel, box, self.method, _MAX_TERMS_FOR_OBSERVATIONS, grid=grid))
            kept_by_terms = field.conditioned_on(*data).conditional_variance_kept()
            terms = max(int(np.searchsorted(kept_by_terms, wanted)) + 1, len(modes.eigenvalues))
            field = replace(field, modes=field.modes.first(terms)).conditioned_on(*data)
        return field
