"""Model `beam`: a straight Euler-Bernoulli beam along x, with y upwards."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stochfem.core.arrays import Array, Quantity
from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import Count, Interval, Name, Number, Positive, Section, Value, one_or_more
from stochfem.models.base import Model, ModelSpec, Output, Variables, scaled
from stochfem.models.protocols import (
    Effort,
    HasDomain,
    HasGradients,
    HasLocations,
    HasMeshError,
    HasRoundOff,
    HasSketch,
    Refinable,
)
from stochfem.models.sample import Gradient, Sample, Sites, Solved, require_between
from stochfem.models.sketch import Filling, Location, Sketch
from stochfem.models.supports import by_support, support_marks, totals_of

Direction = Literal["y", "rotation"]
# Hermite elements lose a digit for each doubling of their number.
MAX_CELLS = 2000


class BeamSupport(Section):
    noun: ClassVar[str] = "a support"

    at: Number
    fix: Annotated[list[Direction], one_or_more(Direction)]


class BeamLoad(Section):
    noun: ClassVar[str] = "a load"

    pressure: Value | None = None
    """Force per length, downwards."""
    force: Value | None = None
    """A force along y, so negative downwards."""
    moment: Value | None = None
    """A moment, anticlockwise."""
    at: Annotated[list[Number], one_or_more(float)] | None = None
    """The point of a force or moment, or the [start, end] of a pressure (default: the whole beam)."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        spread = self.one_of("pressure", "force", "moment") == "pressure"
        if spread and self.at is not None and (len(self.at) != 2 or self.at[0] >= self.at[1]):
            raise InputError("a pressure acts on a stretch; give [start, end] with the lower end first", "at")
        if not spread and len(self.at or []) != 1:
            raise InputError("a force or a moment acts at a point; give 'at' with one number", "at")
        return self


class BeamOutput(Output):
    displacement: Literal["y", "-y", "rotation", "-rotation"] | None = None
    force: Literal["shear", "moment"] | None = None
    """The sagging moment, or its slope, just left of the point; at x = 0, just right of it."""
    at: Number | None = None
    mean: Interval | None = None
    """A stretch over which a displacement is averaged."""
    along: Interval | None = None
    """A stretch at whose nodes a displacement is taken as a vector."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        quantity, place = self.one_of("displacement", "force"), self.one_of("at", "mean", "along")
        if quantity == "force" and place != "at":
            raise InputError("a force is taken at a point; give 'at'", place)
        return self


class BeamSpec(ModelSpec, Refinable):
    noun: ClassVar[str] = "a beam model"
    axes: ClassVar[int] = 1

    kind: Literal["beam"]
    length: Positive
    cells: Annotated[Count, Field(le=MAX_CELLS)] = 100
    """The number of equal elements. Supports, point loads and forces asked for add nodes where they need one."""
    E: Value
    """Young's modulus, taken at the centre of each element."""
    I: Value
    """The second moment of area, taken at the centre of each element."""
    supports: list[BeamSupport]
    loads: list[BeamLoad] = Field(min_length=1)
    outputs: dict[Name, BeamOutput] = Field(min_length=1)

    def refined(self, refinements: int, quadratic: bool) -> "BeamSpec":
        return self.model_copy(update={"cells": self.cells * 2**refinements})

    def refinement_advice(self, refinements: int) -> str:
        return f"'cells: {min(MAX_CELLS, self.cells * 2**refinements)}' under 'model'"

    def nodes(self) -> Array:
        """Equal elements, but for a node moved to, or put at, each point that needs one."""
        places: list[tuple[tuple[str | int, ...], Any, bool]] = [
            *((("supports", i), [support.at], True) for i, support in enumerate(self.supports)),
            *((("loads", i), load.at or [], load.pressure is None) for i, load in enumerate(self.loads)),
            *(
                (("outputs", name), out.mean or out.along or [out.at], out.force is not None)
                for name, out in self.outputs.items()
            ),
        ]
        for keys, points, _ in places:
            if not all(0 <= x <= self.length for x in points):
                raise InputError(f"this lies outside the beam; give x from 0 to {self.length:g}", *keys)
        needed = np.unique([0, self.length, *(x for _, points, node in places if node for x in points)])
        # A much shorter element than this would leave no digits for the others.
        if len(close := np.flatnonzero(np.diff(needed) < self.length / 4000)):
            pair = needed[close[0] : close[0] + 2].tolist()
            raise InputError(
                f"x = {pair[0]} and x = {pair[1]} are too close for an element between them; make them equal",
                *next(keys for keys, points, node in reversed(places) if node and set(points) & set(pair)),
            )
        even = np.linspace(0, self.length, self.cells + 1)
        return np.union1d(needed, even[np.abs(even[:, None] - needed).min(axis=1) > 0.25 * self.length / self.cells])


