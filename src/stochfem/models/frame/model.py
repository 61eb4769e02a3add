"""The frame model: its runs, their gradients, its cautions and its sketch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Caution
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.base import Model, Variables
from stochfem.models.frame.analysis import LinearAnalysis
from stochfem.models.frame.cautions import frame_cautions, frame_theory_check
from stochfem.models.frame.spec import FrameSpec
from stochfem.models.protocols import ChecksTheory, HasCautions, HasDomain, HasGradients, HasRoundOff, HasSketch
from stochfem.models.sample import Gradient, Sample, Solved
from stochfem.models.sketch import MaterialExtent, Sketch
from stochfem.models.supports import Resultant, as_totals, split_by_support, support_marks
from stochfem.models.theory import TheoryCheck
from stochfem.numerics.fem.frame import DIRECTIONS

# The step of a central difference, relative to the value. It balances the truncation error against round-off.
_DIFFERENCE_STEP = 1e-5


class FrameModel(Model, HasGradients, HasCautions, ChecksTheory, HasSketch, HasDomain, HasRoundOff):
    """A plane frame or truss, which is solved for many runs at once."""

    def __init__(self, spec: FrameSpec, variables: Variables) -> None:
        self.spec = spec
        self.analysis = LinearAnalysis(spec, variables)
        self.layout = self.analysis.layout
        self.frame = self.layout.frame
        self.points = self.layout.points

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the displacements and member forces that the outputs ask for, with a value for each run."""
        return self.analysis.outputs(self.analysis.solve(sample))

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

    def round_off(self, sample: Sample) -> dict[str, float]:
        """Return for each output the size of a change that is only round-off."""
        return self.analysis.round_off(self.analysis.solve(sample))

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions on unjoined members, on the integration of formulas and on linear theory."""
        return frame_cautions(self.analysis, samples)

    def check_theory(self, sample: Sample, means: Sample, when: str) -> TheoryCheck:
        """Return what contradicts linear theory in this run: large displacements, buckling, or second order."""
        return frame_theory_check(self.analysis, sample, means, when)

    def _resultant(self, nodal_loads: Array) -> Array:
        """Return the total force along x and y, and the moment about the origin, of loads shaped (nodes, 3)."""
        moment_of_forces = self.points[:, 0] @ nodal_loads[:, 1] - self.points[:, 1] @ nodal_loads[:, 0]
        return np.asarray(nodal_loads.sum(axis=0) + np.array([0, 0, moment_of_forces]))

    def _load_resultants(self, sample: Sample) -> tuple[list[Resultant], dict[str, Array]]:
        """Return the resultant of each load in one run, and the segments on which pressures and moments act."""
        resultants = []
        lines = {}
        for i, load in enumerate(self.spec.loads):
            label = f"load {i + 1}"
            length = None
            nodal_loads = self.analysis.nodal_loads(sample, only=i)[0]
            if load.pressure:
                reactions = dict(self.analysis.members.reactions(i, sample))
                for member, forces in reactions.items():
                    nodal_loads[self.frame.members[member], :2] -= forces[:, None] * self.frame.normals[member]
                lines[label] = self.points[self.frame.members[list(reactions)]]
                length = self.frame.lengths[list(reactions)].sum()
            elif load.moment:
                lines[label] = self.points[[[node, node] for node in self.layout.node_numbers(load.at)]]
            resultants.append(Resultant(label, length, self._resultant(nodal_loads)))
        return resultants, lines

    def sketch(self, sample: Sample) -> Sketch:
        """Return the frame with its hinges, supports, loads, displacements and resultants in one run."""
        layout = self.layout
        solution = self.analysis.solve(sample)
        displacements = solution.displacements[0]
        resultants, lines = self._load_resultants(sample)
        reactions = self.frame.internal_forces(solution.stiffnesses[0], displacements) - solution.loads[0]
        for i, forces in enumerate(split_by_support(list(layout.fixed_by_support), reactions)):
            resultants.append(Resultant(f"support {i + 1}", None, self._resultant(forces)))
        section_names = sorted(self.spec.sections)
        materials = np.array([section_names.index(name) for name in layout.section_names])
        extents = [
            MaterialExtent(material=name, length=self.frame.lengths[materials == i].sum())
            for i, name in enumerate(section_names)
        ]
        outputs = self.spec.outputs
        return Sketch(
            points=self.points,
            edges=self.frame.members,
            marks=support_marks(layout.fixed, DIRECTIONS),
            hinges=layout.hinges(),
            loads=solution.loads[0, :, :2],
            displacements=displacements[:, :2],
            totals=as_totals(("force x", "force y", "moment about (0, 0)"), resultants),
            fillings=extents,
            materials=materials,
            lines=lines,
            outputs={name: self.points[layout.node_numbers(output.at)[:1]] for name, output in outputs.items()},
        )

    def field_box(self, name: str) -> Array:
        """Return the bounding box of the nodes, or only its x range if all the nodes lie at one level."""
        box = np.array([self.points.min(axis=0), self.points.max(axis=0)]).T
        return box if box[1, 0] < box[1, 1] else box[:1]

    def cell_sizes(self, name: str) -> None:
        """Return None, since a field is integrated along each member however long that is."""
