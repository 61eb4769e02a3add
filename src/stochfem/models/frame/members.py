"""The stiffnesses of a frame's members and the fixed-end forces of their pressures, for many runs at once."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.errors import within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.base import Variables
from stochfem.models.frame.layout import Layout
from stochfem.models.frame.spec import FrameSpec
from stochfem.models.frame.varying import Pressure, Quadrature, VaryingMember, rigidities
from stochfem.models.sample import EvaluationPoints, Sample
from stochfem.numerics.fem.flexibility import MemberIntegrals, MemberValues, clamped_reactions, integrate_member
from stochfem.numerics.fem.panels import Panels, even_edges


class FixedEndForces(NamedTuple):
    """The forces and the hogging moments at the ends of a member under pressure. Both are shaped (2 ends, runs)."""

    forces: Array
    moments: Array


class Members:
    """The members of a frame with their sections and pressures.

    A member along which nothing varies has closed forms, and its formulas are evaluated at its centre.
    """

    def __init__(self, spec: FrameSpec, layout: Layout, variables: Variables) -> None:
        self._spec = spec
        self._frame = layout.frame
        self.pressures: list[list[Pressure]] = [[] for _ in layout.members]
        for i, load in enumerate(spec.loads):
            if load.pressure:
                with within("loads", i, "at"):
                    for pair in pairwise(layout.node_numbers(load.at)):
                        member, sign = layout.find_member(*pair)
                        self.pressures[member].append(Pressure(i, load.pressure, sign))

        ends = layout.points[self._frame.members]
        self.varying: dict[int, VaryingMember] = {}
        # The numbers of each section's uniform members.
        uniform: dict[str, list[int]] = {}
        for member, (name, pressures) in enumerate(zip(layout.section_names, self.pressures, strict=True)):
            section = spec.sections[name]
            formulas = [formula for _, formula in formulas_in(section)] + [part.formula for part in pressures]
            changing_axes = [axis for axis, start, end in zip(AXES, *ends[member], strict=False) if start != end]
            coordinates = [axis for axis in changing_axes if axis not in variables.input_names]
            if any(name in coordinates or name in variables.field_axes for part in formulas for name in part.names):
                fields = list(variables.field_axes)
                self.varying[member] = VaryingMember(ends[member], section, pressures, coordinates, fields)
            else:
                uniform.setdefault(name, []).append(member)
        self._centres = ends.mean(axis=1)
        self._uniform = {name: (rows, EvaluationPoints(self._centres[rows])) for name, rows in uniform.items()}

    def _uniform_rigidities(self, sample: Sample) -> Array:
        """Return EA, EI and G As, shaped (3, runs, members). A member that is not uniform gets no EA or EI."""
        values = np.zeros((3, sample.runs or 1, len(self._centres)))
        values[2] = np.inf
        for name, (members, centres) in self._uniform.items():
            evaluate: Callable[[Formula], Any] = partial(centres, sample=sample)
            for i, rigidity in enumerate(rigidities(self._spec.sections[name], evaluate, sample)):
                values[i][:, members] = rigidity
        return values

    def _uniform_pressure(self, member: int, pressures: Sequence[Pressure], sample: Sample) -> Array:
        """Return the sum of these pressures on a uniform member in each run."""
        centre = EvaluationPoints(self._centres[[member]])
        total = np.zeros(sample.runs or 1)
        for pressure in pressures:
            total += pressure.sign * np.ravel(centre(pressure.formula, sample))
        return total

    def in_runs(self, sample: Sample, quadrature: Quadrature) -> tuple[Array, dict[int, FixedEndForces]]:
        """Return the stiffnesses, shaped (runs, members, 4), and the fixed-end forces of each loaded member."""
        frame = self._frame
        stiffnesses = frame.stiffnesses(*self._uniform_rigidities(sample))
        fixed_end_forces = {}
        for member, (pressures, length) in enumerate(zip(self.pressures, frame.lengths, strict=True)):
            is_hinged = frame.released[member].any()
            if member in self.varying:
                stiffnesses[:, member], reactions, moments = self.varying[member].integrals(sample, quadrature)
            elif pressures or is_hinged:
                reactions = np.tile(self._uniform_pressure(member, pressures, sample) * length / 2, (2, 1))
                moments = reactions * length / 6 * frame.bends[member]
            if is_hinged:
                stiffnesses[:, member], moments = frame.release(member, stiffnesses[:, member], moments)
            if pressures:
                fixed_end_forces[member] = FixedEndForces(clamped_reactions(reactions, moments, length), moments)
        return stiffnesses, fixed_end_forces

    def reactions(self, load: int, sample: Sample) -> Iterator[tuple[int, Array]]:
        """Yield each member under one load's pressure, with its two simply supported reactions in a single run."""
        for member, all_pressures in enumerate(self.pressures):
            pressures = [pressure for pressure in all_pressures if pressure.load == load]
            if pressures and member in self.varying:
                yield member, self.varying[member].integrals(sample, load=load).reactions[:, 0]
            elif pressures:
                total = self._uniform_pressure(member, pressures, sample) * self._frame.lengths[member]
                yield member, np.repeat(total / 2, 2)

    def pieces(self, sample: Sample, counts: Array) -> MemberIntegrals:
        """Return a row of integrals for each piece, when the members are divided into so many, in a single run."""
        uniform = self._uniform_rigidities(sample)[:, 0]
        flexibilities = 1 / np.where(uniform > 0, uniform, np.inf)
        panel = Panels.between(even_edges(1))
        parts: list[MemberIntegrals] = []
        for member, count in enumerate(counts.tolist()):
            if member in self.varying:
                parts += self.varying[member].pieces(sample, count)
                continue
            constants = [*flexibilities[:, member], self._uniform_pressure(member, self.pressures[member], sample)]
            values = MemberValues(*(np.full(panel.positions.shape, constant) for constant in constants))
            parts.append(integrate_member(self._frame.lengths[member] / count, panel, values, count))
        return MemberIntegrals.joined(parts)
