"""SciPy's frozen distributions, such as `scipy.stats.gamma(2, scale=3)`, as the keys of an input or a field."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stochfem.core.errors import InputError
from stochfem.numerics.probability.scipy_families import (
    LOCATION_AND_SCALE,
    PREFIX,
    continuous_families,
    family_name,
    shape_names,
)

_EXAMPLE = "such as scipy.stats.norm(loc=10, scale=2)"


def _is_from_scipy_stats(value: object) -> bool:
    """Return whether a value's class, or a class that it inherits from, is of `scipy.stats`. That is not imported."""
    kind = value if isinstance(value, type) else type(value)
    return any(parent.__module__.startswith("scipy.stats") for parent in kind.__mro__)


def _family_of(frozen: Any) -> str:
    """Return the name of a frozen distribution's family, or raise an InputError unless it is one of SciPy's own.

    A study is stored as names and numbers, so a class of the user's own could not be built again from them.
    """
    family = getattr(frozen, "dist", frozen)
    name = str(getattr(family, "name", ""))
    own = continuous_families().get(name)
    if hasattr(family, "pmf") and not hasattr(family, "pdf"):
        raise InputError("this distribution is discrete; give {'distribution': 'discrete', 'values': [...]} instead")
    if own is None or type(family) is not type(own) or (family.a, family.b) != (own.a, own.b):
        kind = family if isinstance(family, type) else type(family)
        raise InputError(
            f"an object of the class {kind.__name__} cannot be stored with a study; give a frozen distribution of one "
            f"of SciPy's classic families, {_EXAMPLE}, or fit one to your values with the key 'data'"
        )
    if family is frozen:
        raise InputError(f"scipy.stats.{name} is a whole family; call it with its parameters, {_EXAMPLE}")
    return family_name(name)


def _frozen_keys(frozen: Any) -> dict[str, Any]:
    """Return the keys `distribution` and `parameters` that state a frozen distribution.

    The location and the scale are always among them, so that a variant does not inherit those of its base.
    """
    name = _family_of(frozen)
    names = [*shape_names(name), *LOCATION_AND_SCALE]
    given = LOCATION_AND_SCALE | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    for key, value in given.items():
        if np.size(value) != 1:
            raise InputError(f"its '{key}' holds {np.size(value)} values; give each input a distribution of its own")
    return {"distribution": PREFIX + name, "parameters": {key: np.asarray(given[key]).item() for key in names}}


def with_frozen_as_keys(section: Any) -> Any:
    """Return an input or a field with a frozen distribution written as keys. Any other value is returned as it is.

    The frozen distribution may be the whole section, or stand under `distribution` beside keys such as `truncate`.
    """
    if _is_from_scipy_stats(section):
        return _frozen_keys(section)
    if not isinstance(section, Mapping) or not _is_from_scipy_stats(section.get("distribution")):
        return section
    if "parameters" in section:
        raise InputError("a frozen distribution has its parameters already; remove this key", "parameters")
    return {**section, **_frozen_keys(section["distribution"])}
