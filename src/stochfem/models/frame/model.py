"""A frame model as arrays, which is solved for many runs at once."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, suggest, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.base import Model, Variables, scaled
from stochfem.models.frame.spec import FrameLoad, FrameOutput, FrameSection, FrameSpec
from stochfem.models.protocols import HasCautions, HasDomain, HasGradients, HasSketch
from stochfem.models.sample import EvaluationPoints, Gradient, Sample, Solved, require_between
from stochfem.models.sketch import MaterialExtent, Sketch
from stochfem.models.supports import Resultant, as_totals, split_by_support, support_marks
from stochfem.numerics.fem.frame import DIRECTIONS, STATIONS, Frame

# The step of a central difference, relative to the value. It balances the truncation error against round-off.
_DIFFERENCE_STEP = 1e-5
# A node within this share of a member's length from the member, or from its end, was probably meant to lie there.
_TOUCHING = 1e-4

# The fixed-end forces and hogging moments of each member under pressure. Both have the shape (2 ends, runs).
_FixedEndForces = dict[int, tuple[Array, Array]]


class _PlacedSection(NamedTuple):
    """A section with the centres of its members, and their rows in the frame's list of members."""

    spec: FrameSection
    centres: EvaluationPoints
    members: slice


class _PlacedLoad(NamedTuple):
    """A load with the points at which its formulas are evaluated."""

    spec: FrameLoad
    points: EvaluationPoints
    targets: Array
    """The loaded nodes or, for a pressure, a row (member, sign) for each member as `_find_member` gives it."""


