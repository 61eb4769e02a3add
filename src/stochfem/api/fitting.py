"""`stochfem.Inputs` and `stochfem.fit`: a surrogate for runs that the caller has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stochfem.api.surrogates import Surrogate, VectorSurrogate, points_of, surrogate_of
from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, suggest
from stochfem.numerics.designs.sampling import SAMPLERS, stream
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.gradients import with_gradients
from stochfem.numerics.surrogates.vector import fit_output
from stochfem.study.inputs import Uncertain
from stochfem.study.surrogate import SurrogateSpec
from stochfem.study.validation import validate


class Inputs:
    """Random inputs, given as a study file's `inputs` and `correlation`."""

    def __init__(self, inputs: Mapping[str, Any], correlation: Mapping[str, Any] | None = None) -> None:
        self._joint = validate(Uncertain, {"inputs": inputs, "correlation": correlation}).joint()

    def __repr__(self) -> str:
        return f"<Inputs: {', '.join(self.names)}>"

    @property
    def names(self) -> list[str]:
        """The random inputs in the order given. Constants are left out."""
        return list(self._joint.names)

    def sample(self, size: int, method: str = "sobol", seed: int = 0) -> Array:
        """The physical points, shape (size, inputs), of the design that a study with these keys would solve."""
        if method not in SAMPLERS:
            raise InputError(f"'{method}' is not a sampled design; {suggest(method, SAMPLERS)}")
        return self._joint.physical(SAMPLERS[method]([size], self._joint.size, stream(seed, "design")))


def joint_of(inputs: Inputs) -> Joint:
    return inputs._joint  # noqa: SLF001 (a public attribute would be a promise)


def _values(name: str, given: Any, runs: int) -> Array:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} holds something that is not a number; give an array of numbers") from None
    if values.shape[:1] != (runs,) or values.ndim > 2 or not values.size:
        raise InputError(f"{name} has shape {values.shape}; give one value for each of the {runs} rows of x")
    if not np.isfinite(values).all():
        raise InputError(
            f"row {np.argwhere(~np.isfinite(values))[0, 0] + 1}: {name} is not finite; leave failed runs out of x and y"
        )
    return values.ravel() if values.size == runs else values


def _gradients(inputs: Inputs, given: Any, shape: tuple[int, ...]) -> Array:
    """A DataFrame is matched by name, as x is."""
    for name, marginal in zip(inputs.names, joint_of(inputs).marginals, strict=True):
        if isinstance(marginal, Discrete):
            raise InputError(f"'{name}' is discrete, so there is no slope by it; leave out gradients")
    if hasattr(given, "columns"):
        if missing := [name for name in inputs.names if name not in given.columns]:
            raise InputError(f"gradients has no column '{missing[0]}'; name its columns after the inputs")
        given = given[inputs.names]
    try:
        slopes = np.asarray(given).astype(complex)
    except (TypeError, ValueError):
        raise InputError("gradients holds something that is not a number; give an array shaped like x") from None
    if slopes.shape != shape and (slopes.shape, shape[1]) != (shape[:1], 1):
        raise InputError(f"gradients has shape {slopes.shape}; give an array with that of x, {shape}")
    if slopes.imag.any():
        raise InputError("gradients holds complex numbers; give real ones")
    return slopes.real.reshape(shape)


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
    """A polynomial chaos for the runs (x, y). The options are the keys of a study file's `surrogate`.

    `x` is in physical units: an array whose columns follow `inputs.names`, or a DataFrame matched by name. `y` has a
    value for each run, or a row of them for a vector. `weights` are those of a quadrature rule, for a projection.
    `gradients`, for `auto` and `bayes`, are those of y by the inputs, shaped like `x`. NaN marks a run that has none.
    """
    if method in ("none", "narx"):
        raise InputError(f"'{method}' is for study files; choose a method such as 'auto' or 'lar'", "method")
    given = {
        "method": method,
        "degree": degree,
        "q": q,
        "rank": rank,
        "polynomials": polynomials,
        "logarithm": logarithm,
        "selection": selection,
    }
    options = validate(SurrogateSpec, given).options(weighted=weights is not None)
    points = points_of(joint_of(inputs), x)
    if weights is not None:
        weights = _values("weights", weights, len(points))
        if options.method != "projection" or not weights.sum() > 0:
            raise InputError("weights are for method='projection', and need a positive sum; check both")
        weights = weights / weights.sum()
    values = _values("y", y, len(points))
    slopes = None if gradients is None else _gradients(inputs, gradients, points.shape)
    found = fit_output(joint_of(inputs), points, values, options, weights)
    if slopes is not None:
        found = with_gradients(found, joint_of(inputs), points, values, slopes, options)
    return surrogate_of(found)
