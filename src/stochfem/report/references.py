"""The literature that a report cites for the methods that its case used."""

from stochfem.analyses.summary import Summary
from stochfem.study.schema import Study

_BLATMAN = (
    "Blatman, G. and Sudret, B. (2011). Adaptive sparse polynomial chaos expansion based on least angle regression. "
    "Journal of Computational Physics 230, 2345-2367."
)
_EFRON = (
    "Efron, B., Hastie, T., Johnstone, I. and Tibshirani, R. (2004). Least angle regression. Annals of "
    "Statistics 32, 407-499."
)
_CHAPTER = (
    "Sudret, B. (2015). Polynomial chaos expansions and stochastic finite element methods. In Risk and Reliability in "
    "Geotechnical Engineering. Taylor and Francis."
)
_DITLEVSEN = "Ditlevsen, O. and Madsen, H. (1996). Structural Reliability Methods. Wiley."
# The references for each method, by its name in the study file or the summary.
SOURCES = {
    "chaos": [_CHAPTER],
    "sobol": [
        "Sudret, B. (2008). Global sensitivity analysis using polynomial chaos expansions. Reliability Engineering and "
        "System Safety 93, 964-979."
    ],
    "lar": [_BLATMAN, _EFRON],
    "lasso": [_EFRON],
    "narx": [_EFRON, _CHAPTER],
    "stepwise": [
        "Blatman, G. and Sudret, B. (2008). Sparse polynomial chaos expansions and adaptive stochastic finite elements "
        "using a regression approach. Comptes Rendus Mecanique 336, 518-523."
    ],
    "ols": [
        "Berveiller, M., Sudret, B. and Lemaire, M. (2006). Stochastic finite elements: a non intrusive approach by "
        "regression. European Journal of Computational Mechanics 15, 81-92."
    ],
    "smolyak": [
        "Smolyak, S. (1963). Quadrature and interpolation formulas for tensor products of certain classes of "
        "functions. Soviet Mathematics Doklady 4, 240-243."
    ],
    "lhs": [
        "McKay, M., Beckman, R. and Conover, W. (1979). A comparison of three methods for selecting values of input "
        "variables in the analysis of output from a computer code. Technometrics 21, 239-245."
    ],
    "kl": ["Ghanem, R. and Spanos, P. (2003). Stochastic Finite Elements: A Spectral Approach. Dover."],
    "eole": [
        "Li, C.-C. and Der Kiureghian, A. (1993). Optimal discretization of random fields. Journal of Engineering "
        "Mechanics 119, 1136-1154."
    ],
    "observations": [
        "Schobi, R. and Sudret, B. (2015). Application of conditional random fields and sparse polynomial chaos "
        "expansions to geotechnical problems. 5th International Symposium on Geotechnical Safety and Risk."
    ],
    "correlated": [
        "Nataf, A. (1962). Determination des distributions dont les marges sont donnees. Comptes Rendus de l'Academie "
        "des Sciences 225, 42-43."
    ],
    "copulas": [
        "Nelsen, R. B. (2006). An Introduction to Copulas, 2nd edition. Springer.",
        "Rosenblatt, M. (1952). Remarks on a multivariate transformation. Annals of Mathematical Statistics 23, "
        "470-472.",
    ],
    "data": [
        "Hannig, J., Iyer, H., Lai, R. C. S. and Lee, T. C. M. (2016). Generalized fiducial inference: a review and "
        "new results. Journal of the American Statistical Association 111, 1346-1361.",
    ],
    "form": [
        _DITLEVSEN,
        "Liu, P.-L. and Der Kiureghian, A. (1991). Optimization algorithms for structural reliability. Structural "
        "Safety 9, 161-177.",
    ],
    "sorm": [_DITLEVSEN],
    "importance": [_DITLEVSEN],
    "active": [
        "Echard, B., Gayton, N. and Lemaire, M. (2011). AK-MCS: an active learning reliability method combining "
        "Kriging and Monte Carlo simulation. Structural Safety 33, 145-154.",
        "Moustapha, M., Marelli, S. and Sudret, B. (2022). Active learning for structural reliability: survey, general "
        "framework and benchmark. Structural Safety 96, 102174.",
    ],
    "updating": [
        "Dau, H.-D. and Chopin, N. (2022). Waste-free sequential Monte Carlo. Journal of the Royal Statistical Society "
        "B 84, 114-148.",
    ],
    "collapse": [
        "Makrodimopoulos, A. and Martin, C. M. (2007). Upper bound limit analysis using simplex strain elements and "
        "second-order cone programming. International Journal for Numerical and Analytical Methods in Geomechanics.",
    ],
    "subset": [
        "Au, S.-K. and Beck, J. (2001). Estimation of small failure probabilities in high dimensions by subset "
        "simulation. Probabilistic Engineering Mechanics 16, 263-277.",
        "Papaioannou, I., Betz, W., Zwirglmaier, K. and Straub, D. (2015). MCMC algorithms for subset simulation. "
        "Probabilistic Engineering Mechanics 41, 89-103.",
    ],
}


def references(summary: Summary, study: Study) -> list[str]:
    """Return the references for all the methods that the case used, in alphabetical order."""
    # In `SOURCES`, the key `sobol` stands for the indices and not for the design.
    used = {study.design.method, study.model.kind} - {"sobol"}
    if study.correlation:
        used.add("correlated")
    if study.data_fits:
        used.add("data")
    if study.updating:
        used |= {"updating", "subset"}
    if study.copulas:
        used.add("copulas")
    for field in summary.fields.values():
        used.add(field.method)
        if field.observations:
            used.add("observations")
    for output in summary.outputs.values():
        used |= {output.surrogate.method, *(record.method for record in output.reliability)}
        if output.sobol:
            used |= {"chaos", "sobol"}
    used |= {record.method for system in summary.systems.values() for record in system.reliability}
    return sorted({source for method in used for source in SOURCES.get(method, [])})
