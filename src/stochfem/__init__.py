"""Finite element studies under uncertainty. The names in `__all__` are the whole public interface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stochfem.api.fitting import Inputs, fit
    from stochfem.api.results import load
    from stochfem.api.running import run
    from stochfem.core.errors import InputError, StudyStopped

__all__ = ["InputError", "Inputs", "StudyStopped", "fit", "load", "run"]
_MODULES = {
    **dict.fromkeys(("InputError", "StudyStopped"), "core.errors"),
    **dict.fromkeys(("Inputs", "fit"), "api.fitting"),
    "load": "api.results",
    "run": "api.running",
}


def __getattr__(name: str) -> Any:
    # Every job of the workflow imports this package, and most need little of it.
    if name in __all__:
        return getattr(importlib.import_module(f"stochfem.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'stochfem' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
