"""How often the ranking of copulas finds the true one, and how well it estimates Kendall's tau."""

import numpy as np

from stochfem.numerics.inference.copula_fitting import ranked_copulas
from stochfem.numerics.inference.fitting import SIMILAR_AIC
from stochfem.numerics.probability.copula_families import copula_block

# The family, tau, the degrees of freedom and the rotation of each true copula.
COPULAS = [
    ("clayton", 0.5, None, 0),
    ("gumbel", -0.5, None, 90),
    ("frank", 0.5, None, 0),
    ("gaussian", 0.5, None, 0),
    ("student", 0.5, 4, 0),
]
REPEATS = 30


def main() -> None:
    """Print the shares of the samples in which the true copula is the best and is plausible, and the error of tau."""
    rng = np.random.default_rng(0)
    print("| Rows | Best | Plausible | Bias of tau | Its std |")
    for count in (30, 200):
        gaps = []
        errors = []
        for family, tau, dof, rotation in COPULAS:
            block = copula_block(family, tau, dof, rotation)
            for _ in range(REPEATS):
                fits = ranked_copulas(block.to_dependent(rng.standard_normal((count, 2))))
                true = next(fit for fit in fits if (fit.family, fit.rotation) == (family, rotation))
                gaps.append(true.aic - fits[0].aic)
                errors.append(abs(true.tau) - abs(tau))
        best, plausible = (np.mean(np.array(gaps) <= limit) for limit in (0, SIMILAR_AIC))
        print(f"| {count} | {best:.2f} | {plausible:.2f} | {np.mean(errors):.3f} | {np.std(errors):.3f} |")


if __name__ == "__main__":
    main()
