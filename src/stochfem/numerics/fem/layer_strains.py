"""The components of strain in the axes of a laminate, of which the last is the normal n of its layers.

With s and t for the directions along the layers, the components are, in this order:

- the change in area, e_s + e_t;
- the strain across the layers, e_n;
- the shears across them, gamma_sn and gamma_tn;
- the distortions within them, e_s - e_t and gamma_st.

In a body of revolution t is the hoop direction, which has no shear. In any other plane body e_t is 0, so the distortion
equals the change in area and is not listed.
"""

from functools import cache

import numpy as np

from stochfem.core.arrays import Array

AREA = 0
ACROSS = 1


class StrainComponents:
    """The components for a body with so many axes. Each is tensors[k] : strain + hoop_weights[k] * hoop strain."""

    def __init__(self, axes: int, revolved: bool) -> None:
        *along, normal = np.eye(axes)
        tensors = [np.diag(1 - normal), np.diag(normal), *(_shear(direction, normal) for direction in along)]
        self.shears = slice(2, len(tensors))
        self.distortions = slice(len(tensors), None)
        if axes == 3:
            tensors += [np.diag(along[0] - along[1]), _shear(*along)]
        elif revolved:
            tensors.append(np.diag(along[0]))
        self.has_distortions = axes == 3 or revolved
        self.tensors = np.array(tensors)
        self.hoop_weights = np.zeros(len(tensors))
        if revolved:
            self.hoop_weights[[AREA, -1]] = 1, -1
        # The components are orthogonal, so a unit value of one is the strain of its own tensor divided by this.
        self.norms = (self.tensors**2).sum(axis=(1, 2)) + self.hoop_weights**2
        products = self.tensors[:, None] @ (self.tensors / self.norms[:, None, None])
        # The work of each unit stress on the change in each unit strain, as a direction along the layers turns to n.
        self.turning = 2 * (products[..., :-1, -1] - products[..., -1, :-1])


def _shear(first: Array, second: Array) -> Array:
    """Return the tensor whose product with a strain is the engineering shear strain between two directions."""
    return np.asarray(np.outer(first, second) + np.outer(second, first))


@cache
def strain_components(axes: int, revolved: bool) -> StrainComponents:
    """Return the components for a body with so many axes."""
    return StrainComponents(axes, revolved)


def layer_axes(angles: Array) -> Array:
    """Return the directions along some layers and then their normal, as the rows of a matrix for each.

    `angles`, shape (layers, axes - 1), are the inclinations along the horizontal axes. The mesh's axes are turned by
    the smallest rotation that takes the vertical into the normal.
    """
    identity = np.eye(angles.shape[1] + 1)
    normals = identity[-1] - np.tan(angles) @ identity[:-1]
    normals /= np.sqrt((normals**2).sum(axis=1, keepdims=True))
    bisectors = (normals + identity[-1]) / (1 + normals[:, -1:])
    directions = identity - normals[:, :, None] * bisectors[:, None]
    directions[:, -1] = normals
    return np.asarray(directions)
