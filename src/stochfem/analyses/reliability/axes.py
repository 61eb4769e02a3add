"""The axes along which the model is run in search of a failure mode that the response does not lead to.

An input's axis is the line of the most probable points at which that input has a given value. A field has an axis for
each of some places, along which it is most probably weak or strong there. A mode whose limit state is a plane at the
distance beta crosses an axis at beta / cos, where cos is the cosine between the axis and the plane's normal.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from stochfem.analyses.reliability.estimate import beta_from_pf, pf_from_beta
from stochfem.analyses.reliability.records import Mode
from stochfem.core.arrays import Array, grid_points
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.probability.joint import Joint

# A further mode matters if it has this share of the probability that is known.
NOTABLE_SHARE = 0.1
# The normal of a mode that two inputs drive together has at least this cosine with the axis of one of them.
LEAST_COSINE = math.sqrt(0.5)
# A run on an axis stops at this share of the distance to the known limit state, which would hide any other mode.
SHARE_OF_CROSSING = 0.9
# The step of the finite differences in a further mode, in standard deviations. It is wide enough for a noisy solver.
_STEP = 0.2
# No axis is followed beyond this distance, at which a probability is 1e-19.
_LARGEST_REACH = 9.0
# If runs are expensive, the inputs share at most so many axes, and each field has at most so many.
_MOST_INPUT_AXES = 12
_MOST_FIELD_AXES = 6
# A vector has an axis for at most so many components, between whose normals the cosine is below this.
_MOST_COMPONENT_AXES = 24
_SAME_DIRECTION_COSINE = 0.9
# The places of a field are chosen among about this many points of its box.
_CANDIDATE_PLACES = 600


@dataclass(frozen=True)
class Axes:
    """Half-lines from the origin of the standard normal space. Each axis gives two: to high and to low values."""

    rows: Array
    """The point of each half-line at which its input lies one standard deviation out, shaped (lines, variables)."""
    names: list[str]
    """The inputs or the field that each half-line moves, or the vector for whose component it stands."""

    def in_columns(self, columns: list[int]) -> "Axes":
        """Return the axes in the space of these variables alone, without those that move none of them."""
        rows = self.rows[:, columns]
        kept = np.flatnonzero(rows.any(axis=1))
        return Axes(rows[kept], [self.names[i] for i in kept])


def notable_distance(beta: float) -> float:
    """Return the distance from the origin within which a further mode matters to an event with this beta."""
    return min(beta_from_pf(NOTABLE_SHARE * pf_from_beta(abs(beta))), _LARGEST_REACH)


def reach(beta: float) -> float:
    """Return how far an axis must be followed to meet each mode that matters and that one or two inputs drive."""
    return min(notable_distance(beta) / LEAST_COSINE, _LARGEST_REACH)


def difference_points(u: Array) -> Array:
    """Return the points of the forward differences that give the direction of a further mode at u."""
    return np.asarray(u + _STEP * np.eye(len(u)))


def most_axis_runs(joint: Joint) -> int:
    """Return the largest number of half-lines that an expensive model can have."""
    field_sizes = [len(columns) for columns in joint.fields.values()]
    return 2 * (min(joint.size - sum(field_sizes), _MOST_INPUT_AXES) + _MOST_FIELD_AXES * len(field_sizes))


def component_axes(margins: Array, gradients: Array, farthest: float = math.inf) -> Array:
    """Return unit rows in the directions in which the components of a vector fail, each taken to be linear.

    `margins` are their safety margins at the origin, and `gradients` has a row for each. A component is left out if its
    plane lies beyond `farthest`, or if a nearer one has much the same direction.
    """
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(gradients, axis=1)
        distances = np.where((lengths > 0) & np.isfinite(lengths), margins / lengths, np.inf)
    rows = np.zeros((0, gradients.shape[1]))
    for i in np.argsort(distances)[: np.sum(distances < farthest)]:
        direction = -gradients[i] / lengths[i]
        if len(rows) < _MOST_COMPONENT_AXES and (rows @ direction < _SAME_DIRECTION_COSINE).all():
            rows = np.vstack([rows, direction])
    return rows


def with_component_axes(axes: Axes, output: Callable[[Array], Array], mode: Mode, step: float) -> Axes:
    """Return the axes with a half-line for each direction in which a component of the mode's output fails.

    A scalar output adds none. The gradients are forward differences at the origin, as a search's first ones are.
    """
    variables = axes.rows.shape[1]
    at_origin = output(np.zeros((1, variables)))
    if at_origin.ndim == 1:
        return axes
    changes = output(step * np.eye(variables)).reshape(variables, -1) - at_origin
    rows = component_axes(mode.signed_threshold - mode.sign * at_origin[0], -mode.sign * changes.T / step)
    return Axes(np.concatenate([axes.rows, rows]), axes.names + [mode.output] * len(rows))


def _field_directions(field: RandomField) -> Array:
    """Return unit rows in the space of a field's variables, each of which raises the field most at one place.

    Places are added until the field at every point has a correlation of `LEAST_COSINE` with that at one of them.
    """
    count = round(_CANDIDATE_PLACES ** (1 / len(field.box)))
    _, modes = field.unit_modes(grid_points([np.linspace(low, high, count) for low, high in field.box]))
    stds = np.linalg.norm(modes, axis=1)
    directions = modes[stds > 0] / stds[stds > 0, None]
    is_near = directions @ directions.T >= LEAST_COSINE
    is_uncovered = np.ones(len(directions), dtype=bool)
    chosen = []
    while is_uncovered.any():
        chosen.append(int(is_near[is_uncovered].sum(axis=0).argmax()))
        is_uncovered &= ~is_near[chosen[-1]]
    return np.asarray(directions[sorted(chosen)])


def _shared_axes(directions: Array, names: list[str], most: int) -> tuple[list[Array], list[str]]:
    """Return at most so many rows and their names. If there are more directions, a row moves several at once."""
    rows = []
    row_names = []
    for first in range(min(most, len(directions))):
        members = directions[first::most]
        rows.append(np.linalg.lstsq(members, np.ones(len(members)), rcond=None)[0] if len(members) > 1 else members[0])
        row_names.append(" and ".join(dict.fromkeys(names[first::most])))
    return rows, row_names


def _by_independent_variables(joint: Joint, directions: Array, side: int) -> Array:
    """Return the gradients by the independent variables u of these linear functions of the dependent variables.

    Unless a copula is Gaussian, they differ between high values (`side` 1) and low ones (-1).
    """
    converted = directions.copy()
    for block in joint.blocks:
        converted[:, block.columns] = directions[:, block.columns] @ block.axis_directions(side)
    return converted


def axes_of(joint: Joint, fields: Mapping[str, RandomField], is_cheap: bool) -> Axes:
    """Return both halves of the axes of the scalar inputs and of the fields.

    Unless the response `is_cheap`, many inputs, or many places of a field, share a few axes.
    """
    field_columns = {column for name in fields for column in joint.fields[name]}
    inputs = [column for column in range(joint.size) if column not in field_columns]
    sources = [(np.eye(joint.size)[inputs], [joint.names[column] for column in inputs], _MOST_INPUT_AXES)]
    for name, field in fields.items():
        own_directions = _field_directions(field)
        directions = np.zeros((len(own_directions), joint.size))
        directions[:, joint.fields[name]] = own_directions
        sources.append((directions, [name] * len(directions), _MOST_FIELD_AXES))
    rows: list[Array] = []
    names: list[str] = []
    for side, (directions, source_names, most) in product((1, -1), sources):
        independent = _by_independent_variables(joint, directions, side)
        source_rows, row_names = _shared_axes(independent, source_names, len(directions) if is_cheap else most)
        rows += [side * row for row in source_rows]
        names += row_names
    return Axes(np.reshape(rows, (len(rows), joint.size)), names)
