"""The Sobol' indices of a scalar output, from the coefficients of its polynomial chaos."""

from stochfem.analyses.sensitivity.correlated_inputs import correlated_input_indices
from stochfem.analyses.statistics.records import GroupShares, Sobol
from stochfem.numerics.surrogates.scalar import ScalarFit

# An interaction with a smaller index is round-off, and is not reported.
_LEAST_INTERACTION = 1e-8


def sobol_from_fit(fit: ScalarFit, groups: dict[str, list[str]]) -> Sobol:
    """Return the summary's record of a surrogate's Sobol' indices: of inputs, modes, groups and interactions."""
    indices = fit.sobol()
    by_group = {}
    for group, members in groups.items():
        first, total = indices.group(members)
        sum_of_first = sum(indices.first[member] for member in members) if fit.std else None
        by_group[group] = GroupShares(first=first, total=total, sum_of_first=sum_of_first)
    interactions = {
        ":".join(names): share for names, share in indices.interactions.items() if share > _LEAST_INTERACTION
    }
    sobol = Sobol(
        first=indices.first, total=indices.total, modes=indices.modes, groups=by_group, interactions=interactions
    )
    correlated = correlated_input_indices(fit)
    return sobol.replaced(dependent=correlated) if correlated else sobol
