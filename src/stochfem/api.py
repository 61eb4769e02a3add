"""The Python interface: describe inputs, fit a surrogate to runs, and open a study's results."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.arrays import Array
from stochfem.designs.sampling import SAMPLERS, stream
from stochfem.errors import InputError, suggest
from stochfem.store.files import DAMAGE, read_json
from stochfem.store.surrogates import Fitted, read_narx, read_surrogates
from stochfem.study.inputs import Uncertain
from stochfem.study.surrogate import SurrogateSpec
from stochfem.study.validation import validate
from stochfem.surrogates.fitting import fit_surrogate
from stochfem.surrogates.narx import Narx
from stochfem.surrogates.scalar import points_of
from stochfem.surrogates.vector import fit_vector

__all__ = ["InputError", "Inputs", "fit", "load"]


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
) -> Fitted:
    """A polynomial chaos for the runs (x, y). The options are the keys of a study file's `surrogate`.

    `x` is in physical units: an array whose columns follow `inputs.names`, or a DataFrame matched by name. `y` has a
    value for each run, or a row of them for a vector. `weights` are those of a quadrature rule, for a projection.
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
    points = points_of(inputs._joint, x)
    if weights is not None:
        weights = _values("weights", weights, len(points))
        if options.method != "projection" or not weights.sum() > 0:
            raise InputError("weights are for method='projection', and need a positive sum; check both")
        weights = weights / weights.sum()
    values = _values("y", y, len(points))
    return (fit_surrogate if values.ndim == 1 else fit_vector)(inputs._joint, points, values, options, weights)


class Result:
    """The results of one case. `summary` is the content of summary.json."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self._folder, self.summary = folder, summary

    def __repr__(self) -> str:
        return f"<Result: {self._folder}>"

    @cached_property
    def runs(self) -> Any:
        """runs.csv as a DataFrame."""
        import pandas

        # pandas' own parser may be off in the last digit.
        text = pandas.read_csv(self._folder / "runs.csv", dtype=object)
        return text.astype({name: float for name in text.columns if name != "status"}).infer_objects()

    @cached_property
    def _surrogates(self) -> dict[str, Fitted]:
        try:
            return read_surrogates(self._folder / "surrogates.npz")
        except (OSError, *DAMAGE):
            raise InputError(f"{self._folder}: surrogates.npz is missing or damaged; run the study again") from None

    @cached_property
    def _narx(self) -> Narx | None:
        return read_narx(self._folder / "surrogates.npz") if "narx" in self.summary else None

    def surrogate(self, output: str) -> Any:
        if (narx := self._narx) and output in (*narx._structure.equations, *narx._structure.peaks):
            return narx
        if output not in self.summary["outputs"]:
            raise InputError(f"'{output}' is not an output; {suggest(output, self.summary['outputs'])}")
        if output not in self._surrogates:
            raise InputError(
                f"this study fits no surrogate for '{output}'; choose a method that does, and run it again"
            )
        return self._surrogates[output]


def load(folder: str | os.PathLike[str]) -> Result:
    """The results in a folder such as `results/truss`, or `results/truss/<variant>`."""
    path = Path(folder)
    try:
        return Result(path, read_json(path / "summary.json"))
    except (OSError, *DAMAGE):
        inside = [str(found.parent) for found in sorted(path.glob("*/summary.json"))]
        remedy = (
            f"give one of {', '.join(inside)}" if inside else "run the study, and give its folder among the results"
        )
        raise InputError(f"{path} has no whole summary.json; {remedy}") from None
