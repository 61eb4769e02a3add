"""The Sobol' indices of a scalar output, from the coefficients of its polynomial chaos."""

from stochfem.analyses.sensitivity.dependent import dependent_indices
from stochfem.analyses.statistics.records import GroupShares, Sobol
from stochfem.numerics.surrogates.scalar import ScalarFit


def sobol_of(fit: ScalarFit, groups: dict[str, list[str]]) -> Sobol:
    indices, grouped = fit.sobol(), {}
    for group, members in groups.items():
        first, total = indices.group(members)
        summed = sum(indices.first[member] for member in members) if fit.std else None
        grouped[group] = GroupShares(first=first, total=total, sum_of_first=summed)
    found = Sobol(
        first=indices.first,
        total=indices.total,
        modes=indices.modes,
        groups=grouped,
        interactions={":".join(names): share for names, share in indices.interactions.items() if share > 1e-8},
    )
    return found.replaced(dependent=dependent) if (dependent := dependent_indices(fit)) else found
