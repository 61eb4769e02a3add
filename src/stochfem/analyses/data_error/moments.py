"""How the mean and the variance of an output change from scenario to scenario."""

import numpy as np

from stochfem.analyses.data_error.records import MomentChanges
from stochfem.analyses.data_error.scenarios import RANGE_ENDS, PhysicalFunction, Scenarios
from stochfem.core.arrays import Array, blocks
from stochfem.numerics.designs.sampling import sobol, stream

# The sample has this many points, unless the variables or the components make it over `_MOST_VALUES` numbers.
_POINTS_RANGE = (1024, 8192)
_MOST_VALUES = 20_000_000
# A sample that is moved is evaluated in every scenario, so it is smaller.
_MOVED_POINTS_RANGE = (128, 1024)
_MOST_MOVED_VALUES = 500_000_000
# The numbers of an output that are held at once.
_VALUES_AT_ONCE = 4_000_000
# A vector with more components than this is computed for only every few of the drawn scenarios.
_MANY_COMPONENTS = 2000
_THINNING = 8


def _sample(scenarios: Scenarios, group: list[str], count: int) -> Array:
    """Return Sobol' points as standard normal variables. The group gets the first dimensions, which are most even."""
    columns = scenarios.dependent_columns(group)
    size = scenarios.joint.size
    order = np.argsort([*columns, *(i for i in range(size) if i not in columns)])
    return sobol([count], size, stream(0, "data moments"))[:, order]


def _changes_by_moving(
    scenarios: Scenarios, group: list[str], function: PhysicalFunction, chosen: Array, components: int
) -> Array:
    """Return the changes of the mean and of the variance by dependent inputs, shape (chosen, 2, components)."""
    count = int(np.clip(_MOST_MOVED_VALUES // (len(chosen) * components), *_MOVED_POINTS_RANGE))
    x = scenarios.joint.physical(_sample(scenarios, group, count), bulk=True)
    moments = np.empty((len(chosen), 2, components))
    for row, points in zip(moments, scenarios.moved(group, x, chosen), strict=True):
        y = function(points).reshape(count, components)
        row[:] = y.mean(axis=0), y.var(axis=0)
    return np.asarray(moments - moments[0])


def _changes_by_weighting(
    scenarios: Scenarios, group: list[str], function: PhysicalFunction, chosen: Array, components: int
) -> Array:
    """Return the changes of the mean and of the variance by one independent input, shape (chosen, 2, components).

    The output with that input at its median has the same moments in every scenario. It is subtracted as a control
    variate, which leaves no sampling noise in an output that does not depend on the input.
    """
    joint = scenarios.joint
    count = int(np.clip(_MOST_VALUES // max(joint.size, components), *_POINTS_RANGE))
    columns = scenarios.dependent_columns(group)
    x = scenarios.joint_with_mixtures(group).physical(_sample(scenarios, group, count), bulk=True)
    medians = joint.physical(np.zeros((1, joint.size)))
    at_medians = x.copy()
    at_medians[:, columns] = medians[:, columns]
    weights = scenarios.weights(group, x, chosen).astype(float)
    weights /= weights.sum(axis=1, keepdims=True)
    centre = function(medians)
    mean_of_control = np.zeros(components)
    shifts = np.zeros((len(chosen), components))
    squares = np.zeros((len(chosen), components))
    for rows in blocks(count, _VALUES_AT_ONCE // components):
        y = (function(x[rows]) - centre).reshape(-1, components)
        control = (function(at_medians[rows]) - centre).reshape(-1, components)
        mean_of_control += control.sum(axis=0) / count
        shifts += weights[:, rows] @ (y - control)
        squares += weights[:, rows] @ (y**2 - control**2)
    moments = np.stack([shifts, squares - (mean_of_control + shifts) ** 2], axis=1)
    return np.asarray(moments - moments[0])


def moment_changes(scenarios: Scenarios, function: PhysicalFunction, components: int) -> MomentChanges:
    """Return the range of the changes in an output's mean and variance. Those of independent groups are added."""
    step = _THINNING if components > _MANY_COMPONENTS else 1
    drawn = scenarios.drawn[::step]
    total = np.zeros((len(drawn), 2, components))
    by_input = {}
    for group in scenarios.groups:
        alone = [scenarios.alone[name][::step] for name in group]
        changes_by = _changes_by_moving if scenarios.is_dependent(group) else _changes_by_weighting
        changes = changes_by(scenarios, group, function, np.concatenate([[0], drawn, *alone]), components)
        total += changes[1 : 1 + len(drawn)]
        for name, own in zip(group, np.split(changes[1 + len(drawn) :], len(group)), strict=True):
            by_input[name] = np.mean(own**2, axis=0)
    return MomentChanges(ends=np.quantile(total, RANGE_ENDS, axis=0), by_input=by_input)
