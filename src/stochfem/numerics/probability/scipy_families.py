"""The continuous families of `scipy.stats`: their names in a study, and the checks of their parameters.

SciPy imports `scipy.stats` only when it is first used, so a study without such a family never loads it.
"""

import math
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import scipy

from stochfem.core.errors import InputError, suggest

PREFIX = "scipy."
_LONG_PREFIX = "scipy.stats."
# SciPy's names for the textbook's families, where the nearest spelling would be another family.
_SCIPY_NAMES = {
    "weibull": "weibull_min",
    "gumbel": "gumbel_r",
    "frechet": "invweibull",
    "gev": "genextreme",
    "gpd": "genpareto",
    "normal": "norm",
    "exponential": "expon",
    "student": "t",
}
# The parameters that every family has, with their defaults.
LOCATION_AND_SCALE = {"loc": 0.0, "scale": 1.0}


def is_scipy_name(distribution: object) -> bool:
    """Return whether a study's `distribution` is written as a family of SciPy, whether or not there is such a one."""
    return isinstance(distribution, str) and distribution.startswith(PREFIX)


@cache
def continuous_families() -> dict[str, Any]:
    """Return SciPy's object for each of its continuous families, by its name."""
    return {name: item for name, item in vars(scipy.stats).items() if isinstance(item, scipy.stats.rv_continuous)}


def family_name(distribution: str) -> str:
    """Return NAME for a continuous family written as `scipy.NAME` or `scipy.stats.NAME`, or raise an InputError."""
    name = distribution.removeprefix(_LONG_PREFIX).removeprefix(PREFIX)
    if name in continuous_families():
        return name
    if isinstance(vars(scipy.stats).get(name), scipy.stats.rv_discrete):
        raise InputError(
            f"{PREFIX}{name} is discrete, and only SciPy's continuous distributions can be used; write "
            "'distribution: discrete' with its 'values' and 'probabilities'"
        )
    remedy = suggest(name, continuous_families()).replace("did you mean '", f"did you mean '{PREFIX}")
    if name.lower() in _SCIPY_NAMES:
        remedy = f"did you mean '{PREFIX}{_SCIPY_NAMES[name.lower()]}'?"
    if PREFIX not in remedy:
        remedy = f"use a name from SciPy's manual, such as '{PREFIX}genextreme'"
    raise InputError(f"'{distribution}' is not a continuous distribution of scipy.stats; {remedy}")


def shape_names(name: str) -> list[str]:
    """Return the names of a family's shape parameters, in SciPy's order."""
    return str(continuous_families()[name].shapes or "").replace(",", " ").split()


def _require_parameter_names(name: str, given: Mapping[str, Any]) -> None:
    """Raise an InputError if one of the `given` parameters is not the family's, or if one of its shapes is missing."""
    shapes = shape_names(name)
    known = [*shapes, *LOCATION_AND_SCALE]
    for key in given:
        if key not in known:
            problem = f"'{key}' is not a parameter of {PREFIX}{name}; it has {', '.join(known)}"
            raise InputError(problem, "parameters", key)
    missing = [shape for shape in shapes if shape not in given]
    if missing:
        example = ", ".join(f"{key}: ..." for key in known)
        raise InputError(f"{PREFIX}{name} needs {' and '.join(missing)}; write 'parameters: {{{example}}}'")


def checked_parameters(name: str, given: Mapping[str, float]) -> tuple[tuple[float, ...], float, float]:
    """Return a family's shapes in SciPy's order, its location and its scale, or raise an InputError for a bad one."""
    _require_parameter_names(name, given)
    values = LOCATION_AND_SCALE | {key: float(value) for key, value in given.items()}
    for key in LOCATION_AND_SCALE:
        if not math.isfinite(values[key]):
            raise InputError(f"{values[key]} is out of range; give a finite value", "parameters", key)
    if values["scale"] <= 0:
        raise InputError(f"{values['scale']:g} is out of range; give a value above 0", "parameters", "scale")
    shapes = tuple(values[shape] for shape in shape_names(name))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        lower, upper = continuous_families()[name].support(*shapes)
    if not lower < upper:
        stated = ", ".join(f"{shape} = {values[shape]:g}" for shape in shape_names(name))
        raise InputError(
            f"{PREFIX}{name} is not defined for {stated}; see the range of each in SciPy's manual, or in "
            f"help(scipy.stats.{name})",
            "parameters",
        )
    return shapes, values["loc"], values["scale"]


def standard_support(name: str, shapes: tuple[float, ...]) -> tuple[float, float]:
    """Return the lowest and the highest value of a family with loc = 0 and scale = 1.

    SciPy states the whole line for two families that do not fill it. The density of `vonmises` repeats with every turn,
    of which the one around 0 is taken. `pearson3` is a shifted gamma distribution, and ends at -2 / skew.
    """
    if name == "vonmises":
        return -math.pi, math.pi
    if name == "pearson3" and shapes[0]:
        end = -2 / shapes[0]
        return (end, math.inf) if end < 0 else (-math.inf, end)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        lower, upper = continuous_families()[name].support(*shapes)
    return float(lower), float(upper)
