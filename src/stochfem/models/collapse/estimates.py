"""The factor of safety and the bearing pressure of a run on one mesh. These estimates are close, but are no bounds."""

from dataclasses import replace

import numpy as np
import scipy

from stochfem.core.errors import RunFailed
from stochfem.models.collapse.discretisation import Discretisation
from stochfem.models.collapse.meshes import Mesher
from stochfem.models.collapse.spec import Quantity
from stochfem.models.sample import Sample
from stochfem.numerics.limit_analysis.kinematic import KinematicProgramme
from stochfem.numerics.limit_analysis.problem import GAUSS, LimitResult, NoMechanism, Unstable
from stochfem.numerics.limit_analysis.strength_reduction import factor_of_safety
from stochfem.numerics.limit_analysis.triangles import triangle_corners

# The iteration for a factor of safety ends with a relative step below this, which leaves an error of about its square.
_TOLERANCE = 0.01
_NO_MECHANISM = {
    "safety": "nothing makes this ground fail, so its factor of safety is over 1000; check the ground, the weights and "
    "the loads, or for a footing ask for 'bearing'",
    "bearing": "the footing has no finite capacity, since the soil has nowhere to go; widen or deepen the ground, or "
    "free its boundary",
}
_UNSTABLE = (
    "the ground fails by itself, so the footing can carry nothing; check the strengths and the loads, or add an output "
    "'{value: safety}', beside which the pressure of such a run is 0"
)


class GroundFails(RunFailed):
    """A run fails because the ground under its footing fails by itself."""


class Estimator:
    """The solver of runs on one discretisation. It sets up each quantity's cone programme once.

    With a `mesher`, it instead cuts the mesh along each run's own layers, so that no cell mixes them.
    """

    def __init__(self, discretisation: Discretisation, mesher: Mesher | None = None) -> None:
        self._discretisation = discretisation
        self._mesher = mesher
        self._programmes: dict[Quantity, KinematicProgramme] = {}

    def discretisation_for(self, sample: Sample) -> Discretisation:
        """Return the discretisation on which this run is solved."""
        if self._mesher is None:
            return self._discretisation
        cut_mesh = self._mesher.cut_along_boundaries(self._discretisation.mesh, sample)
        return Discretisation(self._discretisation.spec, cut_mesh, mix_layers=False)

    def estimate(
        self, quantity: Quantity, sample: Sample, guess: float, tolerance: float = _TOLERANCE
    ) -> LimitResult | None:
        """Return one run's factor of safety or bearing pressure with its mechanism, or raise RunFailed.

        `guess` and `tolerance` start and end the iteration for a factor of safety. The result is None for a footing on
        ground that fails by itself, if the study also has a factor of safety that shows this.
        """
        if self._mesher:
            return self._estimate_on_cut_mesh(quantity, sample, guess, tolerance)
        discretisation = self._discretisation
        if quantity not in self._programmes:
            self._programmes[quantity] = KinematicProgramme(discretisation.body_for(quantity), GAUSS)
        programme = self._programmes[quantity]
        soil = discretisation.soil(sample)
        try:
            if quantity == "safety":
                return factor_of_safety(programme.reserve, soil, guess, tolerance)
            result = programme.bearing(discretisation.clear_under_footing(soil))
        except NoMechanism:
            raise RunFailed(_NO_MECHANISM[quantity]) from None
        except Unstable:
            if "safety" in discretisation.spec.quantities:
                return None
            raise GroundFails(_UNSTABLE) from None
        return replace(
            result, derivatives=result.derivatives and discretisation.clear_under_footing(result.derivatives)
        )

    def _estimate_on_cut_mesh(
        self, quantity: Quantity, sample: Sample, guess: float, tolerance: float
    ) -> LimitResult | None:
        """Return the estimate on a mesh that is cut along this run's layers, without any derivatives.

        The power of shearing is transferred to the nearest triangles of the uncut mesh, on which it is drawn.
        """
        mesh = self._discretisation.mesh
        cut = self.discretisation_for(sample)
        result = Estimator(cut).estimate(quantity, sample, guess, tolerance)
        if result is None:
            return None
        _, nearest = scipy.spatial.KDTree(triangle_corners(mesh).mean(axis=1)).query(
            triangle_corners(cut.mesh).mean(axis=1)
        )
        return replace(result, flow=np.bincount(nearest, result.flow, len(mesh.cell_boxes)), derivatives=None)
