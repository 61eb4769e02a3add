"""The refusal of a model that will not fit in the memory of the machine which is to solve it."""

from collections.abc import Mapping
from contextlib import suppress

from stochfem.core.errors import InputError, within
from stochfem.models.base import ModelSpec
from stochfem.models.protocols import Footprint, footprint_of
from stochfem.pipeline.planning.needs import BASE_MB, MB_PER_MODE_VALUE, Requests
from stochfem.study.cases import Case
from stochfem.study.schema import Study

# An estimate that is not known to be close may be this many times too large, as it is for a plane flow.
_GENEROSITY = 4
# Fewer terms are offered as a remedy if the fields' modes take this share of the memory.
_LARGE_SHARE = 0.25


def _footprint(model: ModelSpec) -> Footprint | None:
    """Return the estimates for a model on a mesh, or None. A faulty mesh is reported when the model is built."""
    with suppress(InputError):
        footprint = footprint_of(model)
        return footprint if footprint.unknowns else None
    return None


def _require_model_fits(model: ModelSpec, terms: int, megabytes: int) -> None:
    """Raise an InputError if a model, with fields of so many terms in all, needs more than this memory."""
    footprint = _footprint(model)
    if footprint is None:
        return
    modes = MB_PER_MODE_VALUE * footprint.effort.points * terms
    share = 1 if footprint.stages else 1 / _GENEROSITY
    needed = BASE_MB + share * (footprint.megabytes + modes)
    if needed <= megabytes:
        return
    # The memory falls at least in proportion to the unknowns.
    fitting = footprint.unknowns * max(0, megabytes - BASE_MB) / (needed - BASE_MB)
    rounded_down = round(0.95 * fitting, 2 - len(str(int(fitting))))
    remedy = f"use symmetry, or larger cells away from the loads and outputs ({rounded_down:,.0f} unknowns will fit)"
    of_which = ""
    if share * modes > _LARGE_SHARE * needed:
        of_which = f", of which {share * modes / 1000:,.1f} GB are for the fields' {terms:,} terms"
        remedy += ", give the fields fewer 'terms'"
    raise InputError(
        f"its {footprint.unknowns:,} unknowns need {'about' if footprint.stages else 'at least'} {needed / 1000:,.1f} "
        f"GB of memory{of_which}, but this machine has {megabytes / 1000:,.1f} GB for jobs; {remedy}, or take a larger "
        "machine ('stochfem run --profile slurm' sends the jobs to a cluster)"
    )


def _require_budget_fits(study: Study, known_terms: Mapping[str, int], megabytes: int) -> None:
    """Raise an InputError if the meshes that the error budget would choose for a solid need more than this memory."""
    footprint = _footprint(study.model)
    are_terms_known = all(known_terms.get(name) or field.terms for name, field in study.fields.items())
    if footprint is None or not footprint.finer or not are_terms_known:
        return
    needed = Requests([study], [], 1, dict(known_terms)).estimated_megabytes("error_budget")
    if needed > megabytes:
        raise InputError(
            f"the model fits, but the finer meshes that measure its error need about {needed / 1000:,.1f} GB of "
            f"memory, and this machine has {megabytes / 1000:,.1f} GB for jobs; take a larger machine, or write "
            "'error_budget: false'"
        )


def require_case_fits(case: Case, known_terms: Mapping[str, int], megabytes: int, with_budget: bool = True) -> None:
    """Raise an InputError if a case's model, or a finer one for its error budget, needs more than this memory.

    A field counts with its `known_terms`, else with those that the study states, and else not at all.
    """
    terms = sum(known_terms.get(name) or field.terms or 0 for name, field in case.study.fields.items())
    with case.located():
        with within("model", "mesh"):
            _require_model_fits(case.study.model, terms, megabytes)
        if not with_budget or not case.study.error_budget:
            return
        if case.study.error_budget.finer is None:
            with within("error_budget"):
                _require_budget_fits(case.study, known_terms, megabytes)
        for i, finer in enumerate(case.finer):
            with within("error_budget", "finer", i):
                _require_model_fits(finer.model, terms, megabytes)


def can_be_built(case: Case, megabytes: int) -> bool:
    """Return whether a case's models can be built in this memory, which takes much less than solving them."""
    footprints = [_footprint(problem.model) for problem in (case.study, *case.finer)]
    return all(BASE_MB + each.stages.building <= megabytes for each in footprints if each and each.stages)
