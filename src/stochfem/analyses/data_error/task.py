"""The task `data_error`: how far the distributions that the data allow move each answer. It adds no run."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from stochfem.analyses.context import Context
from stochfem.analyses.data_error.moments import moment_changes
from stochfem.analyses.data_error.probabilities import CHAOS_EDGE, event_range
from stochfem.analyses.data_error.records import DataErrors, EventRange
from stochfem.analyses.data_error.scenarios import PhysicalFunction, Scenarios
from stochfem.analyses.data_error.worst_case import worst_cases
from stochfem.analyses.interface import Need, Task
from stochfem.analyses.reliability.failure_counts import worst_component
from stochfem.analyses.reliability.records import EventModes, Mode
from stochfem.analyses.reliability.response import PointFunction
from stochfem.analyses.reliability.surrogate_estimates import surrogate_function
from stochfem.core.records import Record
from stochfem.numerics.chaos.adaptive import Search
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.vector import Fit, fit_output

# Where the study's own chaos cannot serve, this simple one is fitted to at most so many of its runs.
_SIMPLE_CHAOS = FitOptions("lar", Search([1, 2, 3, 4], [0.75], None, adaptive=True))
_MOST_RUNS = 2000


def _chaos_of_each_output(context: Context, scenarios: Scenarios) -> dict[str, Fit]:
    """Return the study's surrogates, or else simple ones that treat the inputs as independent.

    A chaos of dependent inputs is a polynomial in variables that grow large when one of those inputs moves alone.
    """
    fits = context.surrogates().outputs
    if fits and not scenarios.has_dependence:
        return fits
    x, outputs = context.design().good_with_added()
    joint = replace(context.problem.joint, blocks=[])
    return {name: fit_output(joint, x[-_MOST_RUNS:], y[-_MOST_RUNS:], _SIMPLE_CHAOS) for name, y in outputs.items()}


def _excess_of(output: PointFunction, joint: Joint, mode: Mode) -> PhysicalFunction:
    """Return the function that says how far an output of a joint's standard normal variables lies past a threshold."""
    return lambda x: mode.sign * (output(joint.to_normal(x)) - mode.threshold)


class DataErrorTask(Task):
    """The ranges of the moments and of the reliability indices, computed on the surrogates."""

    name: ClassVar[str] = "data_error"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES,)
    result_type: ClassVar[type[Record]] = DataErrors

    events: list[EventModes]

    def _event_ranges(self, context: Context, scenarios: Scenarios, fits: dict[str, Fit]) -> list[EventRange]:
        """Return the range of each event on the surrogates."""

        def mode_excess(mode: Mode) -> PhysicalFunction:
            fit = fits[mode.output]
            return _excess_of(surrogate_function(fit, mode.sign), fit.standardised_variables.joint, mode)

        return [event_range(scenarios, modes, join, mode_excess, is_on_chaos=True) for modes, join in self.events]

    def compute(self, context: Context) -> DataErrors:
        """Return the ranges of every output's moments, of every event's index, and of the worst cases."""
        scenarios = Scenarios(context.problem)
        fits = _chaos_of_each_output(context, scenarios)
        moments = {
            name: moment_changes(scenarios, scenarios.continued(fit.predict, CHAOS_EDGE), np.size(fit.mean))
            for name, fit in fits.items()
        }
        return DataErrors(
            counts={name: len(fit.likelihood.values) for name, fit in context.problem.data_fits.items()},
            has_dependence=scenarios.has_dependence,
            moments=moments,
            events=self._event_ranges(context, scenarios, fits),
            worst_cases=list(worst_cases(scenarios)) if self.events else [],
        )


class DataErrorOnModelTask(DataErrorTask):
    """The task `data_error` for a built-in model that is so quick that its events are sampled on the model itself."""

    name: ClassVar[str] = "data_error_on_model"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES, Need.MODEL)
    resources: ClassVar[str] = "model_reliability"

    def _event_ranges(self, context: Context, scenarios: Scenarios, fits: dict[str, Fit]) -> list[EventRange]:
        """Return the range of each event on the model."""
        with context.output_function() as model:

            def mode_excess(mode: Mode) -> PhysicalFunction:
                return _excess_of(lambda u: worst_component(model(u)[mode.output], mode.sign), scenarios.joint, mode)

            return [event_range(scenarios, modes, join, mode_excess, is_on_chaos=False) for modes, join in self.events]
