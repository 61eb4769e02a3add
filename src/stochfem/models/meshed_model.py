"""The base of the models that are solved on a mesh: `plane`, `solid`, `flow` and `collapse`."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.base import Model, Variables
from stochfem.models.locations import location_of
from stochfem.models.mesh_costs import mesh_effort
from stochfem.models.place_cautions import PLACE_WORDS, box_cautions, off_mesh_cautions, underside_cautions
from stochfem.models.places import Place
from stochfem.models.protocols import (
    Effort,
    HasCautions,
    HasDomain,
    HasGradients,
    HasLocations,
    HasMesh,
    HasMeshError,
    HasSketch,
    SolidLevels,
)
from stochfem.models.resolution.check import unresolved_formula_cautions, unresolved_shares
from stochfem.models.resolution.uses import MaterialPoints, uses_on_mesh
from stochfem.models.sample import EvaluationPoints, Sample
from stochfem.models.sketch import Location, MaterialExtent, Sketch
from stochfem.models.solid_levels import solid_levels
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.cell_types import SUBTRIANGLES
from stochfem.numerics.fem.facets import FacetRule, everywhere
from stochfem.numerics.fem.iterative_system import IterativeSystem, Material
from stochfem.numerics.fem.mesh import Mesh, straight_pieces
from stochfem.numerics.fem.sections import clip_triangles, contains

_ANALYSIS_NAMES = {"strain": "plane strain", "stress": "plane stress", "axisymmetric": "axisymmetric"}
# A layer boundary within this share of a cell's height from its top or bottom mixes too little to matter.
_NEGLIGIBLE_MIXING = 0.02


def _choose_analysis(spec: Any, mesh: Mesh) -> str:
    """Return the analysis that the study states, else that of the mesh file's elements, else 'strain'.

    It raises an InputError if the study and the file contradict each other. A flow model's 'plane' fits elements of
    both plane strain and plane stress.
    """
    stated = spec.analysis
    in_file = mesh.origin.analysis
    if stated and in_file and stated != in_file and (stated != "plane" or in_file == "axisymmetric"):
        raise InputError(
            f"{spec.mesh.file.name} has {_ANALYSIS_NAMES[in_file]} elements; remove this key, or change their type "
            "there",
            "analysis",
        )
    return str(stated or in_file or "strain")


class MeshedModel(Model, HasGradients, HasCautions, HasSketch, HasLocations, HasDomain, HasMesh, HasMeshError):
    """A model on a mesh. Its spec has `analysis`, `mesh`, `materials`, and outputs with `mean` and `along`."""

    def __init__(self, spec: Any, mesh: Mesh | None = None) -> None:
        self.spec = spec
        with within("mesh"):
            self.mesh: Mesh = mesh or spec.mesh.build()
        spec.require_axes(self.mesh.axes)
        with within("mesh"):
            # The cautions that arise while the model is built.
            self.setup_cautions: list[Caution] = spec.mesh.check_joints(self.mesh)
        self.analysis = _choose_analysis(spec, self.mesh)
        self.is_axisymmetric = self.analysis == "axisymmetric"
        if self.is_axisymmetric and self.mesh.box[0, 0] < -self.mesh.tolerance:
            raise InputError(
                f"x is the radius of an axisymmetric model, but the mesh reaches x = {self.mesh.box[0, 0]:g}; mesh "
                "only the half from x = 0 outwards",
                "mesh",
            )
        # The segments and the triangles on which loads and boundary conditions act, by their labels in the sketch.
        self.sketch_lines: dict[str, Array] = {}
        self.sketch_patches: dict[str, Array] = {}
        # The points from which each output is read.
        self.output_points: dict[str, Array] = {}
        # The sample at the means whose material the solver has been given.
        self._means: Sample | None = None

    def give_means_to(self, system: object, sample: Sample, material_of: Callable[[Sample], Material]) -> None:
        """Give a system that iterates the material at the means of this run's problem, unless it has that already."""
        if not isinstance(system, IterativeSystem) or sample.means() is self._means:
            return
        self._means = sample.means()
        try:
            system.set_means(material_of(self._means) if self._means else None)
        except RunFailed:
            system.set_means(None)

    # Steps by which the models set themselves up

    def place_materials(self, material_points: MaterialPoints) -> None:
        """Set up `zoning` at these points, and record a caution for each material whose box cuts cells."""
        self._material_points = material_points
        with within("materials"):
            self.zoning = Zoning(self.spec.materials, self.mesh, material_points.points, material_points.cells)
        for i, zone in enumerate(self.spec.materials):
            if zone.region:
                self.caution_if_box_cuts_cells(zone.region, f"material {i + 1}")

    def caution_if_box_cuts_cells(self, place: Place, label: str) -> None:
        """Record a caution if the whole cells that stand for a place cover a size that differs much from its own."""
        cell_sizes = np.bincount(self._material_points.cells, self._material_points.sizes)
        self.setup_cautions += box_cautions(self.mesh, place, label, cell_sizes)

    def caution_if_partly_inside(self, place: Place, label: str) -> None:
        """Record a caution if a place, of which only the boundary is used, also has facets inside the mesh."""
        inside = place.interior_rule(self.mesh).size
        if inside:
            on_boundary = place.boundary_rule(self.mesh).size
            words = PLACE_WORDS[self.mesh.axes - 1]
            self.setup_cautions.append(
                Cause.PARTLY_INSIDE.caution(what=label, inside=inside, outside=on_boundary, **words)
            )

    def add_loaded_boundary(self, place: Place, label: str, is_fixed: Array | None = None) -> FacetRule:
        """Check the boundary of a distributed load or an inflow, sketch it, and return its quadrature rule.

        `is_fixed` marks the nodes that cannot move up or down.
        """
        rule = place.required_boundary_rule(self.mesh)
        if self.is_axisymmetric and rule.points[:, 0].max() <= self.mesh.tolerance:
            raise InputError("this lies on the axis, which has no area; start the mesh at a radius above 0")
        if place.group in self.mesh.groups:
            self.caution_if_partly_inside(place, label)
        is_fixed = np.zeros(len(self.mesh.points), dtype=bool) if is_fixed is None else is_fixed
        self.setup_cautions += underside_cautions(self.mesh, place, label, rule, is_fixed)
        self.add_sketch_line(label, rule, place)
        return rule

    def _drawn_pieces(self, rule: FacetRule, box: Array) -> Array:
        """Return the part of a rule's edges that lies in a box as straight segments, or of its faces as triangles."""
        mesh = self.mesh
        if rule.pieces.shape[1] == 2:
            return np.asarray(mesh.points[straight_pieces(rule.facets)].clip(*box.T))
        triangles = rule.facets[:, SUBTRIANGLES[mesh.side_kind]].reshape(-1, 3)
        return clip_triangles(mesh.points[triangles], box, mesh.tolerance)[0]

    def add_sketch_line(self, label: str, rule: FacetRule, place: Place) -> None:
        """Record a rule's edges or faces, clipped to the place's coordinates, under a label of the sketch."""
        pieces = self._drawn_pieces(rule, place.box(self.mesh.axes))
        if pieces.shape[1] == 2:
            self.sketch_lines[label] = pieces
        elif len(pieces):
            self.sketch_patches[label] = pieces

    def mean_rule(self, place: Place, output: str) -> FacetRule:
        """Return the quadrature rule on an output's line or surface, and record a caution if it runs through cells."""
        rule = place.mean_rule(self.mesh)
        self.setup_cautions += off_mesh_cautions(self.mesh, place, output)
        return rule

    def mean_weights(self, place: Place, output: str) -> Array:
        """Return the integral of each node's shape function over a line or a surface, which weighs it in a mean.

        In an axisymmetric model the integral is over the surface that the line sweeps, unless the line is the axis.
        """
        rule = self.mean_rule(place, output)
        sweeps_surface = self.is_axisymmetric and rule.points[:, 0].max() > self.mesh.tolerance
        return np.asarray(rule.load_matrix(sweeps_surface).sum(axis=1))

    # The geometry

    @property
    def axes(self) -> int:
        """The number of the mesh's axes, of which the last points upwards."""
        return self.mesh.axes

    @property
    def box(self) -> Array:
        """The bounding box of the mesh, with the shape (axes, 2)."""
        return self.mesh.box

    def mesh_of_run(self, sample: Sample) -> Mesh:
        """Return the model's mesh, which is the same in every run."""
        return self.mesh

    def contains(self, points: Array) -> Array:
        """Return for each point whether it lies inside the mesh or on its boundary."""
        return contains(self.mesh, points)

    def sum_by_cell(self, points: Array, amounts: Array) -> tuple[Array, Array]:
        """Return the sum in each cell of some amounts at points, and the size of each cell."""
        own = self._material_points
        cell_sizes = np.bincount(own.cells, own.sizes)
        _, nearest = scipy.spatial.KDTree(own.points).query(points)
        return np.bincount(own.cells[nearest], amounts, len(cell_sizes)), cell_sizes

    def is_level_of_layer(self, field: str) -> bool:
        """Return whether a field is itself the `bottom` of a layer, and not just a part of its formula."""
        return any(zone.bottom and zone.bottom.text.strip() == field for zone in self.spec.materials)

    def locations(self) -> dict[str, Location]:
        """Return the points of the nodes at which each `along` output is taken."""
        places = {name: output.along for name, output in self.spec.outputs.items() if output.along}
        return {name: location_of(self.mesh, place.ordered_nodes(self.mesh)) for name, place in places.items()}

    def geometry_sketch(self, sample: Sample) -> Sketch:
        """Return a sketch of the mesh, its materials, and the places of loads, gaps and outputs, without a response."""
        mesh = self.mesh
        sizes = self._material_sizes(sample)
        extents: list[MaterialExtent] = []
        for zone, size in zip(self.spec.materials, sizes.sum(axis=1), strict=True):
            region = f" ({zone.region.group})" if zone.region and zone.region.group else ""
            extent = MaterialExtent(material=f"material {len(extents) + 1}{region}")
            extents.append(extent.replaced(area=size) if mesh.axes == 2 else extent.replaced(volume=size))
        gaps = [self._drawn_pieces(cut.boundary_rule(mesh), everywhere(mesh.axes)) for cut in self.spec.mesh.cuts]
        cuts = {"cut": np.concatenate(gaps)} if gaps else {}
        sketch = Sketch(points=mesh.points, edges=np.zeros((0, 2)), fillings=extents, outputs=self.output_points)
        if mesh.axes == 2:
            return sketch.replaced(
                edges=straight_pieces(mesh.edges),
                triangles=mesh.triangles(),
                materials=sizes.argmax(axis=0)[mesh.triangle_cells()],
                interfaces=self.zoning.interfaces(sample),
                lines=self.sketch_lines | cuts,
            )
        layers = {i: zone.bottom for i, zone in enumerate(self.spec.materials) if zone.region is None}
        nodes = EvaluationPoints(mesh.points)
        return sketch.replaced(
            cells={kind: cells.astype(np.int32) for kind, cells in mesh.cells.items()},
            materials=sizes.argmax(axis=0).astype(np.int32),
            layers=list(layers),
            bottoms=[nodes(bottom, sample) * np.ones(len(mesh.points)) for bottom in layers.values() if bottom],
            lines=self.sketch_lines,
            patches=self.sketch_patches | cuts,
        )

    def _material_sizes(self, sample: Sample) -> Array:
        """Return each material's area or volume in each cell in this run, with the shape (materials, cells)."""
        points = self._material_points
        cell_count = len(self.mesh.cell_boxes)
        sizes = np.zeros((len(self.spec.materials), cell_count))
        for i, rows, _, share in self.zoning.shares(sample):
            sizes[i] = np.bincount(points.cells[rows], share * points.sizes[rows], cell_count)
        return sizes

    # Cautions

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions on the mesh and its file, the places, mixed or absent materials, and formulas."""
        cautions = list(self.setup_cautions)
        if self.spec.mesh.file:
            cautions += self._file_cautions()
        cautions += self._layer_cautions(samples[0])
        cautions += [Cause.ABSENT_MATERIAL.caution(number=i + 1) for i in self.zoning.absent_materials()]
        cautions += self._formula_cautions(samples)
        cautions += self._vertical_cautions(samples[0])
        return cautions

    def _vertical_cautions(self, means: Sample) -> Iterator[Caution]:
        """Yield a caution if a solid's material varies along y alone, as that of a plane model does with the depth."""
        for (i, key, *_), formula in formulas_in(self.spec.materials):
            coordinates = set(formula.names) & set(AXES) - set(means.values)
            if self.axes == 3 and key != "bottom" and coordinates == {"y"}:
                yield Cause.Y_AS_VERTICAL.caution(finding=f"'{key}' of material {int(i) + 1} varies along y alone")

    def _formula_cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions on formulas of position that have a jump or a narrow feature within a cell."""
        uses = uses_on_mesh(self.spec, self.mesh, self._material_points, self.zoning, samples)
        stresses = [name for name, output in self.spec.outputs.items() if getattr(output, "stress", None)]
        stress_points = {name: self.output_points[name] for name in stresses}
        return unresolved_formula_cautions(self, uses, samples, self.spec.output_names, stress_points)

    def unresolved_shares(self, means: Sample) -> dict[str, float]:
        """Return the share of each output by which jumps of formulas within the cells can change it."""
        uses = uses_on_mesh(self.spec, self.mesh, self._material_points, self.zoning, [means])
        return unresolved_shares(self, uses, means)

    def _file_cautions(self) -> Iterator[Caution]:
        """Yield cautions on what was not read from the mesh's file, and on regions that are named by a bare number."""
        origin = self.mesh.origin
        file = self.spec.mesh.file.name
        if origin.ignored:
            yield Cause.DECK_IGNORED.caution(file=file, things=", ".join(origin.ignored))
        if origin.unknown:
            yield Cause.DECK_UNKNOWN.caution(file=file, things=", ".join(origin.unknown))
        places = [zone.region for zone in self.spec.materials] + [output.mean for output in self.spec.outputs.values()]
        for name in sorted({place.group for place in places if place} & origin.bare_numbers):
            yield Cause.ENTITY_NUMBER.caution(
                name=name, file=file, entity="surface" if self.mesh.axes == 2 else "volume"
            )

    def _layer_cautions(self, sample: Sample) -> Iterator[Caution]:
        """Yield a caution for each constant layer boundary that cuts through cells, where that affects the outputs."""
        layers = [i for i, zone in enumerate(self.spec.materials) if zone.region is None]
        low, high = self.mesh.cell_boxes[self.zoning.possible_cells(layers), -1].T
        for level in sample.constant_values(zone.bottom for zone in self.spec.materials):
            is_cut = np.minimum(level - low, high - level) > _NEGLIGIBLE_MIXING * (high - low)
            spans = np.unique([low[is_cut], high[is_cut]], axis=1)
            outputs = self._outputs_of_mixed_cells(*spans) if is_cut.any() else ()
            if outputs:
                yield Cause.LAYER_CUTS_CELLS.caution(axis=AXES[self.mesh.axes - 1], level=level).replaced(
                    affects=outputs
                )

    def _outputs_of_mixed_cells(self, low: Array, high: Array) -> tuple[str, ...]:
        """Return the outputs that suffer if layers are mixed in the cells that span these levels.

        By default there is none, as in a model that cuts its mesh along the layers, or measures the effect itself.
        """
        return ()

    # Fields and work

    def _boxes_using_field(self, name: str) -> Array:
        """Return the bounding boxes of the cells in which the named field may be evaluated."""
        uses = [keys for keys, formula in formulas_in(self.spec) if name in formula.names]
        in_materials = self.zoning.possible_cells([keys[1] for keys in uses if keys[0] == "materials"])
        is_everywhere = not in_materials.any() or any(keys[0] != "materials" for keys in uses)
        return np.asarray(self.mesh.cell_boxes[in_materials | is_everywhere])

    def field_box(self, name: str) -> Array:
        """Return the bounding box of the cells that use a field, or only its plan if it is a layer's boundary."""
        boxes = self._boxes_using_field(name)
        box = np.column_stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])
        is_boundary = any(keys[-1] == "bottom" and name in formula.names for keys, formula in formulas_in(self.spec))
        return box[:-1] if is_boundary else box

    def cell_sizes(self, name: str) -> Array:
        """Return the largest extent along each axis of the cells that use a field, halved for quadratic cells.

        The Gauss points of a quadratic cell sample a field about twice as finely as those of a linear one.
        """
        largest = np.diff(self._boxes_using_field(name)).max(axis=0).ravel()
        return np.asarray(largest / (1 if self.mesh.is_linear else 2))

    def vanishes_at_a_node(self, formula: Formula, variables: Variables) -> bool:
        """Return whether a formula of position is 0 at a node, as m*y is at the surface, whatever its inputs are."""
        # A zero that holds for every value of the inputs also holds for this one.
        values: dict[str, Any] = dict.fromkeys(formula.names, np.e)
        values.update(zip(AXES, self.mesh.points.T, strict=False))
        return bool(np.any(formula(values | variables.constants) == 0))

    def solid_levels(self) -> SolidLevels | None:
        """Return the meshes that a solid one can be compared with, or None if the mesh is plane."""
        return solid_levels(self.spec) if self.mesh.axes == 3 else None

    def effort(self, refinements: int = 0, quadratic: bool = False) -> Effort | None:
        """Return the estimated work with these refinements, or None if that model is too large or is not offered."""
        # Quadratic cells are offered as a remedy for locking, which only linear elastic cells suffer.
        may_lock = self.mesh.is_linear and self.spec.unknowns_per_node > 1
        if quadratic and not may_lock:
            return None
        points = len(self._material_points.points)
        return mesh_effort(self.mesh, self.spec.equations, points, refinements, quadratic)
