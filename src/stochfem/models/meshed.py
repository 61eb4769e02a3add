"""What the models on a plane mesh share."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.base import Model
from stochfem.models.following import box_cautions, line_cautions
from stochfem.models.meshing import MOST_UNKNOWNS
from stochfem.models.places import Place
from stochfem.models.protocols import (
    Effort,
    HasCautions,
    HasDomain,
    HasGradients,
    HasLocations,
    HasMeshError,
    HasPlaneMesh,
    HasSketch,
)
from stochfem.models.sample import Sample
from stochfem.models.sketch import Filling, Location, Sketch
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.edges import EdgeRule
from stochfem.numerics.fem.mesh import Mesh, straight_pieces

_ELEMENTS = {"strain": "plane strain", "stress": "plane stress", "axisymmetric": "axisymmetric"}


class Points(Protocol):
    """Those at which the materials are taken, each with its cell and the area that it stands for."""

    points: Array
    cells: Array
    areas: Array


class MeshedModel(Model, HasGradients, HasCautions, HasSketch, HasLocations, HasDomain, HasPlaneMesh, HasMeshError):
    """Its section has `analysis`, `mesh`, `materials`, and outputs with `at`, `mean` and `along`."""

    # The work of a run in units of one symmetric solve.
    solves = 1

    def __init__(self, spec: Any, mesh: Mesh | None = None) -> None:
        self.spec = spec
        with within("mesh"):
            self.mesh: Mesh = mesh or spec.mesh.build()
            self.found: list[Caution] = spec.mesh.check_joints(self.mesh)
        stated, deck = spec.analysis, self.mesh.origin.analysis
        if stated and deck and stated != deck and (stated != "plane" or deck == "axisymmetric"):
            raise InputError(
                f"{spec.mesh.file.name} has {_ELEMENTS[deck]} elements; remove this key, or change their type there",
                "analysis",
            )
        self.analysis: str = stated or deck or "strain"
        self.revolved = self.analysis == "axisymmetric"
        if self.revolved and self.mesh.box[0, 0] < -self.mesh.tolerance:
            raise InputError(
                f"x is the radius of an axisymmetric model, but the mesh reaches x = {self.mesh.box[0, 0]:g}; mesh "
                "only the half from x = 0 outwards",
                "mesh",
            )
        # By their labels in the figure, the edges on which something acts, and the points from which outputs are read.
        self.lines: dict[str, Array] = {}
        self.read_at: dict[str, Array] = {}

    def place_materials(self, body: Points) -> None:
        self._body = body
        with within("materials"):
            self.zoning = Zoning(self.spec.materials, self.mesh, body.points, body.cells)
        for i, zone in enumerate(self.spec.materials):
            if zone.region:
                self.note_box(zone.region, f"material {i + 1}")

    def plane_mesh(self, sample: Sample) -> Mesh:
        return self.mesh

    def contains(self, points: Array) -> Array:
        return self.mesh.holds(points)

    def note_box(self, place: Place, what: str) -> None:
        self.found += box_cautions(self.mesh, place, what, np.bincount(self._body.cells, self._body.areas))

    def note_part_inside(self, place: Place, what: str) -> None:
        """For a place of which only the boundary counts."""
        if inside := place.inside(self.mesh).length:
            outside = place.on_boundary(self.mesh).length
            self.found.append(Cause.PARTLY_INSIDE.caution(what=what, inside=inside, outside=outside))

    def loaded(self, place: Place, what: str) -> EdgeRule:
        """The boundary on which something acts per area."""
        rule = place.boundary(self.mesh)
        if self.revolved and rule.points[:, 0].max() <= self.mesh.tolerance:
            raise InputError("this lies on the axis, which has no area; start the mesh at a radius above 0")
        if place.group in self.mesh.groups:
            self.note_part_inside(place, what)
        self.show(what, rule, place)
        return rule

    def show(self, what: str, rule: EdgeRule, place: Place) -> None:
        self.lines[what] = self.mesh.points[straight_pieces(rule.edges)].clip(*place.box.T)

    def mean_along(self, place: Place, name: str) -> Array:
        """Each node's weight in the mean along a line; in a body of revolution, over the surface that it sweeps."""
        rule = place.line(self.mesh)
        self.found += line_cautions(self.mesh, place, name)
        return np.asarray(rule.over(self.revolved and rule.points[:, 0].max() > self.mesh.tolerance).sum(axis=1))

    def locations(self) -> dict[str, Location]:
        return {name: output.along.location(self.mesh) for name, output in self.spec.outputs.items() if output.along}

    def _file_cautions(self) -> Iterator[Caution]:
        origin, file = self.mesh.origin, self.spec.mesh.file.name
        if origin.ignored:
            yield Cause.DECK_IGNORED.caution(file=file, things=", ".join(origin.ignored))
        if origin.unknown:
            yield Cause.DECK_UNKNOWN.caution(file=file, things=", ".join(origin.unknown))
        areas = [zone.region for zone in self.spec.materials] + [output.mean for output in self.spec.outputs.values()]
        for name in sorted({place.group for place in areas if place} & origin.bare_numbers):
            yield Cause.ENTITY_NUMBER.caution(name=name, file=file)

    def _minds_mixing(self, low: Array, high: Array) -> bool:
        """Whether it matters that layers share the cells between these levels."""
        return True

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        found = [*self.found, *self._file_cautions()] if self.spec.mesh.file else list(self.found)
        layered = self.zoning.reach([i for i, zone in enumerate(self.spec.materials) if zone.region is None])
        low, high = self.mesh.cell_boxes[layered, 1].T
        for level in samples[0].fixed_values(zone.bottom for zone in self.spec.materials):
            cut = np.minimum(level - low, high - level) > 0.02 * (high - low)
            if cut.any() and self._minds_mixing(low[cut], high[cut]):
                found.append(Cause.LAYER_CUTS_CELLS.caution(level=level))
        return found + [Cause.ABSENT_MATERIAL.caution(number=i + 1) for i in self.zoning.absent()]

    def outline(self, sample: Sample) -> Sketch:
        """The mesh with its materials, and the places of its loads, gaps and outputs."""
        mesh, body, materials = self.mesh, self._body, self.spec.materials
        areas = np.zeros((len(materials), len(mesh.cell_boxes)))
        for i, rows, _, share in self.zoning.shares(sample):
            areas[i] = np.bincount(body.cells[rows], share * body.areas[rows], areas.shape[1])
        fillings = []
        for i, zone in enumerate(materials):
            region = f" ({zone.region.group})" if zone.region and zone.region.group else ""
            fillings.append(Filling(material=f"material {i + 1}{region}", area=areas[i].sum()))
        gaps = [mesh.points[straight_pieces(cut.on_boundary(mesh).edges)] for cut in self.spec.mesh.cuts]
        return Sketch(
            points=mesh.points,
            edges=straight_pieces(mesh.edges),
            triangles=mesh.triangles(),
            materials=areas.argmax(axis=0)[mesh.triangle_cells()],
            fillings=fillings,
            interfaces=self.zoning.interfaces(sample),
            lines=self.lines | {"cut": np.concatenate(gaps)} if gaps else self.lines,
            outputs=self.read_at,
        )

    def _reach(self, name: str) -> tuple[Array, bool]:
        """The boxes of the cells in which a field is read, and whether it is a layer's boundary."""
        uses = [keys for keys, formula in formulas_in(self.spec) if name in formula.names]
        reached = self.zoning.reach([keys[1] for keys in uses if keys[0] == "materials"])
        everywhere = not reached.any() or any(keys[0] != "materials" for keys in uses)
        return self.mesh.cell_boxes[reached | everywhere], any(keys[-1] == "bottom" for keys in uses)

    def effort(self, refinements: int = 0, quadratic: bool = False) -> Effort | None:
        is_linear = self.mesh.sides.shape[1] == 2
        unknowns = self.spec.per_node * len(self.mesh.points) * 4 ** (refinements + quadratic)
        # Only elastic cells lock.
        if (quadratic and not (is_linear and self.spec.per_node == 2)) or (
            (refinements or quadratic) and unknowns > MOST_UNKNOWNS
        ):
            return None
        # A band is about as wide as the root of the unknowns, and twice that for quadratic cells.
        run = 3e-4 + 1e-6 * unknowns + 1.2e-10 * unknowns**2 * (1 if is_linear and not quadratic else 2)
        return Effort(1e-5 * unknowns, self.solves * run, len(self._body.points) * 4**refinements * (1 + quadratic))

    def field_box(self, name: str) -> Array:
        """The extent of the regions that use a field; for a layer's boundary, only that along x."""
        boxes, boundary = self._reach(name)
        box = np.column_stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])
        return box[:1] if boundary else box

    def cell_sizes(self, name: str) -> Array:
        # The Gauss points of a quadratic cell sample a field about twice as finely.
        return np.asarray(np.diff(self._reach(name)[0]).max(axis=0).ravel() / (self.mesh.sides.shape[1] - 1))
