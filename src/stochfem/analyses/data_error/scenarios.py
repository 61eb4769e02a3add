"""Scenarios for the distributions of all the inputs from data, and two ways to make one sample follow each.

The points of an independent input are weighted by the ratio of the densities, so the surrogate is evaluated only once.
Those of a dependent input are moved to the same quantiles of each distribution instead. Strong dependence keeps the
points on a narrow ridge, which moves from scenario to scenario, so no weights could follow it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from stochfem.analyses.context import ProblemView
from stochfem.analyses.data_error.distributions import DRAWS, PossibleDistributions
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.joint import Joint

# A function of physical points, with the shape (points, variables), that gives a value or a row of values for each.
PhysicalFunction = Callable[[Array], Array]

# Each input's own share of the scatter comes from this many scenarios, in which the other inputs stay as fitted.
_DRAWS_ALONE = 48
# The scenario with the fitted distributions, as an array of scenarios.
FITTED = np.zeros(1, dtype=int)
# The ends of a 95 % range, as probabilities.
RANGE_ENDS = (0.025, 0.975)
# A function is continued along its secant over this share of the way from the edge to the median.
_SECANT_SHARE = 0.1
# The correlations within a block are measured on this many points.
_CORRELATION_POINTS = 4000


class Scenarios:
    """Each scenario gives every input from data one of its possible distributions.

    Scenario 0 has the fitted distributions. In the scenarios `drawn`, all inputs have drawn parameters. In those under
    `alone` only one input has, and in those under `rivals` one input follows another family.
    """

    def __init__(self, problem: ProblemView) -> None:
        self.joint = problem.joint
        self.possible = {name: PossibleDistributions(name, fit) for name, fit in problem.data_fits.items()}
        self.columns = {name: self.joint.names.index(name) for name in self.possible}
        # Inputs from data that depend on each other form one group, and are changed together.
        groups = [[name for name, i in self.columns.items() if i in group] for group in self.joint.groups.values()]
        self.groups = [group for group in groups if group]
        self.has_dependence = any(map(self.is_dependent, self.groups))
        drawn_rows = {name: 1 + np.arange(DRAWS) for name in self.possible}
        for group in self.groups:
            for same_rows in problem.paired_data:
                drawn_rows |= self._paired_rows([name for name in group if name in same_rows])
        self.drawn = np.arange(1, 1 + DRAWS)
        self.alone: dict[str, Array] = {}
        self.rivals: dict[str, Array] = {}
        self.count = 1 + DRAWS
        for name, possible in self.possible.items():
            self.alone[name] = self.count + np.arange(_DRAWS_ALONE)
            self.rivals[name] = self.count + _DRAWS_ALONE + np.arange(len(possible.rivals))
            self.count += _DRAWS_ALONE + len(possible.rivals)
        # The row of each input's distribution in each scenario.
        self._rows = {name: np.zeros(self.count, dtype=int) for name in self.possible}
        for name, rows in self._rows.items():
            rows[self.drawn] = drawn_rows[name]
            rows[self.alone[name]] = 1 + np.arange(_DRAWS_ALONE)
            rows[self.rivals[name]] = 1 + DRAWS + np.arange(len(self.rivals[name]))

    def _paired_rows(self, names: list[str]) -> dict[str, Array]:
        """Return the rows in the drawn scenarios for dependent inputs that were measured on the same specimens.

        Their errors of estimation are dependent too. If the inputs have the correlation r, their estimated locations
        have the correlation r, and their estimated spreads r^2.
        """
        if len(names) < 2:
            return {}
        rng = stream(0, "paired data")
        columns = [self.columns[name] for name in names]
        x = self.joint.physical(rng.standard_normal((_CORRELATION_POINTS, self.joint.size)))
        correlations = np.corrcoef([self.joint.marginals[i].to_normal(x[:, i]) for i in columns])
        locations = rng.multivariate_normal(np.zeros(len(names)), correlations, DRAWS)
        spreads = rng.multivariate_normal(np.zeros(len(names)), correlations**2, DRAWS)
        rows = {}
        for name, location, spread in zip(names, locations.T, spreads.T, strict=True):
            grid = self.possible[name].draws_in_a_grid()
            by_location = np.argsort(location).reshape(grid.shape)
            scenarios = np.take_along_axis(by_location, np.argsort(spread[by_location], axis=1), axis=1)
            rows[name] = np.empty(DRAWS, dtype=int)
            rows[name][scenarios] = grid
        return rows

    def joint_with_mixtures(self, names: Sequence[str]) -> Joint:
        """Return the joint distribution in which these inputs follow the mixtures of their possible distributions."""
        marginals = list(self.joint.marginals)
        for name in names:
            marginals[self.columns[name]] = self.possible[name].mixture
        return replace(self.joint, marginals=marginals)

    def dependent_columns(self, group: Sequence[str]) -> list[int]:
        """Return the columns of a group's inputs, and of all that they depend on."""
        return next(columns for columns in self.joint.groups.values() if self.columns[group[0]] in columns)

    def is_dependent(self, group: Sequence[str]) -> bool:
        """Return whether a group's inputs depend on each other, or on a further input."""
        return len(self.dependent_columns(group)) > 1

    def moved(self, names: Sequence[str], x: Array, scenarios: Array) -> Iterator[Array]:
        """Yield, for each scenario, the points x of the fitted distributions with these inputs moved to follow it."""
        scores = {name: self.joint.marginals[self.columns[name]].to_normal(x[:, self.columns[name]]) for name in names}
        for scenario in scenarios:
            points = x.copy()
            for name in names:
                points[:, self.columns[name]] = self.possible[name].from_normal(
                    self._rows[name][scenario], scores[name]
                )
            yield points

    def weights(self, names: Sequence[str], x: Array, scenarios: Array) -> Array:
        """Return the density of each scenario over that of `joint_with_mixtures(names)`, shape (scenarios, points).

        The named inputs must be independent. The others stay as fitted.
        """
        weights = np.ones((len(scenarios), len(x)), dtype=np.float32)
        for name in names:
            possible = self.possible[name]
            ratios = possible.density_ratios[self._rows[name][scenarios]]
            weights *= ratios.take(possible.bins(x[:, self.columns[name]]), axis=1)
        return weights

    def continued(self, function: PhysicalFunction, edge: float) -> PhysicalFunction:
        """Return the function with a straight continuation where an input from data lies beyond u = -+`edge`.

        A possible distribution may reach far past the fitted one, or past its bounds, where a polynomial is no guide.
        """
        columns = list(self.columns.values())
        ranges = [self.joint.marginals[i].from_normal(np.array([-edge, 0, edge])) for i in columns]
        lowest, medians, highest = np.transpose(ranges)

        def continued_function(x: Array) -> Array:
            """Return the function's values at the nearest points within the edges, plus its secants beyond them."""
            inside = x.copy()
            inside[:, columns] = np.clip(x[:, columns], lowest, highest)
            at_edge = function(inside)
            values = at_edge.copy()
            for i, median in zip(columns, medians, strict=True):
                beyond = np.flatnonzero(x[:, i] != inside[:, i])
                if len(beyond):
                    steps = _SECANT_SHARE * (inside[beyond, i] - median)
                    inner = inside[beyond]
                    inner[:, i] -= steps
                    step_counts = (x[beyond, i] - inside[beyond, i]) / steps
                    values[beyond] += (step_counts * (at_edge[beyond] - function(inner)).T).T
            return values

        return continued_function
