"""How much of its variance a discretised random field keeps, and the arrays from which its figures are drawn."""

import numpy as np

from stochfem.core.arrays import AXES, Array, grid_points
from stochfem.core.records import Ends, Numbers, Real, Record
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.fields.discretise import MAX_TERMS
from stochfem.numerics.fields.field import FieldAtPoints, RandomField

# The points along each axis of a picture's grid, by the field's number of axes. A solid is shown in sections.
_GRID_POINTS = {1: [401], 2: [81, 41], 3: [41, 41, 41]}
# The largest loss of variance in a solid is also sought on a grid with this many points along each axis.
_COARSE_GRID_POINTS = 9
# This many Gauss-Hermite points give the moments of a smooth function of a normal variable.
_HERMITE_POINTS = 16
_MODES_SHOWN = 9
# The lost variance is taken to fall as terms^-p, with the power p in this range.
_DECAY_POWER_RANGE = (0.4, 3)


class FieldSummary(Record):
    """How a random field was discretised, and how much of its variance the kept terms hold."""

    terms: int
    """The number of terms that were kept."""
    variance_kept: Real
    """The share of the underlying Gaussian field's variance that the terms keep, on average over the domain.

    With the method `points`, this and the next are judged at the model's points, and given any observations.
    """
    largest_variance_lost: Real
    """The largest share of that variance that is lost at any one point."""
    method: str
    """The method by which the field was discretised."""
    domain: list[Ends]
    """The lower and the upper end of each of the field's axes."""
    observations: int | None = None
    """The number of observations on which the field is conditioned."""
    conditional_variance_kept: float | None = None
    """The share that the terms keep of the variance which is left after the observations."""


class Observed(Record):
    """The observations of a field: their points, with the shape (observations, axes), and their values."""

    points: Numbers
    values: Numbers
    sides: Numbers | None = None
    """If any values are only bounds, 1 for each lower bound, -1 for each upper bound and 0 for each measured value."""


class FieldPicture(Record):
    """A field's arrays on a grid, whose points run along the last axis of each array.

    A field with three axes has its arrays only on the sections of `section_grids`, one after another.
    """

    axes: list[str]
    grid: list[Numbers]
    """The coordinates of the grid along each axis."""
    eigenvalues: Numbers
    volume: float
    """The length, area or volume of the field's domain, which is the sum of all its eigenvalues."""
    modes: Numbers
    """The first eigenfunctions."""
    variance_lost: Numbers
    """The variance that the truncation takes from the standardised Gaussian field at each point."""
    realisations: Numbers
    """A few random realisations, in physical units."""
    band: Numbers
    """The quantiles at 2.5, 50 and 97.5 %, in physical units."""
    observations: Observed | None
    through: list[float] | None = None
    """The point through which the sections of a field with three axes pass."""
    moments: Numbers | None = None
    """The mean and the standard deviation of the whole field, in physical units, if it has observations."""
    point_count: int | None = None
    """The number of the model's points on which the field is expanded, if it is not expanded over its domain."""


def section_grids(axes: list[str], grid: list[Array], through: list[float] | None) -> list[list[Array]]:
    """Return the grids of the three sections through a point, across z, y and x. Without a point, return the grid."""
    if through is None:
        return [grid]
    across = [axes.index(name) for name in reversed(AXES)]
    return [[np.array([through[k]]) if k == cut else axis for k, axis in enumerate(grid)] for cut in across]


def _section_point(field: RandomField, observed: Observed | None) -> list[float]:
    """Return the point through which a solid field's sections pass.

    It is the middle reading of the borehole that has the most readings in the domain, or else the domain's middle.
    """
    points = observed.points if observed else np.zeros((0, 3))
    points = points[((points >= field.box[:, 0]) & (points <= field.box[:, 1])).all(axis=1)]
    if not len(points):
        return list(field.box.mean(axis=1))
    vertical = field.axes.index(2)
    _, holes, counts = np.unique(np.delete(points, vertical, axis=1), axis=0, return_inverse=True, return_counts=True)
    points = points[holes.ravel() == counts.argmax()]
    return list(points[np.argsort(points[:, vertical])[len(points) // 2]])


def physical_moments(field: RandomField, points: Array, at_points: FieldAtPoints, variances: Array) -> Array:
    """Return the mean and the std of the whole field at some points, from the variances of its standardised one."""
    u, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_POINTS)
    stds = field.gaussian_moments(points)[1] * np.sqrt(variances)
    values = at_points.physical(at_points.offset + u[:, None] * stds)
    mean = np.average(values, axis=0, weights=weights)
    return np.array([mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))])


