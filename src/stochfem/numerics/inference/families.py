"""The families that can be fitted, and the translation between a study's keys and SciPy's parameters."""

import math
from collections.abc import Mapping
from typing import Any

import scipy

from stochfem.core.errors import InputError, suggest
from stochfem.numerics.probability.parameters import marginal
from stochfem.numerics.probability.scipy_families import LOCATION_AND_SCALE, family_name, is_scipy_name, shape_names

# SciPy's name of each built-in family, and the keys that may be stated since each fixes one of SciPy's parameters.
_BUILT_IN = {
    "normal": ("norm", ("mean", "std")),
    "lognormal": ("lognorm", ("cov",)),
    "gumbel": ("gumbel_r", ("std",)),
    "weibull": ("weibull_min", ("cov",)),
    "gamma": ("gamma", ("cov",)),
    "exponential": ("expon", ()),
    "uniform": ("uniform", ("lower",)),
    "loguniform": ("loguniform", ("lower", "upper")),
    "beta": ("beta", ("lower", "upper")),
    "triangular": ("triang", ("lower", "upper")),
}
# SciPy's families whose shape is a whole number, which the search cannot find.
_WHOLE_SHAPE = ("erlang", "irwinhall", "ksone", "kstwo")
# SciPy's families that cannot be fitted at all, each with the reason.
_INTEGRATED = "SciPy integrates its density anew for each value, which would take hours"
_UNFITTED = {"levy_stable": _INTEGRATED, "studentized_range": _INTEGRATED, "vonmises": "its density is periodic"}


def parameter_names(scipy_name: str) -> list[str]:
    """Return SciPy's names of a family's parameters: the shapes, and then `loc` and `scale`."""
    return [*shape_names(scipy_name), *LOCATION_AND_SCALE]


def in_scipy(family: str, given: Mapping[str, Any]) -> tuple[str, dict[str, float]]:
    """Return SciPy's name of a family, and those of its parameters that the family or the stated keys fix.

    An InputError is raised if the family cannot be fitted with these keys.
    """
    if is_scipy_name(family):
        _check_keys(family, given, ("parameters",))
        name = family_name(family)
        return name, _checked_parameters(name, given.get("parameters") or {})
    if family not in _BUILT_IN:
        raise InputError(
            f"a {family} distribution cannot be fitted to data; state its parameters in place of 'data', "
            f"or use one of {', '.join(_BUILT_IN)}",
            "distribution",
        )
    name, keys = _BUILT_IN[family]
    _check_keys(family, given, keys)
    if given.get("lower", -math.inf) >= given.get("upper", math.inf):
        raise InputError(f"lower ({given['lower']:g}) is not below upper ({given['upper']:g}); swap them", "lower")
    return name, _fixed_parameters(family, given)


def _check_keys(family: str, given: Mapping[str, Any], allowed: tuple[str, ...]) -> None:
    """Raise an InputError if a key is stated that the fit of this family cannot keep."""
    for key in given:
        if key not in allowed:
            others = f" (only {' or '.join(map(repr, allowed))} can)" if allowed else ""
            raise InputError(
                f"'{key}' cannot be kept fixed in the fit of a {family} distribution{others}; "
                f"remove '{key}', or remove 'data' and state the whole distribution",
                key,
            )


def _checked_parameters(name: str, parameters: Mapping[str, float]) -> dict[str, float]:
    """Return the stated parameters of a family of SciPy, or raise an InputError if it has no such ones."""
    if name in _UNFITTED:
        raise InputError(
            f"scipy.{name} cannot be fitted to data, since {_UNFITTED[name]}; choose another family, or state its "
            "parameters in place of 'data'",
            "distribution",
        )
    names = parameter_names(name)
    for key in parameters:
        if key not in names:
            raise InputError(f"'{key}' is not a parameter of scipy.{name}; {suggest(key, names)}", "parameters", key)
    if name in _WHOLE_SHAPE and names[0] not in parameters:
        raise InputError(f"'{names[0]}' of scipy.{name} is a whole number, and is not fitted; state it", "parameters")
    if parameters.get("scale", 1) <= 0:
        raise InputError("the scale must be above 0; correct it, or remove it to have it fitted", "parameters", "scale")
    return {key: float(value) for key, value in parameters.items()}


def _fixed_parameters(family: str, given: Mapping[str, Any]) -> dict[str, float]:
    """Return SciPy's parameters that a built-in family and its stated keys fix."""
    if family in ("beta", "triangular"):
        if len(given) < 2:
            raise InputError(f"the ends of a {family} distribution are not fitted; give both 'lower' and 'upper'")
        return {"loc": given["lower"], "scale": given["upper"] - given["lower"]}
    if family == "loguniform" and min(given.values(), default=1) <= 0:
        raise InputError("a loguniform input is positive; give ends above 0", next(iter(given)))
    if "cov" in given:
        with_unit_mean = vars(marginal(family, {"mean": 1.0, "cov": given["cov"]}))
        shape = with_unit_mean["log_std" if family == "lognormal" else "shape"]
        return {parameter_names(_BUILT_IN[family][0])[0]: shape, "loc": 0.0}
    match family:
        case "normal":
            return {{"mean": "loc", "std": "scale"}[key]: value for key, value in given.items()}
        case "gumbel":
            return {"scale": given["std"] * math.sqrt(6) / math.pi} if given else {}
        case "uniform":
            return {"loc": given["lower"]} if given else {}
        case "loguniform":
            ends = {{"lower": "a", "upper": "b"}[key]: value for key, value in given.items()}
            return ends | {"loc": 0.0, "scale": 1.0}
    return {"loc": 0.0}


def stated_keys(family: str, parameters: dict[str, float], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys with which a study states the distribution that has these parameters in SciPy."""
    if is_scipy_name(family):
        return {"parameters": {key: parameters[key] for key in parameter_names(family_name(family))}}
    loc = parameters["loc"]
    scale = parameters["scale"]
    match family:
        case "exponential":
            return {"mean": scale}
        case "uniform":
            return {"lower": loc, "upper": loc + scale}
        case "loguniform":
            return {"lower": parameters["a"], "upper": parameters["b"]}
        case "triangular":
            mode = min(loc + parameters["c"] * scale, given["upper"])
            return {"lower": given["lower"], "mode": mode, "upper": given["upper"]}
    # The moments are taken at unit scale, since the variance may overflow in the values' unit.
    mean, variance = getattr(scipy.stats, _BUILT_IN[family][0]).stats(**parameters | {"loc": 0, "scale": 1})
    spread = {} if "cov" in given else {"std": scale * math.sqrt(variance)}
    return {"mean": loc + scale * float(mean), **spread, **given}
