"""The options that say how a surrogate is to be fitted."""

from dataclasses import dataclass, replace

from stochfem.core.errors import InputError
from stochfem.numerics.chaos import bayes
from stochfem.numerics.chaos.adaptive import Search, require_feasible


@dataclass(frozen=True)
class FitOptions:
    """The user's choices for a fit, with the defaults filled in.

    `polynomials` and `logarithm` are None where the user has left the choice open. `by_folds` makes LAR choose its
    number of terms by k-fold cross-validation, and not by the leave-one-out error. `dependent` leaves the inputs of
    copulas dependent in a regression; it is no choice of the user's, since both ways are tried.
    """

    method: str
    search: Search
    polynomials: str | None = None
    logarithm: bool | None = None
    by_folds: bool = False
    dependent: bool = False

    def in_dependent_variables(self) -> "FitOptions | None":
        """Return the options for the same fit in dependent variables, or None if there can be no such fit.

        A projection needs orthogonal terms, and so does the expansion of a fitted logarithm's exponential.
        """
        if self.method == "projection" or self.logarithm:
            return None
        return replace(self, dependent=True, logarithm=False)

    def require_feasible(self, variables: int, runs: int) -> None:
        """Raise an InputError if the method would run out of memory, or has too few runs, on a problem of this size."""
        if self.method == "bayes" and runs > bayes.MAX_RUNS:
            raise InputError(
                f"bayes needs a matrix of runs by runs, and takes {bayes.MAX_RUNS:,} runs at most; for {runs:,} use lar"
            )
        if self.method not in ("bayes", "narx", "none"):
            require_feasible("lar" if self.method == "auto" else self.method, self.search, variables, runs)
