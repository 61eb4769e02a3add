"""A problem's model as a plain function, for the analyses that search or sample it."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.models.runs import Lengths, point_ids
from stochfem.pipeline.solver import Solver


class ModelFunction:
    """The outputs as a function of standard normal variables. Its runs are stored, unless the model is cheap.

    With `gradients`, a single point is solved with its gradient, which a search is likely to want next.
    """

    def __init__(self, solver: Solver, gradients: bool) -> None:
        self._solver = solver
        self._problem = solver.problem
        self._gradients = gradients
        # The first good runs set the length of each output for all that follow.
        self._lengths: Lengths = {}

    @property
    def failure_reasons(self) -> list[str]:
        """The reason for each failed run so far."""
        return [run.reason for run in self._solver.failed_runs.values()]

    def __call__(self, u: Array) -> dict[str, Array]:
        """Return each output at the points u, which have the shape (points, variables). A failed run gives NaN."""
        joint = self._problem.joint
        model = self._problem.spec.model
        if model.traits.is_cheap:
            runs = self._solver.solve_without_storing(u, joint.physical(u, bulk=True), self._lengths)
        else:
            runs = self._solver.runs_at(u, joint.physical(u), self._gradients and len(u) == 1, self._lengths)
        self._lengths = self._lengths or runs.usual_lengths()
        return {name: runs.outputs.get(name, np.full(len(u), np.nan)) for name in model.output_names}

    def gradient(self, output: str, u: Array) -> Array | None:
        """Return an output's gradient with respect to the standard normal variables at one point u, or None.

        There is none if the run fails, or if the model gives no finite gradient.
        """
        x = self._problem.joint.physical(u[None])
        if self._problem.spec.model.traits.is_cheap:
            try:
                _, gradients = self._problem.solve_with_gradients(self._problem.sample(x))
            except RunFailed:
                return None
            gradient = gradients[output][None]
        else:
            run = self._solver.runs_at(u[None], x, gradients=True, lengths=self._lengths)
            if run.failures:
                return None
            store = self._solver.gradients
            gradient = store.runs.outputs[output][store.rows(point_ids(u[None]))]
        if not np.isfinite(gradient).all():
            return None
        return np.asarray(self._problem.joint.gradients_by_normal(x, gradient)[0])
