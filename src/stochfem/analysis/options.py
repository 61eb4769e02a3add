"""How a surrogate is to be fitted."""

from dataclasses import dataclass

from stochfem.chaos.adaptive import Search


@dataclass(frozen=True)
class FitOptions:
    """`polynomials` is None where the user has left the choice open."""

    method: str
    search: Search
    polynomials: str | None = None
    by_folds: bool = False
