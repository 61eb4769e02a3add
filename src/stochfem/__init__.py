"""Finite element studies under uncertainty. The names in `__all__` are the whole public interface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stochfem.api import InputError, Inputs, fit, load

__all__ = ["InputError", "Inputs", "fit", "load"]


def __getattr__(name: str) -> Any:
    # Every job of the workflow imports this package, and most need little of it.
    if name in __all__:
        return getattr(importlib.import_module("stochfem.api"), name)
    raise AttributeError(f"module 'stochfem' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
