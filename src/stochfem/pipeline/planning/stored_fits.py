"""Keeping the fitted distribution under which runs are stored, when the same data are fitted again.

The fitted parameters are part of the key of the runs. Another processor or another version of SciPy may end its search
a few digits elsewhere, and every run would then be solved again.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stochfem.core.errors import InputError
from stochfem.store.files import DAMAGE, read_json
from stochfem.store.layout import Store
from stochfem.study.cases import Case
from stochfem.study.fitted_data import STORED_KEY, FittedData
from stochfem.study.inputs import Input
from stochfem.study.schema import Study

# Two fits are compared at the quantiles with these standard normal variables.
_COMPARED_AT = np.arange(-3.0, 4.0)
# They are the same if no quantile differs by more than this share of the range of those quantiles. That is below the
# statistical error of the largest sample that is allowed.
_TOLERANCE = 1e-3


def _is_same_distribution(first: Input, second: Input) -> bool:
    """Return whether two inputs differ by no more than two searches for the same maximum may."""
    quantiles, others = (entry.marginal().from_normal(_COMPARED_AT) for entry in (first, second))
    return bool(np.abs(quantiles - others).max() <= _TOLERANCE * np.ptp(quantiles))


class StoredFits:
    """The fits to data that the problems in a store have."""

    def __init__(self, store: Store) -> None:
        self._store = store

    @cached_property
    def _parameters(self) -> dict[str, list[dict[str, Any]]]:
        """The parameters of each stored fit, by the digest of its sample and family."""
        parameters: dict[str, list[dict[str, Any]]] = {}
        for problem in self._store.problems():
            with suppress(FileNotFoundError, *DAMAGE):
                for entry in read_json(problem.task.path)["problem"].get("inputs", {}).values():
                    if "data" in entry:
                        data = FittedData.model_validate(entry["data"][STORED_KEY])
                        parameters.setdefault(data.sample_digest, []).append(data.stated)
        return parameters

    def _input(self, entry: Input) -> Input:
        """Return an input with the stored parameters in place of its own, if they are the same fit of the same data."""
        data = entry.fitted
        candidates = self._parameters.get(data.sample_digest, []) if data else []
        if data is None or data.stated in candidates:
            return entry
        for stated in candidates:
            stored = entry.model_copy(update={"data": data.replaced(stated=stated)})
            with suppress(InputError):
                if _is_same_distribution(entry, stored):
                    return stored
        return entry

    def _study(self, study: Study) -> Study:
        """Return a study with the stored fits."""
        return study.model_copy(update={"inputs": {name: self._input(entry) for name, entry in study.inputs.items()}})

    def applied_to(self, case: Case) -> Case:
        """Return a case whose inputs have exactly the distributions for which the store has runs, where they agree."""
        if not case.study.data_inputs:
            return case
        return replace(case, study=self._study(case.study), finer=tuple(map(self._study, case.finer)))
