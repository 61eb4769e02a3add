"""OpenTURNS on the same runs as ours."""

from typing import Any

import numpy as np
import openturns as ot

from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.standardised_variables import StandardisedVariables

ot.Log.Show(ot.Log.NONE)
ot.TBB.SetThreadsNumber(1)


def _distribution(law: Any) -> Any:
    return {
        "Normal": lambda: ot.Normal(law.mean, law.std),
        "Lognormal": lambda: ot.LogNormal(law.log_mean, law.log_std),
        "Uniform": lambda: ot.Uniform(law.lower, law.upper),
        "Gamma": lambda: ot.Gamma(law.shape, 1 / law.scale),
        "Gumbel": lambda: ot.Gumbel(law.scale, law.location),
        "Weibull": lambda: ot.WeibullMin(law.scale, law.shape),
    }[type(law).__name__]()


def _lar(x: np.ndarray, y: np.ndarray, laws: list[Any], families: list[Any], degree: int, decomposition: str) -> Any:
    basis = ot.OrthogonalProductPolynomialFactory(families)
    size = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
    ot.ResourceMap.SetAsString("LeastSquaresMetaModelSelection-DecompositionMethod", decomposition)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        x, y[:, None], ot.JointDistribution(laws), ot.FixedStrategy(basis, size), ot.LeastSquaresStrategy(selection)
    )
    algorithm.run()
    return algorithm.getResult()


def openturns_lar(joint: Joint, x: np.ndarray, y: np.ndarray, degree: int, decomposition: str = "Cholesky") -> Any:
    """On the classical polynomials, and so on the very candidates that our LAR has."""
    laws = [_distribution(law) for law in joint.marginals]
    ours = StandardisedVariables.choose(joint, "classical").families
    families = [
        ot.HermiteFactory() if family.name == "hermite" else ot.StandardDistributionPolynomialFactory(law)
        for family, law in zip(ours, laws, strict=True)
    ]
    return _lar(x, y, laws, families, degree, decomposition)


def openturns_native(joint: Joint, x: np.ndarray, y: np.ndarray, degree: int) -> Any:
    """On the polynomials that OpenTURNS builds for each input, which is its default."""
    laws = [_distribution(law) for law in joint.marginals]
    return _lar(x, y, laws, [ot.StandardDistributionPolynomialFactory(law) for law in laws], degree, "Cholesky")


def predict(result: Any, x: np.ndarray) -> np.ndarray:
    return np.asarray(result.getMetaModel()(x))[:, 0]
