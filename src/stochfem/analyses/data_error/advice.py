"""How many more tests would halve an interval."""

import math
from collections.abc import Mapping

import numpy as np
import scipy

from stochfem.analyses.data_error.lookup import read_range
from stochfem.analyses.data_error.records import DataErrors
from stochfem.analyses.error_budget.moment_budget import BETA_LIMIT, MomentBudgets
from stochfem.analyses.reliability.estimate import STANDARD_ERRORS_95, beta_from_pf
from stochfem.analyses.reliability.records import Mode
from stochfem.analyses.summary import Summary

# The errors that further tests leave as they are may hold this share of the squared width. Halving leaves 1/4 in all.
_LARGEST_UNCHANGED_SHARE = 1 / 8
# The most inputs that the advice names.
_MOST_NAMED = 3


def _relative_width(count: float) -> float:
    """Return t / sqrt(n), to which the width of an interval from n values is about proportional."""
    return float(scipy.special.stdtrit(max(count - 1, 1), 0.975)) / math.sqrt(count)


def _further_tests(count: int, factor: float) -> int:
    """Return, to two digits, how many further values multiply the width of an interval by this factor below 1."""
    target = factor * _relative_width(count)
    total = scipy.optimize.brentq(lambda n: _relative_width(n) - target, count, 2 * count / factor**2)
    return int(float(f"{math.ceil(total - count):.2g}"))


def _tests_to_halve(by_input: Mapping[str, float], data_share: float, counts: Mapping[str, int]) -> str:
    """Return a sentence such as "about 40 more tests of fy would halve the interval".

    `by_input` has each input's part of the squared error from the data, in any unit. `data_share` is the data's share
    of the interval's squared width. If the other sources hold too much of that, only the data's part can be halved.
    """
    halves_all = 1 - data_share <= _LARGEST_UNCHANGED_SHARE
    scale = (data_share if halves_all else 1) / (sum(by_input.values()) or 1)
    names = []
    changed_share = 0.0
    for name in sorted(by_input, key=lambda name: -by_input[name]):
        names.append(name)
        changed_share += scale * by_input[name]
        if 1 - changed_share <= _LARGEST_UNCHANGED_SHARE:
            break
    changed_share = max(changed_share, 1 - _LARGEST_UNCHANGED_SHARE)
    factor = math.sqrt((1 / 4 - (1 - changed_share)) / changed_share)
    first, *others = names[:_MOST_NAMED]
    entries = [f"about {_further_tests(counts[first], factor):,} more tests of {first}"]
    entries += [f"{_further_tests(counts[name], factor):,} of {name}" for name in others]
    if len(names) > _MOST_NAMED:
        entries.append(f"the like for {len(names) - _MOST_NAMED} more of the inputs")
    tests = f"{', '.join(entries[:-1])} and {entries[-1]}" if others else entries[0]
    return f"{tests} would halve {'the interval' if halves_all else 'their part of the interval'}"


def _share_of_interval(standard_error: float, width: float) -> float:
    """Return the share of a 95 % interval's squared width that a standard error has. It is 1 if that is not known."""
    return min(1.0, (2 * STANDARD_ERRORS_95 * standard_error / width) ** 2) if 0 < width < math.inf else 1.0


def more_tests(errors: DataErrors, summary: Summary, name: str, budgets: MomentBudgets) -> str:
    """Return the words for how many more tests would halve the interval of the output's answer that needs them most."""
    excess = budgets.excess("data")
    quoted = max(summary.outputs[name].probabilities, key=lambda event: event.budget.data or 0, default=None)
    if quoted and (quoted.budget.data or 0) > BETA_LIMIT * excess.max():
        mode = Mode(output=name, side=quoted.side, threshold=quoted.threshold)
        reading = read_range(errors, ([mode], None), quoted, summary)
        assert reading
        low, high = quoted.interval or (0, 1)
        share = _share_of_interval(quoted.budget.data or 0, beta_from_pf(low) - beta_from_pf(high))
        return _tests_to_halve(reading.by_input, share, errors.counts)
    row, component = np.unravel_index(excess.argmax(), excess.shape)
    squares = errors.moments[name].by_input
    by_input = {key: float(values[row, budgets.components[component]]) for key, values in squares.items()}
    lower, upper = budgets.interval[:, row, component]
    share = _share_of_interval(budgets.parts["data"][row, component], upper - lower)
    return _tests_to_halve(by_input, share, errors.counts)