def picture_grid(field: RandomField, observed: Observed | None) -> list[Array]:
    """Return the coordinates of a picture's grid along each axis. A line also gets the points of the observations."""
    counts = _GRID_POINTS[len(field.box)]
    grid = [np.linspace(ends[0], ends[1], count) for ends, count in zip(field.box, counts, strict=True)]
    if observed and len(grid) == 1:
        return [np.union1d(grid[0], observed.points[:, 0].clip(*field.box[0]))]
    return grid


def picture_field(field: RandomField, observed: Observed | None) -> FieldPicture:
    """Return a field's modes, lost variance, quantiles and a few realisations on a grid, for its figures."""
    grid = picture_grid(field, observed)
    axes = [AXES[axis] for axis in field.axes]
    through = _section_point(field, observed) if len(grid) == 3 else None
    points = np.concatenate([grid_points(section) for section in section_grids(axes, grid, through)])
    field_on_grid = field.at(points)
    exact_variance, kept_variance = field.variances(points)
    gaussian_band = field_on_grid.offset + np.outer([-1.96, 0, 1.96], np.linalg.norm(field_on_grid.modes, axis=1))
    first_modes = field.modes.first(_MODES_SHOWN)
    # The modes on a model's points are those of the conditional field.
    modes = first_modes(points) if field.own_points is None else field.unit_modes(points)[1][:, :_MODES_SHOWN]
    realisations = 8 if len(grid) == 1 else 4
    picture = FieldPicture(
        axes=axes,
        grid=grid,
        through=through,
        moments=physical_moments(field, points, field_on_grid, exact_variance) if observed else None,
        eigenvalues=field.modes.eigenvalues,
        volume=np.diff(field.box).prod(),
        modes=(modes / np.sqrt(first_modes.eigenvalues)).T,
        variance_lost=np.maximum(exact_variance - kept_variance, 0),
        realisations=field_on_grid(stream(0, "realisations").standard_normal((realisations, field.terms))),
        band=field_on_grid.physical(gaussian_band),
        observations=observed,
    )
    return picture if field.own_points is None else picture.replaced(point_count=len(field.own_points))


def summarise_field(field: RandomField, picture: FieldPicture, method: str) -> FieldSummary:
    """Return a field's entry in the summary: its terms, and the variance that they keep and lose."""
    largest_loss = picture.variance_lost.max()
    if field.own_points is not None:
        method = "points"
        exact, kept = field.variances(field.own_points)
        largest_loss = max(0, (exact - kept).max())
    elif picture.through:
        # The most is mostly lost in the corners of the domain, which the sections miss.
        coarse_grid = [np.linspace(lower, upper, _COARSE_GRID_POINTS) for lower, upper in field.box]
        exact, kept = field.variances(grid_points(coarse_grid))
        largest_loss = max(largest_loss, (exact - kept).max())
    summary = FieldSummary(
        terms=field.terms,
        variance_kept=field.variance_kept,
        largest_variance_lost=largest_loss,
        method=method,
        domain=field.box.tolist(),
    )
    if picture.observations is None:
        return summary
    return summary.replaced(
        observations=len(picture.observations.values), conditional_variance_kept=field.conditional_variance_kept()[-1]
    )


def terms_to_reduce_loss(picture: FieldPicture, factor: float) -> int:
    """Return about how many terms a field needs to lose `factor` times less variance, rounded up to a round number.

    The loss is taken to go on falling as a power of the number of terms, which the last eigenvalue shows.
    """
    terms = len(picture.eigenvalues)
    lost = max(picture.volume - picture.eigenvalues.sum(), 1e-12 * picture.volume)
    power = np.clip(picture.eigenvalues[-1] * terms / lost, *_DECAY_POWER_RANGE)
    needed = min(MAX_TERMS, terms * factor ** (1 / power))
    rounding_step = 10 ** max(0, int(np.log10(needed / 2)))
    return min(picture.point_count or MAX_TERMS, int(np.ceil(needed / rounding_step) * rounding_step))
