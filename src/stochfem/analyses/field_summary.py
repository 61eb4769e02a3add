"""How much of its variance a discretised random field keeps, and the arrays from which its figures are drawn."""

import numpy as np

from stochfem.core.arrays import AXES, Array, grid_points
from stochfem.core.records import Ends, Numbers, Real, Record
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.fields.discretise import MAX_TERMS
from stochfem.numerics.fields.field import RandomField

# The points along each axis of a picture's grid, by the field's number of axes. A solid is shown as one section.
_GRID_POINTS = {1: [401], 2: [81, 41], 3: [81, 1, 41]}
_MODES_SHOWN = 9
# The lost variance is taken to fall as terms^-p, with the power p in this range.
_DECAY_POWER_RANGE = (0.4, 3)


class FieldSummary(Record):
    """How a random field was discretised, and how much of its variance the kept terms hold."""

    terms: int
    """The number of terms that were kept."""
    variance_kept: Real
    """The share of the underlying Gaussian field's variance that the terms keep, on average over the domain."""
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

    A field with three axes is shown as the section through the middle of the second.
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


def _picture_grid(field: RandomField, observed: Observed | None) -> list[Array]:
    """Return the coordinates of a picture's grid along each axis. A line also gets the points of the observations."""
    grid = []
    for ends, count in zip(field.box, _GRID_POINTS[len(field.box)], strict=True):
        grid.append(np.linspace(ends[0], ends[1], count) if count > 1 else ends.mean(keepdims=True))
    if observed and len(grid) == 1:
        return [np.union1d(grid[0], observed.points[:, 0].clip(*field.box[0]))]
    return grid


def picture_field(field: RandomField, observed: Observed | None) -> FieldPicture:
    """Return a field's modes, lost variance, quantiles and a few realisations on a grid, for its figures."""
    grid = _picture_grid(field, observed)
    points = grid_points(grid)
    field_on_grid = field.at(points)
    exact_variance, kept_variance = field.variances(points)
    gaussian_band = field_on_grid.offset + np.outer([-1.96, 0, 1.96], np.linalg.norm(field_on_grid.modes, axis=1))
    first_modes = field.modes.first(_MODES_SHOWN)
    realisations = 8 if len(grid) == 1 else 4
    return FieldPicture(
        axes=[AXES[axis] for axis in field.axes],
        grid=grid,
        eigenvalues=field.modes.eigenvalues,
        volume=np.diff(field.box).prod(),
        modes=(first_modes(points) / np.sqrt(first_modes.eigenvalues)).T,
        variance_lost=np.maximum(exact_variance - kept_variance, 0),
        realisations=field_on_grid(stream(0, "realisations").standard_normal((realisations, field.terms))),
        band=field_on_grid.physical(gaussian_band),
        observations=observed,
    )


def summarise_field(field: RandomField, picture: FieldPicture, method: str) -> FieldSummary:
    """Return a field's entry in the summary: its terms, and the variance that they keep and lose."""
    summary = FieldSummary(
        terms=field.terms,
        variance_kept=field.variance_kept,
        largest_variance_lost=picture.variance_lost.max(),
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
    return int(np.ceil(needed / rounding_step) * rounding_step)
