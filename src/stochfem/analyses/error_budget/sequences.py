"""The error budget's runs, arranged as refinement sequences and turned into the changes that each source makes."""

import numpy as np

from stochfem.analyses.context import UNCHANGED_MODEL, ModelVariant
from stochfem.analyses.error_budget.convergence import extrapolate
from stochfem.analyses.error_budget.costs import has_fields_on_points
from stochfem.analyses.error_budget.records import MeshChanges, RunChanges
from stochfem.analyses.error_budget.runs import BudgetRuns
from stochfem.analyses.error_budget.schedule import FEWEST_RUNS, Comparison, Schedule
from stochfem.analyses.error_budget.solid_convergence import extrapolate_solid
from stochfem.analyses.error_budget.truncation import field_changes
from stochfem.core.arrays import Array
from stochfem.models.protocols import Refinable
from stochfem.models.runs import Runs

# If a smaller share of the runs succeed, they are no fair sample.
_LEAST_SHARE_SOLVED = 0.9
_NO_COMPARISON = (
    "no other mesh could be built and held in memory for comparison, so the mesh error is not measured; it can be for "
    "a coarser mesh with 'refine: 1' or with quadratic elements, if its supports and outputs lie at corners of cells"
)


def is_fair_sample(solved: int, attempted: int) -> bool:
    """Return whether enough runs have succeeded, in number and as a share, to measure a source of error."""
    return solved >= max(FEWEST_RUNS, _LEAST_SHARE_SOLVED * attempted)


def drop_failed_runs(sequence: list[Array]) -> list[Array]:
    """Return a refinement sequence in which each point is kept only up to the level before its first failure.

    The points that get the furthest come first, so that each level has the first points of the one before.
    """
    levels_solved = np.zeros(len(sequence[0]), dtype=int)
    for level, values in enumerate(sequence):
        is_solved = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        levels_solved[: len(values)] += (levels_solved[: len(values)] == level) & is_solved
    furthest_first = np.argsort(-levels_solved, kind="stable")
    kept_levels = sequence[: max(1, levels_solved.max())]
    return [values[furthest_first[: np.sum(levels_solved > level)]] for level, values in enumerate(kept_levels)]


