"""The limit of a user's own model, of whose elements and outputs nothing is known, and the changes of its maps."""

from typing import TypeVar

import numpy as np

from stochfem.analyses.error_budget.convergence import (
    DIVERGENT_RATIO,
    NEGLIGIBLE_DIFFERENCE,
    Convergence,
    error_scales,
    extrapolate,
    quotient,
    rms,
)
from stochfem.analyses.error_budget.records import MeshChanges, OutputChanges, RunChanges
from stochfem.core.arrays import Array

R = TypeVar("R", bound=RunChanges)
# The error at a point inside a cell falls unevenly, and may seem not to. So an output is said to have no limit only if
# the last halving changes it by this share of its scale. With less, its limit is unconfirmed.
_LEAST_SINGULAR_GROWTH = 0.02
# If at most this share of a map has no limit, the rest of it still gets its best estimates.
_LARGEST_SINGULAR_SHARE = 0.25
# Where a map's error changes its sign, differences can grow by chance. At a singular point they are also among the
# map's largest, which is to say at least this share of those.
_SHARE_OF_LARGEST_DIFFERENCE = 0.5
# With only a coarser mesh, the error is this share of the difference from it, as at order 2, give or take the second
# share. That reaches order 0.75, and allows for a coarser mesh on which the output errs to the other side.
_LEFT_AFTER_COARSER = 1 / 3
_DOUBT_AFTER_COARSER = 1.2
# The changes of a longer map are kept at about this many of its components.
MOST_COMPONENTS = 1000


def extrapolate_own_mesh(sequence: list[Array], own: int, is_map: bool) -> MeshChanges:
    """Return the change of each run from level number `own` of a refinement sequence to its limit.

    An output that still changes notably is marked as unconfirmed, unless its differences are seen to shrink.
    """
    changes = extrapolate(sequence, [])
    base = sequence[own][: len(changes.base)]
    to_own = base - changes.base
    convergence = Convergence.from_sequence(sequence)
    alternatives = list(changes.alternatives)
    if own and convergence.has_order:
        # A mesh that is coarser than the user's choice may be too coarse for a steady order.
        alternatives.append(changes.changes + convergence.differences[-1])
    elif own:
        estimate = to_own * (1 + _LEFT_AFTER_COARSER)
        changes = changes.replaced(changes=estimate[None])
        alternatives = [(estimate + _DOUBT_AFTER_COARSER * to_own)[None]]
    last = rms(convergence.differences[-1])
    is_unsettled = last > NEGLIGIBLE_DIFFERENCE * error_scales(base)
    if convergence.has_order:
        is_unsettled &= convergence.size_ratio > DIVERGENT_RATIO
    divergent = (changes.divergent > 0) & (last > _LEAST_SINGULAR_GROWTH * error_scales(base))
    if is_map and convergence.has_order and divergent.mean() <= _LARGEST_SINGULAR_SHARE:
        is_large = last >= _SHARE_OF_LARGEST_DIFFERENCE * last.max()
        divergent &= is_large
        is_unsettled &= is_large
    return changes.replaced(
        base=base,
        changes=changes.changes - to_own,
        alternatives=[alternative - to_own for alternative in alternatives],
        divergent=divergent.astype(float),
        is_unconfirmed=bool((is_unsettled & ~divergent).any()),
    )


def with_singular_places(changes: MeshChanges, points: Array, on: str) -> MeshChanges:
    """Return a map's changes with the words for where it has no limit, if that is in a small part of it."""
    divergent = changes.divergent > 0
    if not 0 < divergent.mean() <= _LARGEST_SINGULAR_SHARE:
        return changes
    worst = np.argmax(divergent * rms(changes.changes[0]))
    # Rounding shows a coordinate that is zero but for round-off as 0.
    rounded = (points[worst] / np.ptp(points)).round(9) * np.ptp(points) + 0.0
    place = ", ".join(f"{coordinate:.4g}" for coordinate in rounded)
    count = int(divergent.sum())
    where = f"{'most of all ' if count > 1 else ''}at ({place})"
    return changes.replaced(singular_places=f"{count:,} of its {len(points):,} {on}, {where}")


def _telling_components(sources: list[RunChanges], divergent: Array) -> Array:
    """Return the components of a long map that decide its budget, and others that are spread evenly among the rest.

    The first are the least and the largest of each run, on which events depend, and those with the largest changes.
    """
    base = sources[0].base
    chosen = [np.linspace(0, base.shape[1] - 1, MOST_COMPONENTS // 2).astype(int)]
    rankings = [rms(base), base.std(axis=0), divergent]
    for source in sources:
        for values in (source.base, *(source.base + changes for changes in (source.changes, *source.alternatives))):
            chosen += [values.argmax(axis=-1).ravel(), values.argmin(axis=-1).ravel()]
        size = rms(source.changes.reshape(-1, base.shape[1]))
        spread = source.changes.std(axis=(0, 1))
        rankings += [size, quotient(size, error_scales(base)), spread]
    chosen += [np.argsort(-ranking, kind="stable")[: MOST_COMPONENTS // 2 // len(rankings)] for ranking in rankings]
    return np.unique(np.concatenate(chosen))


def _at_components(source: R, components: Array) -> R:
    """Return a source's changes at some of the components."""
    return source.replaced(
        base=source.base[:, components],
        changes=source.changes[..., components],
        alternatives=[alternative[..., components] for alternative in source.alternatives],
    )


def shortened(changes: OutputChanges) -> OutputChanges:
    """Return the changes of a long map at about MOST_COMPONENTS of its components, and those of a short one whole."""
    mesh = changes.mesh
    sources = [source for source in (mesh, changes.field) if source]
    if not sources or sources[0].base.shape[1] <= MOST_COMPONENTS:
        return changes
    components = _telling_components(sources, mesh.divergent if mesh else np.zeros(sources[0].base.shape[1]))
    if mesh:
        mesh = _at_components(mesh, components).replaced(
            order=mesh.order[components], divergent=mesh.divergent[components]
        )
    field = _at_components(changes.field, components) if changes.field else None
    return OutputChanges(mesh=mesh, field=field, components=components)
