"""`stochfem.Inputs` and `stochfem.fit`, which fit a surrogate to runs that the user has made without the workflow."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stochfem.analyses.statistics.cautions import value_not_run_caution
from stochfem.analyses.statistics.heavy_tails import heaviest_tail, heavy_tail_caution
from stochfem.api.surrogates import Surrogate, VectorSurrogate, checked_points, public_surrogate
from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, suggest
from stochfem.numerics.designs.discrete_values import missing_values
from stochfem.numerics.designs.sampling import SAMPLERS, stream
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.gradients import refit_with_gradients
from stochfem.numerics.surrogates.vector import fit_output
from stochfem.study.scalar_inputs import ScalarInputs
from stochfem.study.surrogate import SurrogateSpec
from stochfem.study.validation import validate


class Inputs:
    """The random inputs of your model, given like a study file's `inputs`, `correlation` and `copulas`.

        inputs = stochfem.Inputs({"E": {"distribution": "lognormal", "mean": 30e9, "cov": 0.1}})
        x = inputs.sample(100)

    An input may also be a frozen distribution of SciPy, such as `scipy.stats.genextreme(-0.1, loc=25, scale=4)`.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        correlation: Mapping[str, Any] | None = None,
        copulas: Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        self._joint = validate(ScalarInputs, {"inputs": inputs, "correlation": correlation, "copulas": copulas}).joint()

    def __repr__(self) -> str:
        return f"<Inputs: {', '.join(self.names)}>"

    @property
    def names(self) -> list[str]:
        """The names of the random inputs, in the order of the columns of `sample`. Constants are left out."""
        return list(self._joint.names)

    def sample(self, size: int, method: str = "sobol", seed: int = 0) -> Array:
        """Return `size` points at which to run your model, in physical units, as an array of shape (size, inputs).

        `method` is `sobol`, `halton`, `lhs` or `mc`. The points are those that a study with the same inputs, method,
        size and seed would solve.
        """
        if method not in SAMPLERS:
            raise InputError(f"'{method}' is not a sampled design; {suggest(method, SAMPLERS)}")
        u = SAMPLERS[method]([size], self._joint.size, stream(seed, "design"))
        return self._joint.physical(u)


def joint_of(inputs: Inputs) -> Joint:
    """Return the joint distribution that an `Inputs` object holds."""
    return inputs._joint  # noqa: SLF001 (a public attribute would be a promise)


def _checked_values(name: str, data: Any, runs: int) -> Array:
    """Return `data` as a float array with a value or a row for each run, or raise an InputError that calls it `name`.

    All the values must be finite. A single column is flattened.
    """
    try:
        values = np.asarray(data, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} holds something that is not a number; give an array of numbers") from None
    if values.shape[:1] != (runs,) or values.ndim > 2 or not values.size:
        raise InputError(f"{name} has shape {values.shape}; give one value for each of the {runs} rows of x")
    if not np.isfinite(values).all():
        row = np.argwhere(~np.isfinite(values))[0, 0]
        raise InputError(f"row {row + 1}: {name} is not finite; leave failed runs out of x and y")
    return values.ravel() if values.size == runs else values


def _checked_gradients(inputs: Inputs, data: Any, shape: tuple[int, ...]) -> Array:
    """Return a user's gradients as a real array with the `shape` of x, or raise an InputError if they cannot be used.

    The columns of a DataFrame are matched to the inputs by name.
    """
    for name, marginal in zip(inputs.names, joint_of(inputs).marginals, strict=True):
        if isinstance(marginal, Discrete):
            raise InputError(f"'{name}' is discrete, so there is no derivative with respect to it; leave out gradients")
    if hasattr(data, "columns"):
        missing = [name for name in inputs.names if name not in data.columns]
        if missing:
            raise InputError(f"gradients has no column '{missing[0]}'; name its columns after the inputs")
        data = data[inputs.names]
    try:
        derivatives = np.asarray(data).astype(complex)
    except (TypeError, ValueError):
        raise InputError("gradients holds something that is not a number; give an array shaped like x") from None
    # With a single input, a flat array with one derivative for each run will do.
    is_single_column = shape[1] == 1 and derivatives.shape == shape[:1]
    if derivatives.shape != shape and not is_single_column:
        raise InputError(f"gradients has shape {derivatives.shape}; give an array with that of x, {shape}")
    if derivatives.imag.any():
        raise InputError("gradients holds complex numbers; give real ones")
    return derivatives.real.reshape(shape)


