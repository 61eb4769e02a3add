"""A frame as arrays, solved for many runs at once."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, suggest, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.base import Model, Variables, scaled
from stochfem.models.frame.spec import FrameLoad, FrameSection, FrameSpec
from stochfem.models.protocols import HasCautions, HasDomain, HasGradients, HasSketch
from stochfem.models.sample import Gradient, Sample, Sites, Solved, require_between
from stochfem.models.sketch import Filling, Sketch
from stochfem.models.supports import by_support, support_marks, totals_of
from stochfem.numerics.fem.frame import DIRECTIONS, STATIONS, Frame


class FrameModel(Model, HasGradients, HasCautions, HasSketch, HasDomain):
    def __init__(self, spec: FrameSpec, variables: Variables) -> None:
        self.spec, self.names = spec, sorted(spec.nodes)
        self.points = np.array([spec.nodes[name] for name in self.names])
        self.members: list[tuple[int, int]] = []
        self.sections = [self._add_section(name, spec.sections[name]) for name in sorted(spec.sections)]
        self.bends = np.concatenate(
            [np.full(len(sites.points), section.theory != "bar") for section, sites, _ in self.sections]
        )
        self.held = np.zeros((len(spec.supports), len(self.points), 3), dtype=bool)
        for i, support in enumerate(spec.supports):
            with within("supports", i, "at"):
                self.held[i, self._joined(support.at)] = [direction in support.fix for direction in DIRECTIONS]
        self.fixed = self.held.sum(axis=0) > 0
        for name in self.names:
            with within("nodes", name):
                self._joined([name])
        self.frame = Frame(self.points, np.array(self.members), self.bends, self.fixed)
        if not self.frame.free.any():
            raise InputError(
                "the supports hold every node, so nothing can move; add nodes along the members", "supports"
            )
        if found := self.frame.mechanism():
            raise InputError(
                f"the structure is a mechanism: node '{self.names[found[0]]}' can move freely in {found[1]}; add a "
                "support or a member",
                "supports",
            )
        self.loads = []
        for i, load in enumerate(spec.loads):
            with within("loads", i, "at"):
                self.loads.append(self._place(load))
        for name, output in spec.outputs.items():
            with within("outputs", name, "at"):
                nodes = self._nodes(output.at)
                if output.force:
                    self._member(*nodes)
                elif "rotation" in str(output.displacement) and not self._turns(nodes):
                    raise InputError(
                        "only bars meet here, so the node has no rotation; give a member a theory that bends"
                    )

    def _nodes(self, names: list[str]) -> list[int]:
        for name in names:
            if name not in self.spec.nodes:
                raise InputError(f"'{name}' is not a node; {suggest(name, self.names)}")
        return [self.names.index(name) for name in names]

    def _joined(self, names: list[str]) -> list[int]:
        nodes, ends = self._nodes(names), {node for member in self.members for node in member}
        for name, node in zip(names, nodes, strict=True):
            if node not in ends:
                raise InputError(f"node '{name}' belongs to no member; add it to a section's 'members', or remove it")
        return nodes

    def _turns(self, nodes: list[int]) -> bool:
        """Whether a member that bends reaches each of the nodes."""
        return bool(np.isin(nodes, np.array(self.members)[self.bends]).all())

    def _member(self, first: int, second: int) -> tuple[int, int]:
        """The member between two nodes, and -1 if it runs the other way."""
        for ends, sign in (((first, second), 1), ((second, first), -1)):
            if ends in self.members:
                return self.members.index(ends), sign
        raise InputError(f"no member joins '{self.names[first]}' and '{self.names[second]}'; list neighbouring nodes")

    def _add_section(self, name: str, section: FrameSection) -> tuple[FrameSection, Sites, slice]:
        with within("sections", name, "members"):
            pairs = [pair for chain in section.members for pair in pairwise(self._nodes(chain))]
            for first, second in pairs:
                between = f"'{self.names[first]}' and '{self.names[second]}'"
                if (self.points[first] == self.points[second]).all():
                    raise InputError(f"{between} lie at the same point; a member needs a length")
                if (first, second) in self.members or (second, first) in self.members:
                    raise InputError(f"two members join {between}; keep one")
                self.members.append((first, second))
            if not pairs:
                raise InputError("this section has no member; list some, or remove it")
        return section, Sites(self.points[pairs].mean(axis=1)), slice(len(self.members) - len(pairs), len(self.members))

    def _place(self, load: FrameLoad) -> tuple[Sites, Array]:
        """Where a load is taken, and its nodes or, for a pressure, its members with their signs."""
        nodes = self._nodes(load.at)
        if load.pressure:
            members = np.array([self._member(*pair) for pair in pairwise(nodes)])
            ends = self.points[np.array(self.members)[members[:, 0]]]
            return Sites((np.column_stack([1 - STATIONS, STATIONS]) @ ends).reshape(-1, 2)), members
        if load.moment and not self._turns(nodes):
            raise InputError("only bars meet here, and they take no moment; give a member a theory that bends")
        return Sites(self.points[nodes]), np.array(nodes)

    def _stiffnesses(self, sample: Sample) -> Array:
        axial, bending, shear = np.zeros((3, sample.runs or 1, len(self.members)))
        shear[:] = np.inf
        for section, sites, members in self.sections:
            values = {}
            for key in section.given("E", "A", "I", "nu"):
                formula: Formula = getattr(section, key)
                values[key] = sites(formula, sample)
                require_between(key, formula, values[key], sample, *((-1, 0.5) if key == "nu" else (0, np.inf)))
            axial[:, members] = values["E"] * values["A"]
            bending[:, members] = values["E"] * values.get("I", 0)
            if section.nu:
                shear[:, members] = section.shear_factor * axial[:, members] / (2 * (1 + values["nu"]))
        return self.frame.stiffnesses(axial, bending, shear)

    def _loads(
        self, sample: Sample, stiffnesses: Array, which: slice = slice(None)
    ) -> tuple[Array, dict[int, tuple[Array, Array]]]:
        """The nodal loads, and the end forces and moments of each member under pressure if it were clamped."""
        runs, pressures = sample.runs or 1, dict[int, Array]()
        nodal = np.zeros((runs, len(self.points), 3))
        for load, (sites, places) in zip(self.spec.loads[which], self.loads[which], strict=True):
            if load.pressure:
                values = np.broadcast_to(sites(load.pressure, sample), (runs, len(sites.points)))
                for (member, sign), own in zip(places.tolist(), np.split(values, len(places), axis=1), strict=True):
                    pressures[member] = pressures.get(member, 0) + sign * own
            for direction, formula in enumerate([*(load.force or (None, None)), load.moment]):
                if formula:
                    nodal[:, places, direction] += sites(formula, sample)
        clamped = {member: self.frame.clamped(member, stiffnesses, own) for member, own in pressures.items()}
        for member, (forces, moments) in clamped.items():
            for node, force, moment, sign in zip(self.members[member], forces, moments, (-1, 1), strict=True):
                nodal[:, node, :2] -= force[:, None] * self.frame.normals[member]
                nodal[:, node, 2] += sign * moment
        return nodal, clamped

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        nodal, clamped = self._loads(sample, stiffnesses := self._stiffnesses(sample))
        displacements = self.frame.solve(stiffnesses, nodal)
        results = {}
        for name, output in self.spec.outputs.items():
            nodes = self._nodes(output.at)
            if output.displacement:
                value = displacements[:, nodes[0], DIRECTIONS.index(output.displacement.lstrip("-"))]
                results[name] = -value if output.displacement.startswith("-") else value
                continue
            member, sign = self._member(*nodes)
            tension, *moments = self.frame.end_forces(member, stiffnesses, displacements)
            force, hogging = (sign * ends[::sign][0] for ends in clamped[member]) if member in clamped else (0, 0)
            moment, shear = -moments[::sign][0] - hogging, sum(moments) / self.frame.lengths[member] + force
            forces = {"axial": tension, "moment": moment, "shear": shear}
            results[name] = forces[str(output.force)]
        return scaled(self.spec.outputs, results)

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """By central differences, since a stack of small frames takes hardly longer than one."""
        names = [name for name in sample.values if any(name in formula.names for _, formula in formulas_in(self.spec))]
        sizes = [np.size(sample.values[name]) for name in names]
        centre = np.concatenate([np.zeros(0), *(np.ravel(sample.values[name]) for name in names)])
        steps = 1e-5 * np.where(
            (centre == 0) | np.repeat([name in sample.fields for name in names], sizes), 1, np.abs(centre)
        )
        points = centre + np.concatenate([np.zeros((1, len(steps))), np.diag(steps), -np.diag(steps)])
        columns = dict(zip(names, np.split(np.arange(len(steps)), np.cumsum(sizes)), strict=False))
        values = {name: points[:, own if name in sample.fields else own[0]] for name, own in columns.items()}
        results, gradients = self.solve(Sample(values, sample.fields, len(points))), {}
        for output, found in results.items():
            gradient = gradients[output] = Gradient(sample)
            slopes = np.subtract(*found[1:].reshape(2, -1)) / (2 * steps)
            for name, own in columns.items():
                gradient.add_named(name, slopes[own if name in sample.fields else own[0]])
        return self.solve(sample), gradients

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Members that cross, as braces do, are usual. A node on a member that does not list it is not."""
        found, ends = [], self.points[np.array(self.members)]
        start, chords = ends[:, 0], ends[:, 1] - ends[:, 0]
        for node, point in enumerate(self.points):
            share = (((point - start) * chords).sum(axis=1) / self.frame.lengths**2).clip(0, 1)
            touched = np.linalg.norm(start + share[:, None] * chords - point, axis=1) < 1e-4 * self.frame.lengths
            # A very short member may join them after all.
            near = {other for member in self.members if node in member for other in member}
            for member, along in zip(np.array(self.members)[touched].tolist(), share[touched], strict=True):
                nearest = member[round(along)]
                at_end = min(along, 1 - along) < 1e-4
                if node in member or (at_end and (nearest in near or nearest < node)):
                    continue
                between = " to ".join(f"'{self.names[end]}'" for end in member)
                where = f"at node '{self.names[nearest]}'" if at_end else f"on the member from {between}"
                found.append(Cause.UNJOINED_MEMBERS.caution(node=self.names[node], where=where))
        return list(dict.fromkeys(found))

    def _resultant(self, nodal: Array) -> Array:
        """The forces, and the moment about the origin."""
        lever = self.points[:, 0] @ nodal[:, 1] - self.points[:, 1] @ nodal[:, 0]
        return np.asarray(nodal.sum(axis=0) + np.array([0, 0, lever]))

    def sketch(self, sample: Sample) -> Sketch:
        nodal, _ = self._loads(sample, stiffnesses := self._stiffnesses(sample))
        moved, members = self.frame.solve(stiffnesses, nodal)[0], np.array(self.members)
        rows: list[tuple[str, float | None, Array]] = []
        lines = {}
        for i, (load, (_, places)) in enumerate(zip(self.spec.loads, self.loads, strict=True)):
            what, length = f"load {i + 1}", None
            if load.pressure:
                lines[what], length = self.points[members[places[:, 0]]], self.frame.lengths[places[:, 0]].sum()
            elif load.moment:
                lines[what] = self.points[places[:, None].repeat(2, axis=1)]
            rows.append((what, length, self._resultant(self._loads(sample, stiffnesses, slice(i, i + 1))[0][0])))
        reactions = by_support(list(self.held), self.frame.inner_forces(stiffnesses[0], moved) - nodal[0])
        rows += [(f"support {i + 1}", None, self._resultant(own)) for i, own in enumerate(reactions)]
        parts = [part for *_, part in self.sections]
        return Sketch(
            points=self.points,
            edges=members,
            marks=support_marks(self.fixed, DIRECTIONS),
            loads=nodal[0, :, :2],
            displacements=moved[:, :2],
            totals=totals_of(("force x", "force y", "moment about (0, 0)"), rows),
            fillings=[
                Filling(material=name, length=self.frame.lengths[part].sum())
                for name, part in zip(sorted(self.spec.sections), parts, strict=True)
            ],
            materials=np.repeat(np.arange(len(parts)), [part.stop - part.start for part in parts]),
            lines=lines,
            outputs={name: self.points[self._nodes(output.at)[:1]] for name, output in self.spec.outputs.items()},
        )

    def field_box(self, name: str) -> Array:
        box = np.array([self.points.min(axis=0), self.points.max(axis=0)]).T
        return box if box[1, 0] < box[1, 1] else box[:1]

    def cell_sizes(self, name: str) -> Array:
        return np.asarray(np.ptp(self.points[self.members], axis=1).max(axis=0))