class RefinementSequences:
    """All the runs and the pairs of a schedule, by level. Making it solves those that are not stored."""

    def __init__(self, solver: BudgetRuns, schedule: Schedule) -> None:
        self._solver = solver
        self._schedule = schedule
        entries = schedule.entries
        self._runs = {entry.level: solver.solve_runs(entry.level, entry.runs) for entry in entries if entry.runs}
        self._pairs = {entry.level: solver.solve_pairs(entry.level, entry.pairs) for entry in entries if entry.pairs}

    def _output_values(self, runs: Runs, level: ModelVariant, name: str) -> Array:
        """Return an output's values at the study's own nodes, with the shape (runs, components).

        A failed run has NaN, and so have all the runs of a vector whose components cannot be matched.
        """
        shape = len(runs), self._solver.base.outputs[name][0].size
        if not runs.good.any():
            return np.full(shape, np.nan)
        values = runs.outputs.get(name, np.zeros(len(runs))).reshape(len(runs), -1)
        components = self._schedule.components.get(level.name, {}).get(name)
        if components is not None:
            values = values[:, components.astype(int)]
        return values if values.shape == shape else np.full(shape, np.nan)

    def _values_on_level(self, level: ModelVariant, name: str) -> Array:
        """Return an output's values in a level's runs with the truncated fields, shape (runs, components)."""
        runs = self._solver.base if level == UNCHANGED_MODEL else self._runs[level]
        return self._with_stand_ins(self._output_values(runs, level, name), level, name)

    def _with_stand_ins(self, values: Array, level: ModelVariant, name: str, own: Array | None = None) -> Array:
        """Return a level's values, in which a component that its mesh lacks differs from `own` as its stand-ins do.

        `own` holds the same runs on the study's own mesh, which by default are the design's first.
        """
        stand_ins = self._schedule.stand_ins.get(level.name, {}).get(name)
        if stand_ins is None:
            return values
        own = (self._values_on_level(UNCHANGED_MODEL, name) if own is None else own)[: len(values)]
        return np.asarray(own + (values - own)[:, stand_ins.astype(int)].mean(axis=2))

    def sequence(self, name: str, quadratic: bool) -> list[Array]:
        """Return an output's values on the study's own mesh and then on each finer level, without the failed runs.

        The finer levels are those with `quadratic` cells, or else those with the model's own.
        """
        sequence = [self._values_on_level(UNCHANGED_MODEL, name)]
        for level in self._runs:
            if level.quadratic != quadratic:
                continue
            values = self._values_on_level(level, name)
            if np.isnan(values).all():
                break
            sequence.append(values)
        return drop_failed_runs(sequence)

    def _changes_of_solid(self, name: str, comparison: Comparison) -> MeshChanges | None:
        """Return the changes that a comparison of a solid's meshes shows, or None if too few runs succeeded."""
        levels = [UNCHANGED_MODEL, *comparison.other_levels]
        solved = dict(
            zip(levels, drop_failed_runs([self._values_on_level(level, name) for level in levels]), strict=False)
        )
        needed = [level for level in levels if level.resolution <= 1]
        runs = len(solved.get(needed[-1], ()))
        if not is_fair_sample(runs, len(self._runs[needed[-1]])):
            return None
        return extrapolate_solid(
            solved[UNCHANGED_MODEL][:runs],
            [solved[level][:runs] for level in comparison.linear],
            [solved[level][:runs] for level in comparison.quadratic if level in solved],
            is_irregular=self._solver.converges_irregularly(name),
            may_diverge=name not in self._schedule.sure_to_converge,
        )

    def mesh_changes(self, name: str) -> MeshChanges | None:
        """Return how an infinitely fine mesh would change an output's runs, or None if too few finer runs succeeded."""
        if self._schedule.comparison:
            return self._changes_of_solid(name, self._schedule.comparison)
        own_cells = self.sequence(name, quadratic=False)
        if len(own_cells) < 2:
            return None
        first_level_runs = next(iter(self._runs.values()))
        if not is_fair_sample(len(own_cells[1]), len(first_level_runs)):
            return None
        quadratic = self.sequence(name, quadratic=True)
        uses_quadratic = self._schedule.quadratic and len(quadratic) > 1 and len(quadratic[1]) >= FEWEST_RUNS
        return extrapolate(
            own_cells,
            quadratic if uses_quadratic else [],
            is_irregular=self._solver.converges_irregularly(name),
            may_diverge=name not in self._schedule.sure_to_converge,
        )

    def _triples(self, level: ModelVariant, name: str) -> Array:
        """Return an output with the truncated part left out, added and subtracted, shape (pairs, 3, components)."""
        pairs = self._output_values(self._pairs[level], level, name)
        if level != UNCHANGED_MODEL:
            own_pairs = self._output_values(self._pairs[UNCHANGED_MODEL], UNCHANGED_MODEL, name)
            pairs = self._with_stand_ins(pairs, level, name, own_pairs)
        base = self._values_on_level(level, name)[self._solver.pair_rows(len(pairs) // 2)]
        return np.stack([base, pairs[::2], pairs[1::2]], axis=1)

    def field_changes(self, name: str, sampling_factor: float) -> RunChanges | None:
        """Return how the fields' truncated part changes an output's runs, or None if too few pairs succeeded."""
        if not self._pairs:
            return None
        levels = sorted(self._pairs, key=lambda level: (level != UNCHANGED_MODEL, level.quadratic, level.refinements))
        attempted = [self._triples(level, name) for level in levels]
        solved = drop_failed_runs(attempted)
        if not is_fair_sample(len(solved[0]), len(attempted[0])):
            return None
        solved = [triples for triples in solved if len(triples) >= FEWEST_RUNS]
        bases = [triples[:, 0] for triples in solved]
        pairs = [triples[:, 1:].swapaxes(0, 1) for triples in solved]
        is_meshed = isinstance(self._solver.context.spec, Refinable)
        on_points = has_fields_on_points(self._solver.context.problem)
        has_one_other_mesh = self._schedule.comparison or (self._schedule.halves_own_mesh and len(solved) == 2)
        solid_step = levels[len(solved) - 1].resolution if has_one_other_mesh else 0
        return field_changes(bases, pairs, is_meshed, sampling_factor, solid_step, on_points)

    def _unmatched_outputs(self) -> list[str]:
        """Return a sentence for each output whose values on a finer model cannot be paired with the study's own."""
        if not self._runs:
            return []
        if self._schedule.comparison:
            return [
                f"no node of {name} is a node of the other meshes, so its mesh error is not measured; take it along "
                "edges of the cells"
                for name in self._solver.base.outputs
                if any(
                    runs.good.any() and np.isnan(self._output_values(runs, level, name)).all()
                    for level, runs in self._runs.items()
                )
            ]
        # Without its first level there is no estimate at all; a later one only improves it.
        level, runs = next(iter(self._runs.items()))
        base_lengths = self._solver.base.usual_lengths()
        return [
            f"{name} has {base_lengths[name]:,} values, and {length:,} on the finer model, so its mesh error is not "
            "measured; let every model give it at the same places"
            for name, length in runs.usual_lengths().items()
            if np.isnan(self._output_values(runs, level, name)).all()
        ]

    def troubles(self) -> list[str]:
        """Return the reasons why runs that were meant to measure a source of error did not."""
        troubles = self._unmatched_outputs()
        if self._schedule.solid_remedy and not self._schedule.comparison:
            troubles.append(_NO_COMPARISON)
        other = "on another mesh" if self._schedule.halves_own_mesh else "on a finer model"
        for kind, by_level in ((other, self._runs), ("with the whole field", self._pairs)):
            reasons = [reason for runs in by_level.values() for reason in runs.failures.values()]
            if reasons:
                attempted = sum(map(len, by_level.values()))
                troubles.append(f"{len(reasons)} of {attempted} runs {kind} failed ({reasons[0]})")
        return troubles

    def finer_models_change_nothing(self) -> bool:
        """Return whether finer runs succeeded, and all gave exactly the outputs of the study's own model.

        That happens when the model does not use the constant that an override sets.
        """
        differences = []
        for name in self._solver.base.outputs:
            base, *finer = self.sequence(name, quadratic=False)
            differences += [values - base[: len(values)] for values in finer]
        return bool(differences) and not any(difference.any() for difference in differences)
