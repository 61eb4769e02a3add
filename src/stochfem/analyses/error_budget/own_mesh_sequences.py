"""The error budget's runs of a user's model on a mesh, whose maps have another length on each level."""

from itertools import pairwise

import numpy as np

from stochfem.analyses.context import UNCHANGED_MODEL, ModelVariant
from stochfem.analyses.error_budget.map_transfer import Transfer, map_transfer
from stochfem.analyses.error_budget.own_mesh_convergence import extrapolate_own_mesh, with_singular_places
from stochfem.analyses.error_budget.own_mesh_schedule import MERGED_CELLS
from stochfem.analyses.error_budget.records import MeshChanges
from stochfem.analyses.error_budget.runs import BudgetRuns
from stochfem.analyses.error_budget.schedule import Schedule
from stochfem.analyses.error_budget.sequences import RefinementSequences, drop_failed_runs, is_fair_sample
from stochfem.core.arrays import Array
from stochfem.models.protocols import locations_of, takes_own_mesh
from stochfem.models.runs import Runs


class OwnMeshSequences(RefinementSequences):
    """The runs and the pairs of a user's model on a mesh, with each map taken to the study's own nodes or cells."""

    def __init__(self, solver: BudgetRuns, schedule: Schedule) -> None:
        super().__init__(solver, schedule)
        context = solver.context
        self.maps = locations_of(context.problem.model)
        self._transfers: dict[tuple[ModelVariant, str], Transfer | None] = {}
        for level in self._runs:
            locations = locations_of(context.variant(level).model) if self.maps else {}
            for name, location in locations.items():
                if name in self.maps:
                    self._transfers[level, name] = map_transfer(self.maps[name], location)
            context.release(level)

    def _output_values(self, runs: Runs, level: ModelVariant, name: str) -> Array:
        """Return an output's values at the study's own nodes or cells, with NaN where a run has none."""
        transfer = self._transfers.get((level, name))
        if transfer is None or not runs.good.any():
            return super()._output_values(runs, level, name)
        own = self._solver.base if runs is self._runs[level] else self._pairs[UNCHANGED_MODEL]
        own_values = super()._output_values(own, UNCHANGED_MODEL, name)
        return transfer(runs.outputs[name], own_values[: len(runs)])

    def _chain(self, values: dict[ModelVariant, Array]) -> tuple[list[Array], int]:
        """Return the refinement sequence of those levels on which enough runs succeeded, and the study's place in it.

        `values` holds the runs of every level. The sequence has only the study's own if there is no such level.
        """
        own = values[UNCHANGED_MODEL]
        finer = [values[level] for level in self._runs if level != MERGED_CELLS]
        coarser = [values[MERGED_CELLS]] if MERGED_CELLS in values else []
        for before, after in ((coarser, finer), ([], finer), (coarser, [])):
            neighbours = [*before, *after[:1]]
            solved = drop_failed_runs([own, *before, *after])
            if neighbours and len(solved) > len(neighbours):
                runs = len(solved[len(neighbours)])
                if is_fair_sample(runs, min(map(len, neighbours))):
                    return ([solved[1][:runs], solved[0][:runs], *solved[2:]], 1) if before else (solved, 0)
        return [own], 0

    def _extremes(self, name: str) -> tuple[list[Array], int]:
        """Return the refinement sequence of a map's least and largest value, and the place of the study's own mesh."""
        extremes = {}
        for level, runs in {UNCHANGED_MODEL: self._solver.base, **self._runs}.items():
            values = runs.outputs.get(name, np.full((len(runs), 1), np.nan))
            extremes[level] = np.column_stack([values.min(axis=1), values.max(axis=1)])
        return self._chain(extremes)

    def extreme_changes(self, name: str) -> MeshChanges | None:
        """Return how an infinitely fine mesh would change the least and the largest value of a map, if that shows."""
        sequence, own = self._extremes(name)
        return extrapolate_own_mesh(sequence, own, is_map=False) if len(sequence) > 1 else None

    def _with_singular_peak(self, changes: MeshChanges, name: str) -> MeshChanges:
        """Return the changes of a map over cells, with one cell as divergent if the map's peak has no limit.

        The mean over a cell has a limit even at a singular corner, but the peak among ever smaller cells grows. That
        happens in a cell which is both large and changed much.
        """
        peaks = [np.abs(extremes).max(axis=1, keepdims=True) for extremes in self._extremes(name)[0]]
        if len(peaks) < 2 or not extrapolate_own_mesh(peaks, 0, is_map=False).divergent.any():
            return changes
        if any(fine.mean() <= coarse[: len(fine)].mean() for coarse, fine in pairwise(peaks)):
            return changes
        divergent = changes.divergent.copy()
        divergent[np.abs((changes.base + changes.changes[0]) * changes.changes[0]).mean(axis=0).argmax()] = 1
        return changes.replaced(divergent=divergent)

    def mesh_changes(self, name: str) -> MeshChanges | None:
        """Return how an infinitely fine mesh would change an output's runs, or None if the runs cannot show it."""
        location = self.maps.get(name)
        if location is None and not takes_own_mesh(self._solver.context.spec):
            return super().mesh_changes(name)
        sequence, own = self._sequence_around_own(name)
        # Even exact elements differ by round-off, so an output that repeats every digit is not computed on the mesh.
        if len(sequence) < 2 or _repeats_every_digit(sequence):
            return None
        changes = extrapolate_own_mesh(sequence, own, is_map=location is not None)
        if location is None:
            return changes
        if location.on == "cells":
            changes = self._with_singular_peak(changes, name)
        return with_singular_places(changes, location.component_points, location.on)

    def _sequence_around_own(self, name: str) -> tuple[list[Array], int]:
        """Return an output's refinement sequence, and the place of the study's own mesh in it."""
        return self._chain({level: self._values_on_level(level, name) for level in (UNCHANGED_MODEL, *self._runs)})

    def finer_models_change_nothing(self) -> bool:
        """Return whether runs on other meshes succeeded, and all gave exactly the outputs of the study's own."""
        sequences = [self._sequence_around_own(name)[0] for name in self._solver.base.outputs]
        compared = [sequence for sequence in sequences if len(sequence) > 1]
        return bool(compared) and all(map(_repeats_every_digit, compared))

    def _unmatched_outputs(self) -> list[str]:
        """Return a sentence for each output whose values on another mesh cannot be paired with the study's own."""
        if not self._schedule.halves_own_mesh:
            return super()._unmatched_outputs()
        return [
            f"{name} has another number of values on each mesh, so its mesh error is not measured; list it under "
            "'maps' if it has a value for each node or cell, and otherwise give it at fixed places"
            for name in self._solver.base.outputs
            if name not in self.maps
            and any(
                runs.good.any() and np.isnan(self._output_values(runs, level, name)).all()
                for level, runs in self._runs.items()
            )
        ]


def _repeats_every_digit(sequence: list[Array]) -> bool:
    """Return whether all the levels of a refinement sequence have exactly the same values."""
    return all(np.array_equal(values, sequence[0][: len(values)]) for values in sequence[1:])
