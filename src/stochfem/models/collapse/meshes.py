"""The triangles of a collapse model, with edges along its layers, regions and water, and nodes where loads end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.base import Variables
from stochfem.models.collapse.site import water_level
from stochfem.models.collapse.spec import MAX_TRIANGLES, CollapseSpec
from stochfem.models.sample import Sample, Sites
from stochfem.numerics.fem.mesh import Group, Groups, Mesh
from stochfem.numerics.limit_analysis.ground import RAY, Ground, distances
from stochfem.numerics.limit_analysis.triangles import crossed, cut, fanned, halved, turns_of

# The share of a ground's cells that it has before any mechanism is known, and how fast they grow. Where a field can
# move the mechanism, more of them are spread about.
_FIRST = {False: (0.17, 0.6), True: (0.4, 0.25)}


def _lies_on(edges: Array, segments: Array, tolerance: float) -> Array:
    """Both have shape (edges, 2, 2). The direction tells the two faces of a gap apart."""
    found = np.zeros(len(edges), dtype=bool)
    for rows in blocks(len(edges), 500):
        is_along = np.diff(edges[rows], axis=1)[:, 0] @ np.diff(segments, axis=1)[:, 0].T > 0
        found[rows] = ((distances(edges[rows].mean(axis=1), segments) <= tolerance) & is_along).any(axis=1)
    return found


class Meshes:
    """`given` is the user's mesh, or a first one of the ground."""

    def __init__(self, spec: CollapseSpec, variables: Variables) -> None:
        self._spec, self.ground = spec, None
        places = [load.at.box for load in spec.loads] + [support.at.box for support in spec.supports]
        stretches = [box[0] for box in places[: len(spec.loads)] if -np.inf < box[0, 0] < box[0, 1]]
        if spec.footing:
            stretches.insert(0, np.array(spec.footing.x))
            places.append(np.array([spec.footing.x, [-np.inf, np.inf]]))
        self._places, self._constants = places, variables.constants
        self._random = {*variables.input_names, *variables.field_axes} - set(variables.constants)
        self.has_random_layers = any(self._random & set(zone.bottom.names) for zone in spec.materials if zone.bottom)
        with within("mesh"):
            if spec.mesh.ground:
                share, growth = _FIRST[bool(variables.field_axes)]
                self.ground = Ground(spec.mesh.profile(), spec.mesh.base or 0, np.reshape(stretches, (-1, 2)), growth)
                self.given = self.ground.mesh(int(share * spec.mesh.cells))
                self.cells = max(spec.mesh.cells, len(self.given.cell_boxes)) * 4**spec.mesh.refine
            else:
                self.given = spec.mesh.build()
                self.cells = len(crossed(self.given).cell_boxes)
            if self.cells > MAX_TRIANGLES:
                raise InputError(
                    f"this makes {self.cells:,} triangles, but a collapse model may have {MAX_TRIANGLES:,}"
                )

    def grouped(self, mesh: Mesh) -> Mesh:
        """With the boundary's groups."""
        if self.ground:
            return self.ground.with_sides(mesh)
        given, ends = self.given, mesh.points[mesh.boundary]

        def followed(name: str) -> Group:
            segments = given.points[given.boundary[given.among(given.boundary, given.groups[name].edges), :2]]
            edges = mesh.boundary[_lies_on(ends, segments, given.tolerance)]
            return Group(np.unique(edges), edges)

        return replace(mesh, groups=Groups(given.groups, followed), origin=given.origin)

    def _levels(self, sample: Sample) -> Iterator[Formula | None]:
        """Those that the sample settles. None stands for the water."""

        def is_known(formula: Formula) -> bool:
            return self._random & set(formula.names) <= set(sample.values)

        yield from (zone.bottom for zone in self._spec.materials if zone.bottom and is_known(zone.bottom))
        if self._spec.water and all(is_known(formula) for _, formula in formulas_in(self._spec.water)):
            yield None

    def following(self, mesh: Mesh, sample: Sample) -> Mesh:
        for formula in self._levels(sample):
            sites, water = Sites(mesh.points), self._spec.water
            level = sites(formula, sample) if formula else water_level(water, sites, sample) if water else 0
            mesh = cut(mesh, np.nan_to_num(mesh.points[:, 1] - level))
        for box in (zone.region.box for zone in self._spec.materials if zone.region):
            for axis, end in np.argwhere(np.isfinite(box)):
                across = mesh.points[mesh.edges, 1 - axis]
                is_near = (across.max(axis=1) > box[1 - axis, 0]) & (across.min(axis=1) < box[1 - axis, 1])
                mesh = cut(mesh, mesh.points[:, axis] - box[axis, end], is_near)
        for box in self._places:
            for axis, end in np.argwhere(np.isfinite(box)):
                mesh = cut(mesh, mesh.points[:, axis] - box[axis, end], mesh.among(mesh.edges, mesh.boundary), 1e-5)
        return self.grouped(mesh)

    def first(self) -> Mesh:
        return self.with_fans(self.following(crossed(self.given), Sample(self._constants)))

    def fans(self, mesh: Mesh) -> Array:
        """For a user's mesh: the ends of the footing and of the loads, and the sharpest corners that point inwards."""
        if self.ground:
            return self.ground.fans
        starts, turns = mesh.boundary[:, 0], turns_of(mesh)
        nodes = [node for node in np.argsort(-turns, kind="stable")[:8] if turns[node] > 0.2]
        for x in np.ravel([box[0] for box in self._places]):
            there = starts[np.abs(mesh.points[starts, 0] - x) <= mesh.tolerance]
            nodes += list(there[np.argsort(mesh.points[there, 1])][-1:])
        return np.asarray(mesh.points[nodes])

    def with_fans(self, mesh: Mesh) -> Mesh:
        """Their rays narrow as the cells do."""
        widest = 1.5 * RAY * min(1, np.sqrt(2400 / len(mesh.cell_boxes)))
        return self.grouped(fanned(mesh, self.fans(mesh), widest))

    def refined(self, mesh: Mesh) -> Mesh:
        for _ in range(self._spec.mesh.refine):
            mesh = self.with_fans(halved(mesh))
        return self.grouped(mesh)
