"""A collapse model: one mesh for all the runs, and a few cone programmes for each run."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import scipy

from stochfem.core.activity import activity
from stochfem.core.arrays import Array, grid_points
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.models.base import Variables, scaled
from stochfem.models.collapse.assumptions import AssumptionChecks
from stochfem.models.collapse.bounds import BoundedRun, Side, find_strict_bounds
from stochfem.models.collapse.cautions import dry_ground_cautions, unit_cautions
from stochfem.models.collapse.discretisation import Discretisation
from stochfem.models.collapse.estimates import Estimator
from stochfem.models.collapse.meshes import Mesher
from stochfem.models.collapse.spec import MAX_REFINED_TRIANGLES, CollapseSpec, Quantity, relative_work
from stochfem.models.meshed_model import MeshedModel
from stochfem.models.places import Place
from stochfem.models.protocols import Effort, HasBounds, NeedsPreparation
from stochfem.models.sample import Gradient, Sample, Solved
from stochfem.models.sketch import Mechanism, Sketch, StrictBounds
from stochfem.models.supports import support_marks
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.limit_analysis.problem import LimitResult
from stochfem.numerics.limit_analysis.triangles import refine_adaptively, triangle_mesh

# A ground's mesh is adapted to its mechanisms in so many rounds, each at the means and with so many random runs.
_ROUNDS = 5
_DRAWS_PER_ROUND = 3
# The adapted mesh has at least this many times the cells of the first, even if the study asks for fewer.
_LEAST_GROWTH = 1.5
# The tolerances on the factor of safety in trial runs. The run at the means gives the guess for all the later runs,
# while a random one needs only to show where the soil fails.
_TOLERANCE_AT_MEANS = 0.05
_TOLERANCE_OF_DRAWS = 0.2
# If mixing layers in a cell changes a result by more than this share, each run gets edges along its own layers.
_LARGEST_MIXING_ERROR = 0.025
# The soil at a side takes part in a mechanism if it moves at more than this share of the mechanism's typical speed.
_MOVING = 0.05
# A mechanism is drawn with about so many arrows.
_ARROWS = 200

# The solution for each quantity in one run. It is None for a footing on ground that fails by itself.
_Solutions = dict[Quantity, LimitResult | None]


class CollapseModel(MeshedModel, NeedsPreparation, HasBounds):
    """The collapse of a Mohr-Coulomb soil. It has a coarse mesh until a sample brings the result of `prepare`."""

    spec: CollapseSpec
    draws = _ROUNDS * _DRAWS_PER_ROUND

    def __init__(self, spec: CollapseSpec, variables: Variables) -> None:
        self._mesher = Mesher(spec, variables)
        super().__init__(spec, self._mesher.base_mesh)
        if self.analysis != "strain":
            raise InputError("a collapse model is in plane strain; change the type of the file's elements", "mesh")
        for i, support in enumerate(spec.supports):
            with within("supports", i, "at"):
                self._check_on_boundary(support.at, f"support {i + 1}")
        for i, load in enumerate(spec.loads):
            with within("loads", i, "at"):
                self._check_on_boundary(load.at, f"load {i + 1}")
        self._first_mesh = self._mesher.first_mesh()
        self._use_mesh(self._first_mesh)
        self._is_prepared = False
        self._safety_guess = 1.0
        self._cuts_each_run = False
        self._cached_at_means: _Solutions = {}

    def _check_on_boundary(self, place: Place, label: str) -> None:
        """Raise an InputError if a place is a point or an inner line, and record a caution if it is partly inside."""
        if not place.boundary_rule(self.mesh).size and len(place.nodes_or_empty(self.mesh)):
            raise InputError("soil flows past a point or an inner line; name a stretch of the boundary")
        if place.group in self.mesh.groups:
            self.caution_if_partly_inside(place, label)

    def _use_mesh(self, mesh: Mesh) -> None:
        """Make this the mesh on which the model is solved and drawn."""
        self.mesh = mesh
        self._discretisation = Discretisation(self.spec, mesh)
        self._material_points = self._discretisation
        self.zoning = self._discretisation.zoning

    # Preparing

    def prepare(self, means: Sample, draws: Sequence[Sample]) -> dict[str, Array]:
        """Return what all the runs share, as found by trial runs at the means and at the random `draws`.

        'points' and 'triangles' are a ground's adapted mesh, and 'safety' is the first guess at a factor of safety.
        'cuts' is present if each run must cut the mesh along its own layers.
        """
        mesh = self._first_mesh
        prepared = {}
        has_random_layers = self._mesher.has_random_layers
        if self._mesher.ground:
            mesh = self._adapted_mesh(means, draws)
            prepared = {"points": mesh.points, "triangles": mesh.cells["triangle"]}
        elif "safety" in self.spec.quantities:
            self._trial_runs(mesh, [means], cut_layers=has_random_layers)
        if has_random_layers and self._mixing_changes_results(mesh, [means, *draws[:_DRAWS_PER_ROUND]]):
            prepared["cuts"] = np.ones(1)
        return prepared | {"safety": np.array([self._safety_guess])}

    def _adapted_mesh(self, means: Sample, draws: Sequence[Sample]) -> Mesh:
        """Return the ground's mesh with its cells divided, in several rounds, where the soil fails in trial runs."""
        mesh = self._first_mesh
        first_cells = len(mesh.cell_boxes)
        final_cells = max(self.spec.mesh.cells, _LEAST_GROWTH * first_cells)
        for k, target_cells in enumerate(np.geomspace(first_cells, final_cells, _ROUNDS + 1)[1:]):
            with activity(f"adapting the mesh (round {k + 1} of {_ROUNDS})"):
                solutions = self._trial_runs(mesh, [means, *draws[k::_ROUNDS]], self._mesher.has_random_layers)
            power = np.full(len(mesh.cell_boxes), 1e-12)
            for solution in solutions:
                if solution:
                    power = power + solution.flow
            mesh = self._mesher.add_fans(refine_adaptively(mesh, power, target_cells))
        return mesh

    def _trial_runs(self, mesh: Mesh, samples: Sequence[Sample], cut_layers: bool) -> list[LimitResult | None]:
        """Return a rough solution for each sample and quantity on this mesh, or None where there is none.

        The first sample is that of the means, and its factor of safety becomes the guess for later runs.
        """
        estimator = Estimator(Discretisation(self.spec, mesh), self._mesher if cut_layers else None)
        solutions = []
        for sample, quantity in product(samples, self.spec.quantities):
            is_at_means = sample is samples[0]
            tolerance = _TOLERANCE_AT_MEANS if is_at_means else _TOLERANCE_OF_DRAWS
            solution = None
            with suppress(RunFailed):
                solution = estimator.estimate(quantity, sample, self._safety_guess, tolerance)
            if solution and is_at_means and quantity == "safety":
                self._safety_guess = solution.value
            solutions.append(solution)
        return solutions

    def _mixing_changes_results(self, mesh: Mesh, samples: Sequence[Sample]) -> bool:
        """Return whether trial runs that mix the layers in a cell differ much from those that cut the mesh along them.

        They do where a mean strength loses a thin, weak layer.
        """
        with activity("testing whether the mesh must follow each run's layers"):
            when_cut = self._trial_runs(mesh, samples, cut_layers=True)
            when_mixed = self._trial_runs(mesh, samples, cut_layers=False)
        return any(
            abs(mixed.value - cut.value) > _LARGEST_MIXING_ERROR * cut.value
            for cut, mixed in zip(when_cut, when_mixed, strict=True)
            if cut and mixed
        )

    def _load_preparation(self, sample: Sample) -> None:
        """Adopt the mesh and the settings that `prepare` found and that the sample carries, on the first call only."""
        if self._is_prepared:
            return
        prepared = sample.prepared()
        self._is_prepared = True
        self._safety_guess = float(prepared.get("safety", [1])[0])
        self._cuts_each_run = "cuts" in prepared
        if self._mesher.ground:
            mesh = triangle_mesh(prepared["points"], prepared["triangles"]) if prepared else self._first_mesh
            self._use_mesh(self._mesher.apply_refine(mesh))

    def mesh_of_run(self, sample: Sample) -> Mesh:
        """Return the prepared mesh of triangles that all the runs share."""
        self._load_preparation(sample)
        return self.mesh

    # Solving

    @cached_property
    def _estimator(self) -> Estimator:
        """The solver of runs on the prepared mesh, for use after `_load_preparation`."""
        return Estimator(self._discretisation, self._mesher if self._cuts_each_run else None)

    def _solve_quantities(self, sample: Sample) -> _Solutions:
        """Return the solution for each quantity in one run, and store its mechanisms through `sample.keep`."""
        self._load_preparation(sample)
        solutions = {
            quantity: self._estimator.estimate(quantity, sample, self._safety_guess)
            for quantity in self.spec.quantities
        }
        traces: dict[str, Array] = {}
        for mechanism in self._mechanisms(solutions):
            traces |= mechanism.trace()
        sample.keep(traces)
        return solutions

    def _solutions_at_means(self, means: Sample) -> _Solutions:
        """Return the solution for each quantity at the means, which is computed only once."""
        if not self._cached_at_means:
            self._cached_at_means = self._solve_quantities(means)
        return self._cached_at_means

    def _outputs(self, solutions: _Solutions) -> Mapping[str, Any]:
        """Return the scaled outputs of a run. A footing on ground that fails by itself bears 0."""
        values = {quantity: solution.value if solution else 0.0 for quantity, solution in solutions.items()}
        return scaled(self.spec.outputs, {name: values[output.value] for name, output in self.spec.outputs.items()})

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the factor of safety and the bearing pressure that the outputs ask for, in one run."""
        return self._outputs(self._solve_quantities(sample))

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """Return the outputs of one run and their gradients. There are none if each run cuts the mesh anew."""
        solutions = self._solve_quantities(sample)
        if self._cuts_each_run:
            return self._outputs(solutions), {}
        gradients = {}
        for name, output in self.spec.outputs.items():
            gradients[name] = Gradient(sample, output.scale)
            solution = solutions[output.value]
            if solution and solution.derivatives:
                self._discretisation.add_gradient(gradients[name], sample, solution.derivatives)
        return self._outputs(solutions), gradients

    def strict_bounds(self, sample: Sample) -> dict[str, StrictBounds]:
        """Return each output at the means, which the sample must hold, with a strict lower and upper bound on it."""
        solutions = self._solutions_at_means(sample)
        values = self._outputs(solutions)
        first_meshes: dict[Side, Mesh] = {"lower": self._first_mesh, "upper": self.mesh}
        bounds = {}
        for quantity, solution in solutions.items():
            ends: tuple[float | None, float | None] = (0.0, 0.0)
            if solution:
                run = BoundedRun(self.spec, self._mesher, quantity, sample)
                ends = find_strict_bounds(run, first_meshes, solution.value)
            for name, output in self.spec.outputs.items():
                if output.value == quantity:
                    scaled_ends = [output.scale * end if end else end for end in ends]
                    lower, upper = scaled_ends if output.scale > 0 else scaled_ends[::-1]
                    bounds[name] = StrictBounds(lower=lower, upper=upper, value=values[name])
        return bounds

    # Mechanisms

    @cached_property
    def _arrow_nodes(self) -> Array:
        """The nodes at which a mechanism's velocities are drawn, spread evenly over the part with most of the cells."""
        centres = self.mesh.cell_boxes.mean(axis=-1)
        low, high = np.quantile(centres, [0.01, 0.99], axis=0)
        spacing = np.sqrt(np.prod(high - low) / _ARROWS)
        grid = grid_points([np.arange(low[axis], high[axis] + spacing / 2, spacing) for axis in (0, 1)])
        distances, nodes = scipy.spatial.KDTree(self.mesh.points).query(grid)
        return np.unique(np.asarray(nodes)[np.asarray(distances) < spacing / 2])

    @cached_property
    def _side_nodes(self) -> Array:
        """The nodes on the mesh's left and right side, where those cut off a ground or are fixed along x.

        A side that the footing touches is a line of symmetry, and is left out.
        """
        mesh = self.mesh
        body = self._discretisation.body
        x = mesh.points[mesh.boundary, 0]
        may_be_side = ~mesh.among(mesh.boundary, mesh.groups["top"].facets) if self._mesher.ground else body.fixed[:, 0]
        is_side = np.zeros(len(mesh.boundary), dtype=bool)
        for end in mesh.box[0]:
            is_at_end = np.abs(x - end) <= mesh.tolerance
            if not is_at_end[body.footing].any():
                is_side |= is_at_end.all(axis=1) & may_be_side
        return np.unique(mesh.boundary[is_side])

    def _mechanisms(self, solutions: _Solutions) -> Iterator[Mechanism]:
        """Yield the collapse mechanism of each quantity in a run, under the name of that quantity's first output."""
        for quantity, solution in solutions.items():
            name = next(name for name, output in self.spec.outputs.items() if output.value == quantity)
            if solution is None or solution.velocities is None:
                yield Mechanism.zero(name, len(self.mesh.cell_boxes), len(self._arrow_nodes))
                continue
            speeds = np.linalg.norm(solution.velocities, axis=1)
            # The typical speed is the mean of the triangles' speeds, weighted by their power of shearing.
            typical_speed = solution.flow @ speeds[self.mesh.cells["triangle"]].max(axis=1) or 1
            yield Mechanism(
                output=name,
                value=solution.value,
                scale=self.spec.outputs[name].scale,
                flow=solution.flow,
                velocities=solution.velocities[self._arrow_nodes] / typical_speed,
                at_side=solution.value > 0 and speeds[self._side_nodes].max(initial=0) > _MOVING * typical_speed,
            )

    # Describing the model

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions of any mesh, and those on units, unused keys, a too narrow mesh and the assumptions."""
        means = samples[0]
        self._load_preparation(means)
        cautions = super().cautions(samples)
        if self.spec.footing and "bearing" not in self.spec.quantities:
            cautions.append(Cause.IDLE_FOOTING.caution())
        discretisation = self._discretisation
        with suppress(RunFailed):
            cautions += [*unit_cautions(discretisation, means), *dry_ground_cautions(discretisation, samples)]
            solutions = self._solutions_at_means(means)
            for mechanism in self._mechanisms(solutions):
                if mechanism.at_side:
                    name = mechanism.output
                    cautions.append(Cause.MECHANISM_AT_SIDE.caution(name, name=name, when="at the means"))
            at_means = self._estimator.discretisation_for(means)
            cautions += AssumptionChecks(at_means, self._mesher, means, solutions).cautions()
        return cautions

    def is_sure_to_converge(self, output: str, sample: Sample) -> bool:
        """Return True, since a collapse load has a limit as the cells shrink."""
        return True

    def cell_sizes(self, name: str) -> Array:
        """Return half the size of the largest cells that use a field, or zeros for a ground.

        A ground's large cells lie where nothing fails, so they set no limit on the fields that it can follow.
        """
        return np.zeros(2) if self._mesher.ground else super().cell_sizes(name) / 2

    def effort(self, refinements: int = 0, quadratic: bool = False) -> Effort | None:
        """Return the estimated work with these refinements, or None for too many triangles or for `quadratic`."""
        cells = self._mesher.final_cells * 4**refinements
        if quadratic or (refinements and cells > MAX_REFINED_TRIANGLES):
            return None
        solves = sum(map(self.spec.programmes, self.spec.quantities))
        return Effort(setup=5e-5 * cells, run=0.6 * solves * relative_work(cells), points=3 * cells)

    def sketch(self, sample: Sample) -> Sketch:
        """Return the mesh with its supports, loads, footing and water, and the collapse mechanisms at the means."""
        self._load_preparation(sample)
        mesh = self.mesh
        body = self._discretisation.body
        for i, load in enumerate(self._discretisation.loads):
            self.sketch_lines[f"load {i + 1}"] = mesh.points[mesh.boundary[load.edges]]
        if self.spec.footing:
            self.sketch_lines["footing"] = mesh.points[mesh.boundary[body.footing]]
        fixed_nodes = np.zeros(mesh.points.shape, dtype=bool)
        for axis in (0, 1):
            fixed_nodes[mesh.boundary[body.fixed[:, axis]], axis] = True
        return self.geometry_sketch(sample).replaced(
            marks=support_marks(fixed_nodes, "xy"),
            water=self._discretisation.water_line(sample),
            arrows=self._arrow_nodes,
            mechanisms=list(self._mechanisms(self._solutions_at_means(sample))),
        )