class BeamModel(Model, HasGradients, HasSketch, HasLocations, HasRoundOff, HasDomain, HasMeshError):
    def __init__(self, spec: BeamSpec, variables: Variables) -> None:
        from stochfem.numerics.fem.bending import Bending

        self.spec, nodes = spec, spec.nodes()
        self.held = np.zeros((len(spec.supports), len(nodes), 2), dtype=bool)
        for held, support in zip(self.held, spec.supports, strict=True):
            held[np.searchsorted(nodes, support.at)] = ["y" in support.fix, "rotation" in support.fix]
        self.fixed = self.held.sum(axis=0) > 0
        with within("supports"):
            self.beam = Bending(nodes, self.fixed)
        self.centres = Sites(((nodes[1:] + nodes[:-1]) / 2)[:, None])
        self.loads = [self._load(load) for load in spec.loads]
        self.readers = {name: self._reader(out) for name, out in spec.outputs.items() if out.displacement}

    def _load(self, load: BeamLoad) -> tuple[Sites, Array, Array]:
        """Where a load is taken, the element of each of those points, and its forces there for a unit value."""
        x, weights = (
            self.beam.gauss_rule(*load.at or (0, self.spec.length)) if load.pressure else (np.array(load.at), -1)
        )
        shapes = self.beam.shapes(x, slope=load.moment is not None)
        return Sites(x[:, None]), self.beam.element_at(x), -np.reshape(weights, (-1, 1)) * shapes

    def _profile(self, stretch: tuple[float, float]) -> Array:
        return np.unique(np.clip(self.beam.nodes, *stretch))

    def _reader(self, output: BeamOutput) -> Any:
        """The row, or the matrix, that takes the unknowns to a displacement."""
        direction = str(output.displacement)
        sign, slope = -1 if direction.startswith("-") else 1, direction.endswith("rotation")
        if output.along:
            return sign * self.beam.interpolation(self._profile(output.along), slope)
        x, weights = self.beam.gauss_rule(*output.mean) if output.mean else (np.array([output.at]), np.ones(1))
        return sign * weights / weights.sum() @ self.beam.interpolation(x, slope)

    def locations(self) -> dict[str, Location]:
        outputs = self.spec.outputs.items()
        return {name: Location(points=self._profile(out.along)[:, None] * [1, 0]) for name, out in outputs if out.along}

    def _forces(self, sample: Sample) -> Array:
        """Each load's vector on each element, shape (loads, elements, 4)."""
        forces = np.zeros((len(self.loads), *self.beam.dofs.shape))
        for own, load, (sites, elements, unit) in zip(forces, self.spec.loads, self.loads, strict=True):
            value = sites(load.pressure or load.force or load.moment, sample)  # type: ignore[arg-type]
            np.add.at(own, elements, unit * np.reshape(value, (-1, 1)))
        return forces

    def _nodal(self, vectors: Array) -> Array:
        """The elements' vectors, added up as a force and a moment at each node."""
        return np.bincount(self.beam.dofs.ravel(), vectors.ravel()).reshape(-1, 2)

    def _response(self, sample: Sample) -> tuple[Array, Array, Array]:
        """The rigidity and the load vector of each element, and the unknowns."""
        rigidity = np.ones(len(self.centres.points))
        for key, formula in (("E", self.spec.E), ("I", self.spec.I)):
            value = self.centres(formula, sample)
            require_between(key, formula, value, sample, 0)
            rigidity *= value
        forces = self._forces(sample).sum(axis=0)
        return rigidity, forces, self.beam.system.solve(rigidity, np.bincount(self.beam.dofs.ravel(), forces.ravel()))

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        return self._outputs(sample, *self._response(sample))

    def _outputs(self, sample: Sample, rigidity: Array, forces: Array, unknowns: Array) -> Mapping[str, Any]:
        results: dict[str, Quantity] = {name: row @ unknowns for name, row in self.readers.items()}
        for name, output in self.spec.outputs.items():
            if output.force:
                # The forces on an element's ends are exact at the nodes, which a second derivative is not.
                e = int(self.beam.element_at(np.array(output.at)))
                ends = rigidity[e] * self.beam.matrices[e] @ unknowns[self.beam.dofs[e]] - forces[e]
                shear, moment = self._inner_forces(e, ends, sample, output.at == 0)
                results[name] = moment if output.force == "moment" else shear
        return scaled(self.spec.outputs, results)

    def _gradient(self, name: str, sample: Sample, rigidity: Array, unknowns: Array) -> Gradient:
        output, beam = self.spec.outputs[name], self.beam
        gradient, by_ends = Gradient(sample, output.scale), np.zeros(beam.dofs.shape)
        if output.force:
            # One of the forces on an element's ends, as in `_inner_forces`.
            e, is_moment, at_start = int(beam.element_at(np.array(output.at))), output.force == "moment", output.at == 0
            by_ends[e, is_moment + 2 * (not at_start)] = sign = 1 if is_moment != at_start else -1
            weights = np.bincount(beam.dofs[e], rigidity[e] * by_ends[e] @ beam.matrices[e], len(unknowns))
            for load, (sites, _, _) in zip(self.spec.loads, self.loads, strict=True):
                if load.at == [beam.nodes[e if at_start else e + 1]]:
                    gradient.add(sites, load.moment if is_moment else load.force, sign)
        else:
            weights = self.readers[name]
        by_forces = beam.system.solve_again(weights)[beam.dofs] - by_ends
        by_logarithm = -rigidity * np.einsum("ei,eij,ej->e", by_forces, beam.matrices, unknowns[beam.dofs])
        for formula in (self.spec.E, self.spec.I):
            if formula.names:
                gradient.add(self.centres, formula, by_logarithm / self.centres(formula, sample))
        for load, (sites, elements, unit) in zip(self.spec.loads, self.loads, strict=True):
            if (value := load.pressure or load.force or load.moment) and value.names:
                gradient.add(sites, value, (unit * by_forces[elements]).sum(axis=1))
        return gradient

    def solve_with_gradients(self, sample: Sample) -> Solved:
        rigidity, forces, unknowns = self._response(sample)
        scalars = [name for name, output in self.spec.outputs.items() if not output.along]
        gradients = {name: self._gradient(name, sample, rigidity, unknowns) for name in scalars}
        return self._outputs(sample, rigidity, forces, unknowns), gradients

    def _inner_forces(self, element: int, ends: Array, sample: Sample, at_start: bool) -> tuple[float, float]:
        """Shear and moment just inside one end of an element, so without the point loads that act on that node."""
        force, moment = ends[:2] if at_start else ends[2:]
        for load, (sites, _, _) in zip(self.spec.loads, self.loads, strict=True):
            if load.at == [self.beam.nodes[element if at_start else element + 1]]:
                force += np.sum(sites(load.force, sample)) if load.force else 0
                moment += np.sum(sites(load.moment, sample)) if load.moment else 0
        return (force, -moment) if at_start else (-force, moment)

    def _read_at(self, output: BeamOutput) -> Array:
        stretch = output.along or output.mean
        return np.outer(self._profile(stretch) if stretch else np.array([output.at]), [1, 0])

    def sketch(self, sample: Sample) -> Sketch:
        (rigidity, forces, unknowns), x, spec = self._response(sample), self.beam.nodes, self.spec
        inner = rigidity[:, None] * np.einsum("eij,ej->ei", self.beam.matrices, unknowns[self.beam.dofs])
        rows: list[tuple[str, float | None, Array]] = []
        lines = {}
        for i, (load, own) in enumerate(zip(spec.loads, map(self._nodal, self._forces(sample)), strict=True)):
            start, end = (load.at or [0, spec.length])[0], (load.at or [0, spec.length])[-1]
            rows.append((f"load {i + 1}", end - start or None, own.sum(axis=0) + np.array([0, x @ own[:, 0]])))
            if load.force is None:
                lines[f"load {i + 1}"] = np.array([[[start, 0], [end, 0]]], dtype=float)
        for i, own in enumerate(by_support(list(self.held), self._nodal(inner - forces))):
            rows.append((f"support {i + 1}", None, own.sum(axis=0) + np.array([0, x @ own[:, 0]])))
        return Sketch(
            points=x[:, None] * [1, 0],
            edges=np.arange(len(self.beam.lengths))[:, None] + [0, 1],
            marks=support_marks(self.fixed, ("y", "rotation")),
            loads=self._nodal(forces)[:, :1] * [0, 1],
            displacements=unknowns[::2, None] * [0, 1],
            totals=totals_of(("force y", "moment about x = 0"), rows),
            fillings=[Filling(material="beam", length=spec.length)],
            lines=lines,
            outputs={name: self._read_at(output) for name, output in spec.outputs.items()},
        )

    def is_sure_to_converge(self, output: str) -> bool:
        return True

    def round_off(self, sample: Sample) -> dict[str, float]:
        """Rounding grows with the fourth power of the cells' number."""
        rigidity, _, unknowns = self._response(sample)
        length, share = self.spec.length, 1e-12 + 1e-16 * len(rigidity) ** 4
        slope = np.abs(unknowns[1::2]).max()
        moment = 10 * np.median(rigidity) * slope / length
        sizes = {"y": slope * length, "rotation": slope, "moment": moment, "shear": 10 * moment / length}
        kinds = {name: out.force or str(out.displacement).lstrip("-") for name, out in self.spec.outputs.items()}
        return {
            name: min(share, 1e-5) * abs(self.spec.outputs[name].scale) * sizes[kind] for name, kind in kinds.items()
        }

    def effort(self, refinements: int = 0, quadratic: bool = False) -> Effort | None:
        cells = self.spec.cells * 2**refinements
        return None if quadratic or cells > MAX_CELLS else Effort(0.01, 2e-4 + 1e-6 * cells, 2 * cells)

    def field_box(self, name: str) -> Array:
        return np.array([[0, self.spec.length]])

    def cell_sizes(self, name: str) -> Array:
        return np.asarray(self.beam.lengths.max(keepdims=True))