def _warn_of_unknown_effects(joint: Joint, x: Array, has_gradients: bool) -> None:
    """Warn of each discrete value that the runs lack, and of each other input that is the same in all of them."""
    for missing in missing_values(joint, x, len(x)):
        caution = value_not_run_caution(missing.names, missing.values, missing.probability)
        warnings.warn(f"{caution.text} Add such runs.", stacklevel=3)
    for name, marginal, values in zip(joint.names, joint.marginals, x.T, strict=True):
        if not np.ptp(values) and not isinstance(marginal, Discrete) and not has_gradients:
            text = f"{name} is the same in every run, so its effect is unknown, and every answer leaves it out."
            warnings.warn(f"{text} Add runs in which it varies, or make it a constant.", stacklevel=3)


def fit(
    inputs: Inputs,
    x: Any,
    y: Any,
    method: str = "auto",
    degree: Any = None,
    q: Any = None,
    *,
    rank: int | None = None,
    polynomials: str | None = None,
    logarithm: bool | None = None,
    selection: str = "loo",
    weights: Any = None,
    gradients: Any = None,
) -> Surrogate | VectorSurrogate:
    """Fit a polynomial chaos to your runs (x, y), and return it as a surrogate with moments and Sobol' indices.

        surrogate = stochfem.fit(inputs, x, y)
        surrogate.mean, surrogate.std, surrogate.error.cv, surrogate.sobol().total

    `x` holds the points in physical units: an array whose columns follow `inputs.names`, or a DataFrame, whose columns
    are matched by name. `y` has one value for each run, which gives a `Surrogate`, or one row for each run, which gives
    a `VectorSurrogate`. Leave failed runs out of both.

    The options from `method` to `selection` are the keys of a study file's `surrogate`. `weights` are those of a
    quadrature rule, for `method="projection"`. `gradients`, for the methods `auto` and `bayes`, are the derivatives of
    y with respect to the inputs, shaped like `x`, with NaN in a run that has none.

    Bad input raises `stochfem.InputError`. An input that never varies, a discrete value that no run has, and a tail
    too heavy for an estimate of the std each draw a warning.
    """
    if method in ("none", "narx"):
        raise InputError(f"'{method}' is for study files; choose a method such as 'auto' or 'lar'", "method")
    keys = {
        "method": method,
        "degree": degree,
        "q": q,
        "rank": rank,
        "polynomials": polynomials,
        "logarithm": logarithm,
        "selection": selection,
    }
    options = validate(SurrogateSpec, keys).options(weighted=weights is not None)
    joint = joint_of(inputs)
    points = checked_points(joint, x)
    if weights is not None:
        weights = _checked_values("weights", weights, len(points))
        if options.method != "projection" or not weights.sum() > 0:
            raise InputError("weights are for method='projection', and need a positive sum; check both")
        weights = weights / weights.sum()
    values = _checked_values("y", y, len(points))
    derivatives = None if gradients is None else _checked_gradients(inputs, gradients, points.shape)
    surrogate = fit_output(joint, points, values, options, weights)
    if derivatives is not None:
        surrogate = refit_with_gradients(surrogate, joint, points, values, derivatives, options)
    _warn_of_unknown_effects(joint, points, has_gradients=surrogate.details.gradients == "used")
    heavy_tail = heavy_tail_caution("y", heaviest_tail(joint, {}, surrogate, points))
    if heavy_tail:
        warnings.warn(f"{heavy_tail.text} {heavy_tail.remedy}", stacklevel=2)
    return public_surrogate(surrogate)
