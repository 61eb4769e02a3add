"""A quadratic in many variables that is fitted to gradients alone, for each of several quantities.

The gradient of b.z + z.H z / 2 is b + H z, so n gradients give the Hessian H along n - 1 directions. Because H is
symmetric, they also give how those directions couple to all the others. Of the Hessians that fit, the one with the
least norm is taken, after each variable has been scaled by how much the gradient varies along it.

The linear term b may change linearly with some `settings`, by which no derivative is known.
"""

from dataclasses import dataclass, replace

import numpy as np

from stochfem.core.arrays import Array

# The ridge penalty on the Hessian, as a share of the points' mean squared distance from their centre.
_RIDGE = 1e-3
# The points are held out in at most so many sets.
_MOST_FOLDS = 40


@dataclass(frozen=True)
class GradientQuadratic:
    """The quadratics of several quantities. All of them are 0 at the `centre`."""

    centre: Array
    scales: Array
    """The factor on each variable's distance from the centre."""
    settings_centre: Array
    linear: Array
    """The linear terms, and their derivative by each setting, with the shape (1 + settings, variables, quantities)."""
    directions: Array
    """An orthonormal basis V of the directions between the points, with the shape (variables, directions)."""
    factors: Array
    """The matrix A in H = V A' + A V' of each quantity, with the shape (variables, directions, quantities)."""

    @classmethod
    def fit(cls, z: Array, settings: Array, gradients: Array, centre: Array, scales: Array) -> "GradientQuadratic":
        """Return the quadratics for the gradients at the points z, with the shape (points, variables, quantities)."""
        count, variables, quantities = gradients.shape
        points = (z - centre) * scales
        scaled_gradients = (gradients / scales[:, None]).reshape(count, -1)
        regressors = np.column_stack([np.ones(count), settings - settings.mean(axis=0)])
        regression = np.linalg.pinv(regressors, rtol=1e-8)
        varying_points = points - regressors @ (regression @ points)
        left, singular_values, right = np.linalg.svd(varying_points, full_matrices=False)
        squares = singular_values**2
        ridge = _RIDGE * np.sum(points**2) / count
        # The normal equations S H + H S + 2 ridge H = Z'G + G'Z are diagonal in the singular vectors of the points Z.
        moments = ((left * singular_values).T @ scaled_gradients).reshape(-1, variables, quantities).transpose(2, 0, 1)
        within = moments @ right.T
        across = (moments - within @ right) / (squares + 2 * ridge)[:, None]
        within = (within + within.transpose(0, 2, 1)) / (squares + squares[:, None] + 2 * ridge)
        factors = within @ right / 2 + across
        hessian_terms = (points @ right.T) @ factors + (points @ factors.transpose(0, 2, 1)) @ right
        linear = regression @ (scaled_gradients - hessian_terms.transpose(1, 2, 0).reshape(count, -1))
        return cls(
            centre=centre,
            scales=scales,
            settings_centre=settings.mean(axis=0),
            linear=linear.reshape(-1, variables, quantities),
            directions=right.T,
            factors=np.ascontiguousarray(factors.T),
        )

    def of(self, quantities: list[int]) -> "GradientQuadratic":
        """Return the quadratics of some of the quantities."""
        linear = np.ascontiguousarray(self.linear[..., quantities])
        return replace(self, linear=linear, factors=np.ascontiguousarray(self.factors[..., quantities]))

    def __call__(self, z: Array, settings: Array) -> Array:
        """Return the value of each quadratic at each point, with the shape (points, quantities)."""
        points = (z - self.centre) * self.scales
        regressors = np.column_stack([np.ones(len(z)), settings - self.settings_centre])
        linear = np.einsum("ps,spq->pq", regressors, points @ self.linear)
        products = (points @ self.factors.reshape(len(self.factors), -1)).reshape(len(z), *self.factors.shape[1:])
        return np.asarray(linear + ((points @ self.directions)[:, None] @ products)[:, 0])


def _variable_scales(gradients: Array) -> Array:
    """Return the factor on each variable by which the entries of the Hessians become about equally large.

    Its square is the std of the gradient along the variable, which is about the Hessian's entry on the diagonal.
    """
    variances = gradients.var(axis=0)
    shares = (variances / np.maximum(variances.max(axis=0), 1e-300)).mean(axis=1)
    return np.asarray(np.maximum(shares, 1e-12) ** 0.25)


def fit_with_held_out_values(z: Array, settings: Array, gradients: Array) -> tuple[GradientQuadratic, Array]:
    """Return the quadratics, and their values at the points z as if each point had been left out of the fit.

    A quadratic is far closer at its own points than at others, so only the held-out values show what it misses.
    A point whose gradients are NaN is not fitted.
    """
    fitted = np.flatnonzero(np.isfinite(gradients).all(axis=(1, 2)))
    centre = z[fitted].mean(axis=0)
    scales = _variable_scales(gradients[fitted])
    quadratic = GradientQuadratic.fit(z[fitted], settings[fitted], gradients[fitted], centre, scales)
    values = quadratic(z, settings)
    folds = min(len(fitted), _MOST_FOLDS)
    for fold in range(folds):
        held_out = fitted[fold::folds]
        rows = np.setdiff1d(fitted, held_out)
        partial = GradientQuadratic.fit(z[rows], settings[rows], gradients[rows], centre, scales)
        values[held_out] = partial(z[held_out], settings[held_out])
    return quadratic, values
