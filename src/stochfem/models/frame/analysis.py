"""The linear analysis of a frame for many runs at once, and the outputs that are read from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import within
from stochfem.models.base import Variables, scaled
from stochfem.models.frame.layout import Layout
from stochfem.models.frame.members import FixedEndForces, Members
from stochfem.models.frame.spec import FrameSpec
from stochfem.models.frame.varying import USUAL, Quadrature
from stochfem.models.sample import EvaluationPoints, Sample
from stochfem.numerics.fem.frame import DIRECTIONS
from stochfem.numerics.fem.second_order import Response

# The forces at the end of a member, in the order of `Response.end_forces`.
_FORCES = ("axial", "shear", "moment")
# An output that is zero in theory is computed to within this share of the largest load or displacement.
_ROUND_OFF = 1e-11


class Solution(NamedTuple):
    """The state of a frame in each of some runs."""

    stiffnesses: Array
    """The four stiffnesses of each member, shaped (runs, members, 4)."""
    fixed_end_forces: dict[int, FixedEndForces]
    loads: Array
    """The loads at the nodes and the equivalents there of the pressures, shaped (runs, nodes, 3)."""
    displacements: Array
    """The displacements and the rotation of each node, shaped (runs, nodes, 3)."""


class _OutputPlace(NamedTuple):
    """The entry of a `Response` that an output reads, with the sign that the output gives it."""

    is_force: bool
    entry: tuple[int, ...]
    sign: int


class LinearAnalysis:
    """A frame with its loads and outputs, ready to be solved."""

    def __init__(self, spec: FrameSpec, variables: Variables) -> None:
        self.spec = spec
        self.layout = Layout(spec)
        self.frame = self.layout.frame
        self.members = Members(spec, self.layout, variables)
        # The nodes of each force or moment and their coordinates, by the number of the load.
        self._loaded_nodes = {}
        for i, load in enumerate(spec.loads):
            with within("loads", i, "at"):
                nodes = self.layout.node_numbers(load.at)
                if load.moment:
                    self.layout.require_rotations(nodes, "the node takes no moment")
            if not load.pressure:
                self._loaded_nodes[i] = (nodes, EvaluationPoints(self.layout.points[nodes]))
        self._places = {}
        for name in spec.outputs:
            with within("outputs", name, "at"):
                self._places[name] = self._place_output(name)

    def _place_output(self, name: str) -> _OutputPlace:
        """Return where an output is read, or raise an InputError if the frame lacks its node, member or rotation."""
        output = self.spec.outputs[name]
        nodes = self.layout.node_numbers(output.at)
        if output.force:
            member, direction = self.layout.find_member(*nodes)
            end = 0 if direction == 1 else 1
            # A sagging moment acts clockwise on the end at which one starts.
            sign = -1 if output.force == "moment" else 1
            return _OutputPlace(True, (member, end, _FORCES.index(output.force)), sign)
        displacement = str(output.displacement)
        if "rotation" in displacement:
            self.layout.require_rotations(nodes, "the node has no rotation")
        sign = -1 if displacement.startswith("-") else 1
        return _OutputPlace(False, (nodes[0], DIRECTIONS.index(displacement.lstrip("-"))), sign)

    def nodal_loads(self, sample: Sample, only: int | None = None) -> Array:
        """Return the forces and moments at the nodes, shaped (runs, nodes, 3), of all loads or of `only` one."""
        loads = np.zeros((sample.runs or 1, len(self.layout.points), 3))
        for i, (nodes, points) in self._loaded_nodes.items():
            load = self.spec.loads[i]
            force_x, force_y = load.force or (None, None)
            for direction, formula in enumerate([force_x, force_y, load.moment]):
                if formula and only in (None, i):
                    loads[:, nodes, direction] += points(formula, sample)
        return loads

    def solve(self, sample: Sample, quadrature: Quadrature = USUAL) -> Solution:
        """Return the state of the frame in each run of a sample."""
        stiffnesses, fixed_end_forces = self.members.in_runs(sample, quadrature)
        loads = self.nodal_loads(sample)
        for member, (forces, moments) in fixed_end_forces.items():
            for node, force, moment, sign in zip(self.layout.members[member], forces, moments, (-1, 1), strict=True):
                loads[:, node, :2] -= force[:, None] * self.frame.normals[member]
                loads[:, node, 2] += sign * moment
        return Solution(stiffnesses, fixed_end_forces, loads, self.frame.solve(stiffnesses, loads))

    def _end_forces(self, solution: Solution, member: int, end: int) -> list[Array]:
        """Return the tension, the shear and the anticlockwise moment at one end of a member, for each run."""
        tension, *moments = self.frame.end_forces(member, solution.stiffnesses, solution.displacements)
        shear = sum(moments) / self.frame.lengths[member]
        if member not in solution.fixed_end_forces:
            return [tension, shear, moments[end]]
        sign = 1 - 2 * end
        fixed = solution.fixed_end_forces[member]
        return [tension, shear + sign * fixed.forces[end], moments[end] + sign * fixed.moments[end]]

    def outputs(self, solution: Solution) -> Mapping[str, Any]:
        """Return the displacements and member forces that the outputs ask for, with a value for each run."""
        results = {}
        for name, (is_force, entry, sign) in self._places.items():
            if is_force:
                member, end, force = entry
                results[name] = sign * self._end_forces(solution, member, end)[force]
            else:
                results[name] = sign * solution.displacements[:, entry[0], entry[1]]
        return scaled(self.spec.outputs, results)

    def read(self, response: Response) -> Mapping[str, Any]:
        """Return the value that each output has in a response."""
        results = {}
        for name, (is_force, entry, sign) in self._places.items():
            results[name] = sign * (response.end_forces if is_force else response.displacements)[entry]
        return scaled(self.spec.outputs, results)

    def round_off(self, solution: Solution) -> dict[str, float]:
        """Return for each output the size of a change that is only round-off."""
        length = self.frame.lengths.max()
        lever_arms = np.array([1, 1, length])
        displacement = np.abs(solution.displacements * lever_arms).max()
        force = np.abs(solution.loads / lever_arms).max()
        displacements = np.broadcast_to(displacement / lever_arms, self.frame.free.shape)
        end_forces = np.broadcast_to(force * lever_arms, (len(self.frame.lengths), 2, 3))
        sizes = self.read(Response(displacements, end_forces))
        return {name: _ROUND_OFF * abs(float(size)) for name, size in sizes.items()}
