"""What a discretised field keeps, and the arrays from which it is drawn."""

import numpy as np

from stochfem.core.arrays import AXES, Array, grid_points
from stochfem.core.records import Ends, Numbers, Real, Record
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.fields.discretise import MAX_TERMS
from stochfem.numerics.fields.field import RandomField


class FieldSummary(Record):
    terms: int
    variance_kept: Real
    largest_variance_lost: Real
    method: str
    domain: list[Ends]
    observations: int | None = None
    conditional_variance_kept: float | None = None
    """The share of the variance that the observations leave."""


class Observed(Record):
    points: Numbers
    values: Numbers


class FieldPicture(Record):
    """The field on a grid; of three axes, the section through the middle of the second. Points are the last axis."""

    axes: list[str]
    grid: list[Numbers]
    eigenvalues: Numbers
    volume: float
    modes: Numbers
    variance_lost: Numbers
    realisations: Numbers
    band: Numbers
    """The quantiles at 2.5, 50 and 97.5 %."""
    observations: Observed | None


def _grid(field: RandomField, observed: Observed | None) -> list[Array]:
    counts = {1: [401], 2: [81, 41], 3: [81, 1, 41]}[len(field.box)]
    grid = [
        np.linspace(ends[0], ends[1], n) if n > 1 else ends.mean(keepdims=True)
        for ends, n in zip(field.box, counts, strict=True)
    ]
    if observed and len(grid) == 1:
        return [np.union1d(grid[0], observed.points[:, 0].clip(*field.box[0]))]
    return grid


def picture_field(field: RandomField, observed: Observed | None) -> FieldPicture:
    points = grid_points(grid := _grid(field, observed))
    at, (exact, kept) = field.at(points), field.variances(points)
    band = at.offset + np.outer([-1.96, 0, 1.96], np.linalg.norm(at.modes, axis=1))
    first = field.modes.first(9)
    return FieldPicture(
        axes=[AXES[axis] for axis in field.axes],
        grid=grid,
        eigenvalues=field.modes.eigenvalues,
        volume=np.diff(field.box).prod(),
        modes=(first(points) / np.sqrt(first.eigenvalues)).T,
        variance_lost=np.maximum(exact - kept, 0),
        realisations=at(stream(0, "realisations").standard_normal((8 if len(grid) == 1 else 4, field.terms))),
        band=at.physical(band),
        observations=observed,
    )


def summarise_field(field: RandomField, picture: FieldPicture, method: str) -> FieldSummary:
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


def terms_for(picture: FieldPicture, factor: float) -> int:
    """About how many terms lose that many times less variance, if the loss goes on falling as a power of the terms."""
    terms, lost = len(picture.eigenvalues), max(picture.volume - picture.eigenvalues.sum(), 1e-12 * picture.volume)
    power = np.clip(picture.eigenvalues[-1] * terms / lost, 0.4, 3)
    needed = min(MAX_TERMS, terms * factor ** (1 / power))
    unit = 10 ** max(0, int(np.log10(needed / 2)))
    return int(np.ceil(needed / unit) * unit)
