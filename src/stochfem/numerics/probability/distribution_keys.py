"""What the sections of an input and of a field share: the name of a distribution, and its marginal."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from stochfem.core.errors import InputError, suggest, within
from stochfem.numerics.probability.marginals import Marginal
from stochfem.numerics.probability.parameters import DISTRIBUTIONS, marginal, truncated
from stochfem.numerics.probability.scipy_families import (
    LOCATION_AND_SCALE,
    PREFIX,
    continuous_families,
    family_name,
    is_scipy_name,
    shape_names,
)

# The keys that state a built-in distribution, and have no meaning for a family of SciPy.
_BUILT_IN_KEYS = ("mean", "std", "cov", "lower", "mode", "upper", "values", "probabilities")


def distribution_name(name: Any, built_in: Collection[str]) -> str:
    """Return a distribution's name in its one normal form, or raise an InputError if there is no such distribution."""
    if is_scipy_name(name):
        return PREFIX + family_name(name)
    if str(name) in built_in:
        return str(name)
    if str(name) == "discrete":
        raise InputError("a field cannot be discrete; give it a continuous distribution")
    remedy = suggest(name, built_in)
    if str(name) in continuous_families():
        in_scipy = f"for SciPy's distribution of that name, write '{PREFIX}{name}'"
        remedy = f"{remedy} Or, {in_scipy}" if remedy.endswith("?") else in_scipy
    elif not remedy.endswith("?"):
        remedy += f", or {PREFIX}NAME"
    raise InputError(f"'{name}' is not a known distribution; {remedy}")


def _name_type(built_in: list[str]) -> tuple[PlainValidator, WithJsonSchema]:
    """Return the validator and the JSON Schema of a name that is one of these, or that of a family of SciPy."""
    in_scipy = {"type": "string", "pattern": r"^scipy\.(stats\.)?\w+$"}
    schema = {"anyOf": [{"type": "string", "enum": built_in}, in_scipy]}
    return PlainValidator(lambda name: distribution_name(name, built_in)), WithJsonSchema(schema)


InputDistribution = Annotated[str, *_name_type(list(DISTRIBUTIONS))]
FieldDistribution = Annotated[str, *_name_type([name for name in DISTRIBUTIONS if name != "discrete"])]


def require_keys_of_its_kind(data: Mapping[str, Any]) -> None:
    """Raise an InputError if a family of SciPy has a built-in distribution's keys, or the other way round."""
    name = data.get("distribution")
    if not is_scipy_name(name):
        if data.get("parameters") is not None and str(name) in DISTRIBUTIONS:
            problem = f"'parameters' is only for a {PREFIX}NAME distribution; write those of a {name} one beside it"
            raise InputError(problem, "parameters")
        return
    with within("distribution"):
        own_names = [*shape_names(family_name(str(name))), *LOCATION_AND_SCALE]
    for key in own_names:
        if key in data:
            raise InputError(f"'{key}' is one of SciPy's parameters; write 'parameters: {{{key}: ...}}'", key)
    for key in _BUILT_IN_KEYS:
        if data.get(key) is not None:
            raise InputError(
                f"{name} takes no '{key}'; give SciPy's own parameters, as in 'parameters: {{loc: 25, scale: 4}}', "
                "and any limits under 'truncate'. 'loc' and 'scale' are in general not the mean and the std",
                key,
            )


def without_default_parameters(identity: dict[str, Any]) -> dict[str, Any]:
    """Return a section's identity without `loc: 0` and `scale: 1`, so that writing them changes no key in the store.

    With `data` they stay, since they then keep a parameter from being fitted.
    """
    if "parameters" not in identity or "data" in identity:
        return identity
    others = dict(identity)
    stated = {key: value for key, value in others.pop("parameters").items() if LOCATION_AND_SCALE.get(key) != value}
    return others | {"parameters": stated} if stated else others


def _require_finite_variance(name: str, distribution: Marginal) -> None:
    """Raise an InputError if a distribution has no finite variance."""
    sides = [tail.side for tail in distribution.measured_tails if tail.index <= 2]
    if sides:
        where = "both tails fall" if len(sides) == 2 else f"its {'upper' if sides[0] > 0 else 'lower'} tail falls"
        limits = f"[{'LOWER' if -1 in sides else 'null'}, {'UPPER' if 1 in sides else 'null'}]"
        raise InputError(
            f"{name} has no finite variance with these parameters, since {where} only like "
            f"|x|**-{distribution.tail_index:.3g}, and every study gives a std and shares of the variance; cut it off "
            f"at what is physically possible with 'truncate: {limits}', or choose a lighter tail",
            "distribution",
        )


def stated_marginal(
    name: str, parameters: dict[str, Any], limits: tuple[float | None, float | None] | None, noun: str
) -> Marginal:
    """Return the distribution that a study states, truncated to any `limits`, or raise an InputError.

    `noun` is what an error message calls the random quantity.
    """
    try:
        distribution = marginal(name, parameters, noun)
    except ArithmeticError:
        raise InputError("these parameters are too far apart to compute with; check their units") from None
    if limits:
        distribution = truncated(distribution, *limits)
    _require_finite_variance(name, distribution)
    return distribution
