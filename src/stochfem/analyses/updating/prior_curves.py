"""The prior distribution of each input and inferred error, as the curve that its figure shows."""

from collections.abc import Mapping

import numpy as np

from stochfem.analyses.updating.records import PriorCurve
from stochfem.core.arrays import Array
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.marginals import Marginal

# A curve covers the prior up to this standard normal value on either side, which leaves out 0.5 % of each tail.
_SHOWN_NORMAL = 2.6
_INTERVALS = 300


def _prior_curve(prior: Marginal, normals: Array) -> PriorCurve:
    """Return a prior's density over a range that also holds the posterior's draws, or its probabilities."""
    if isinstance(prior, Discrete):
        return PriorCurve(values=np.array(prior.values), heights=np.array(prior.probabilities), is_discrete=True)
    low, high = normals.mean() + _SHOWN_NORMAL * normals.std() * np.array([-1, 1])
    ends = prior.from_normal(np.array([min(low, -_SHOWN_NORMAL), max(high, _SHOWN_NORMAL)]))
    edges = np.linspace(ends[0], ends[1], _INTERVALS + 1)
    below, _ = prior.tails(edges)
    return PriorCurve(values=(edges[1:] + edges[:-1]) / 2, heights=np.diff(below) / np.diff(edges), is_discrete=False)


def prior_curves(joint: Joint, error_priors: Mapping[str, Marginal], normals: Array, v: Array) -> dict[str, PriorCurve]:
    """Return the curves by name, given the draws of the variables and of the errors as standard normal values."""
    inputs = range(joint.size - sum(map(len, joint.fields.values())))
    curves = {joint.names[i]: _prior_curve(joint.marginals[i], normals[:, i]) for i in inputs}
    return curves | {name: _prior_curve(prior, v[:, i]) for i, (name, prior) in enumerate(error_priors.items())}
