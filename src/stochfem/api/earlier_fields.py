"""Finds the fields of a case that releases 1 and 2 have run. They kept those only in the store."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.core.arrays import grid_points
from stochfem.core.errors import InputError
from stochfem.store.fields import field_from_whole, whole_fields
from stochfem.store.files import DAMAGE, read_arrays, read_json
from stochfem.store.layout import ProblemFolder, Published, Store
from stochfem.study.cases import read_cases

# The stored realisations of a field are met again within this share of their range, which allows for round-off.
_SAME_VALUES = 1e-6


def _problem_of(store: Store, published: Published, summary: Mapping[str, Any]) -> ProblemFolder | None:
    """Return the stored problem from which a case's results come, or None if the store does not tell which it is."""
    candidates = []
    for problem in store.problems():
        with suppress(OSError, *DAMAGE):
            if read_arrays(problem.fields, ["summary"], expected=False)["summary"] == summary["fields"]:
                candidates.append(problem)
    if published.page.exists():
        page = published.page.read_text(encoding="utf-8")
        candidates = [problem for problem in candidates if problem.key in page]
    return candidates[0] if len(candidates) == 1 else None


def _has_stored_band(whole: Mapping[str, Any], picture: Mapping[str, Any]) -> bool:
    """Return whether a field has the quantiles of its stored picture, and so the distribution that the runs had."""
    field = field_from_whole(whole).at(grid_points(picture["grid"]))
    band = field.physical(field.offset + np.outer([-1.96, 0, 1.96], np.linalg.norm(field.modes, axis=1)))
    stored = picture["band"]
    return band.shape == stored.shape and bool(np.abs(band - stored).max() <= _SAME_VALUES * np.ptp(stored))


def _from_study_file(problem: ProblemFolder, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields with their keys from the study file beside the results, if that still has the same fields."""
    cases = read_cases(problem.store.results.parent / f"{summary['study']}.yaml")
    study = {case.variant: case.study for case in cases}[summary.get("variant")]
    fields = whole_fields(problem.fields, study.problem())
    pictures = read_arrays(problem.fields, ["pictures"])["pictures"]
    return {name: whole for name, whole in fields.items() if _has_stored_band(whole, pictures[name])}


def earlier_fields(folder: Path, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `whole_fields` of the case in this folder, without those that cannot be found for certain."""
    store = Store(folder.parent.parent if summary.get("variant") else folder.parent)
    with suppress(OSError, InputError, *DAMAGE):
        problem = _problem_of(store, Published(folder), summary)
        if problem and problem.task.path.exists():
            return whole_fields(problem.fields, read_json(problem.task.path)["problem"])
        if problem:
            return _from_study_file(problem, summary)
    return {}