class FrameModel(Model, HasGradients, HasCautions, HasSketch, HasDomain):
    """A plane frame or truss. Its nodes are numbered in the alphabetical order of their names."""

    def __init__(self, spec: FrameSpec, variables: Variables) -> None:
        self.spec = spec
        self.names = sorted(spec.nodes)
        self.points = np.array([spec.nodes[name] for name in self.names])
        # The two nodes of each member.
        self.members: list[tuple[int, int]] = []
        self.sections = [self._add_section(name, spec.sections[name]) for name in sorted(spec.sections)]
        # Whether each member bends, which a bar does not.
        self.bends = np.zeros(len(self.members), dtype=bool)
        for section in self.sections:
            self.bends[section.members] = section.spec.theory != "bar"
        self.fixed_by_support = np.zeros((len(spec.supports), len(self.points), 3), dtype=bool)
        for i, support in enumerate(spec.supports):
            with within("supports", i, "at"):
                nodes = self._connected_nodes(support.at)
            self.fixed_by_support[i, nodes] = [direction in support.fix for direction in DIRECTIONS]
        self.fixed = self.fixed_by_support.sum(axis=0) > 0
        for name in self.names:
            with within("nodes", name):
                self._connected_nodes([name])
        self.frame = Frame(self.points, np.array(self.members), self.bends, self.fixed)
        self._check_supports()
        self.loads = []
        for i, load in enumerate(spec.loads):
            with within("loads", i, "at"):
                self.loads.append(self._place_load(load))
        for name, output in spec.outputs.items():
            with within("outputs", name, "at"):
                self._check_output(output)

    # Setting up

    def _node_numbers(self, names: list[str]) -> list[int]:
        """Return the numbers of the named nodes, or raise an InputError for a name that is no node."""
        for name in names:
            if name not in self.spec.nodes:
                raise InputError(f"'{name}' is not a node; {suggest(name, self.names)}")
        return [self.names.index(name) for name in names]

    def _connected_nodes(self, names: list[str]) -> list[int]:
        """Return the numbers of the named nodes, or raise an InputError if one of them belongs to no member."""
        nodes = self._node_numbers(names)
        member_ends = {node for member in self.members for node in member}
        for name, node in zip(names, nodes, strict=True):
            if node not in member_ends:
                raise InputError(f"node '{name}' belongs to no member; add it to a section's 'members', or remove it")
        return nodes

    def _have_rotations(self, nodes: list[int]) -> bool:
        """Return whether each of the nodes has a rotation, because a member that bends ends there."""
        return bool(np.isin(nodes, np.array(self.members)[self.bends]).all())

    def _find_member(self, first: int, second: int) -> tuple[int, int]:
        """Return the number of the member between two nodes, with 1 if it runs from `first` to `second`, else -1."""
        for ends, sign in (((first, second), 1), ((second, first), -1)):
            if ends in self.members:
                return self.members.index(ends), sign
        raise InputError(f"no member joins '{self.names[first]}' and '{self.names[second]}'; list neighbouring nodes")

    def _add_section(self, name: str, section: FrameSection) -> _PlacedSection:
        """Append a section's members to the frame's list, and return the section with their centres and rows."""
        first_row = len(self.members)
        with within("sections", name, "members"):
            pairs = [pair for chain in section.members for pair in pairwise(self._node_numbers(chain))]
            for first, second in pairs:
                between = f"'{self.names[first]}' and '{self.names[second]}'"
                if (self.points[first] == self.points[second]).all():
                    raise InputError(f"{between} lie at the same point; a member needs a length")
                if (first, second) in self.members or (second, first) in self.members:
                    raise InputError(f"two members join {between}; keep one")
                self.members.append((first, second))
            if not pairs:
                raise InputError("this section has no member; list some, or remove it")
        centres = EvaluationPoints(self.points[pairs].mean(axis=1))
        return _PlacedSection(section, centres, slice(first_row, len(self.members)))

    def _check_supports(self) -> None:
        """Raise an InputError if the supports fix every node, or leave the structure a mechanism."""
        if not self.frame.free.any():
            raise InputError(
                "the supports hold every node, so nothing can move; add nodes along the members", "supports"
            )
        mechanism = self.frame.mechanism()
        if mechanism:
            node, direction = mechanism
            raise InputError(
                f"the structure is a mechanism: node '{self.names[node]}' can move freely in {direction}; add a "
                "support or a member",
                "supports",
            )

    def _check_output(self, output: FrameOutput) -> None:
        """Raise an InputError if an output names a node, a member or a rotation that the frame does not have."""
        nodes = self._node_numbers(output.at)
        if output.force:
            self._find_member(*nodes)
        elif "rotation" in str(output.displacement) and not self._have_rotations(nodes):
            raise InputError("only bars meet here, so the node has no rotation; give a member a theory that bends")

    def _place_load(self, load: FrameLoad) -> _PlacedLoad:
        """Return a load with its nodes or, for a pressure, with its members and their Gauss points."""
        nodes = self._node_numbers(load.at)
        if load.pressure:
            members_and_signs = np.array([self._find_member(*pair) for pair in pairwise(nodes)])
            ends = self.points[np.array(self.members)[members_and_signs[:, 0]]]
            gauss_points = np.column_stack([1 - STATIONS, STATIONS]) @ ends
            return _PlacedLoad(load, EvaluationPoints(gauss_points.reshape(-1, 2)), members_and_signs)
        if load.moment and not self._have_rotations(nodes):
            raise InputError("only bars meet here, and they take no moment; give a member a theory that bends")
        return _PlacedLoad(load, EvaluationPoints(self.points[nodes]), np.array(nodes))

    # Solving

    def _stiffnesses(self, sample: Sample) -> Array:
        """Return each member's stiffness in its three modes of deformation, with the shape (runs, members, 3)."""
        axial, bending, shear = np.zeros((3, sample.runs or 1, len(self.members)))
        shear[:] = np.inf
        for section, centres, members in self.sections:
            values = {}
            for key in section.given("E", "A", "I", "nu"):
                formula: Formula = getattr(section, key)
                values[key] = centres(formula, sample)
                lower, upper = (-1, 0.5) if key == "nu" else (0, np.inf)
                require_between(key, formula, values[key], sample, lower, upper)
            axial[:, members] = values["E"] * values["A"]
            bending[:, members] = values["E"] * values.get("I", 0)
            if section.nu:
                shear[:, members] = section.shear_factor * axial[:, members] / (2 * (1 + values["nu"]))
        return self.frame.stiffnesses(axial, bending, shear)

    def _assemble_loads(
        self, loads: list[_PlacedLoad], sample: Sample, stiffnesses: Array
    ) -> tuple[Array, _FixedEndForces]:
        """Return the equivalent nodal loads, shaped (runs, nodes, 3), and the fixed-end forces of loaded members."""
        runs = sample.runs or 1
        nodal_loads = np.zeros((runs, len(self.points), 3))
        pressures: dict[int, Array] = {}
        for load, points, targets in loads:
            if load.pressure:
                values = np.broadcast_to(points(load.pressure, sample), (runs, len(points.points)))
                values_by_member = np.split(values, len(targets), axis=1)
                for (member, sign), pressure in zip(targets.tolist(), values_by_member, strict=True):
                    pressures[member] = pressures.get(member, 0) + sign * pressure
            force_x, force_y = load.force or (None, None)
            for direction, formula in enumerate([force_x, force_y, load.moment]):
                if formula:
                    nodal_loads[:, targets, direction] += points(formula, sample)
        fixed_end_forces = {}
        for member, pressure in pressures.items():
            forces, moments = self.frame.fixed_end_forces(member, stiffnesses, pressure)
            fixed_end_forces[member] = (forces, moments)
            for node, force, moment, sign in zip(self.members[member], forces, moments, (-1, 1), strict=True):
                nodal_loads[:, node, :2] -= force[:, None] * self.frame.normals[member]
                nodal_loads[:, node, 2] += sign * moment
        return nodal_loads, fixed_end_forces

    def _member_forces(
        self, nodes: list[int], stiffnesses: Array, displacements: Array, fixed_end_forces: _FixedEndForces
    ) -> dict[str, Array]:
        """Return the 'axial' force, 'shear' and 'moment' of each run in the member between two nodes, at the first."""
        member, sign = self._find_member(*nodes)
        end = 0 if sign == 1 else 1
        tension, *end_moments = self.frame.end_forces(member, stiffnesses, displacements)
        fixed_end_shear = fixed_end_moment = 0
        if member in fixed_end_forces:
            forces, moments = fixed_end_forces[member]
            fixed_end_shear = sign * forces[end]
            fixed_end_moment = sign * moments[end]
        return {
            "axial": tension,
            "shear": sum(end_moments) / self.frame.lengths[member] + fixed_end_shear,
            "moment": -end_moments[end] - fixed_end_moment,
        }

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the displacements and member forces that the outputs ask for, with a value for each run."""
        stiffnesses = self._stiffnesses(sample)
        nodal_loads, fixed_end_forces = self._assemble_loads(self.loads, sample, stiffnesses)
        displacements = self.frame.solve(stiffnesses, nodal_loads)
        results = {}
        for name, output in self.spec.outputs.items():
            nodes = self._node_numbers(output.at)
            if output.displacement:
                value = displacements[:, nodes[0], DIRECTIONS.index(output.displacement.lstrip("-"))]
                results[name] = -value if output.displacement.startswith("-") else value
            else:
                forces = self._member_forces(nodes, stiffnesses, displacements, fixed_end_forces)
                results[name] = forces[str(output.force)]
        return scaled(self.spec.outputs, results)

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """Return the outputs of one run, and their gradients by central differences.

        Differences suffice, since a stack of small frames takes hardly longer to solve than one.
        """
        used_names = {name for _, formula in formulas_in(self.spec) for name in formula.names}
        names = [name for name in sample.values if name in used_names]
        sizes = [np.size(sample.values[name]) for name in names]
        centre = np.concatenate([np.zeros(0), *(np.ravel(sample.values[name]) for name in names)])
        # An input has one column of `centre`, and a field has one for each of its variables.
        columns = {}
        for name, indices in zip(names, np.split(np.arange(len(centre)), np.cumsum(sizes)), strict=False):
            columns[name] = indices if name in sample.fields else indices[0]
        has_unit_scale = (centre == 0) | np.repeat([name in sample.fields for name in names], sizes)
        steps = _DIFFERENCE_STEP * np.where(has_unit_scale, 1, np.abs(centre))
        points = centre + np.concatenate([np.zeros((1, len(steps))), np.diag(steps), -np.diag(steps)])
        values = {name: points[:, column] for name, column in columns.items()}
        gradients = {}
        for output, results in self.solve(Sample(values, sample.fields, len(points))).items():
            forward, backward = results[1:].reshape(2, -1)
            derivatives = (forward - backward) / (2 * steps)
            gradients[output] = Gradient(sample)
            for name, column in columns.items():
                gradients[output].add_named(name, derivatives[column])
        return self.solve(sample), gradients

    # Checking and drawing

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return a caution for each node that lies on a member without being joined to it.

        Members that cross without a node, as braces do, are usual and draw no caution.
        """
        cautions = [caution for node in range(len(self.points)) for caution in self._unjoined_cautions(node)]
        return list(dict.fromkeys(cautions))

    def _unjoined_cautions(self, node: int) -> Iterator[Caution]:
        """Yield a caution for each member that this node touches without being joined to it."""
        members = np.array(self.members)
        point = self.points[node]
        starts = self.points[members[:, 0]]
        chords = self.points[members[:, 1]] - starts
        fractions = (((point - starts) * chords).sum(axis=1) / self.frame.lengths**2).clip(0, 1)
        distances = np.linalg.norm(starts + fractions[:, None] * chords - point, axis=1)
        touches = distances < _TOUCHING * self.frame.lengths
        neighbours = {other for member in self.members if node in member for other in member}
        for member, fraction in zip(members[touches].tolist(), fractions[touches], strict=True):
            nearest_end = member[round(fraction)]
            is_at_end = min(fraction, 1 - fraction) < _TOUCHING
            # A very short member may join two nodes at one place. If none does, only the first node reports them.
            if node in member or (is_at_end and (nearest_end in neighbours or nearest_end < node)):
                continue
            between = " to ".join(f"'{self.names[end]}'" for end in member)
            where = f"at node '{self.names[nearest_end]}'" if is_at_end else f"on the member from {between}"
            yield Cause.UNJOINED_MEMBERS.caution(node=self.names[node], where=where)

    def _resultant(self, nodal_loads: Array) -> Array:
        """Return the total force along x and y, and the moment about the origin, of loads shaped (nodes, 3)."""
        moment_of_forces = self.points[:, 0] @ nodal_loads[:, 1] - self.points[:, 1] @ nodal_loads[:, 0]
        return np.asarray(nodal_loads.sum(axis=0) + np.array([0, 0, moment_of_forces]))

    def sketch(self, sample: Sample) -> Sketch:
        """Return the frame with its supports, loads, displacements and resultants in one run."""
        members = np.array(self.members)
        stiffnesses = self._stiffnesses(sample)
        nodal_loads, _ = self._assemble_loads(self.loads, sample, stiffnesses)
        displacements = self.frame.solve(stiffnesses, nodal_loads)[0]
        resultants = []
        lines = {}
        for i, load in enumerate(self.loads):
            label = f"load {i + 1}"
            length = None
            if load.spec.pressure:
                loaded_members = load.targets[:, 0]
                lines[label] = self.points[members[loaded_members]]
                length = self.frame.lengths[loaded_members].sum()
            elif load.spec.moment:
                lines[label] = self.points[load.targets[:, None].repeat(2, axis=1)]
            this_load, _ = self._assemble_loads([load], sample, stiffnesses)
            resultants.append(Resultant(label, length, self._resultant(this_load[0])))
        reactions = self.frame.internal_forces(stiffnesses[0], displacements) - nodal_loads[0]
        for i, forces in enumerate(split_by_support(list(self.fixed_by_support), reactions)):
            resultants.append(Resultant(f"support {i + 1}", None, self._resultant(forces)))
        extents = [
            MaterialExtent(material=name, length=self.frame.lengths[section.members].sum())
            for name, section in zip(sorted(self.spec.sections), self.sections, strict=True)
        ]
        member_counts = [len(section.centres.points) for section in self.sections]
        outputs = self.spec.outputs
        return Sketch(
            points=self.points,
            edges=members,
            marks=support_marks(self.fixed, DIRECTIONS),
            loads=nodal_loads[0, :, :2],
            displacements=displacements[:, :2],
            totals=as_totals(("force x", "force y", "moment about (0, 0)"), resultants),
            fillings=extents,
            materials=np.repeat(np.arange(len(self.sections)), member_counts),
            lines=lines,
            outputs={name: self.points[self._node_numbers(output.at)[:1]] for name, output in outputs.items()},
        )

    def field_box(self, name: str) -> Array:
        """Return the bounding box of the nodes, or only its x range if all the nodes lie at one level."""
        box = np.array([self.points.min(axis=0), self.points.max(axis=0)]).T
        return box if box[1, 0] < box[1, 1] else box[:1]

    def cell_sizes(self, name: str) -> Array:
        """Return the largest extent of a member along x and along y."""
        return np.asarray(np.ptp(self.points[self.members], axis=1).max(axis=0))
