"""The test of each input's family against its data, and the caution when the data contradict it."""

from stochfem.analyses.input_summary import FittedInput
from stochfem.core.cautions import Cause, Caution
from stochfem.core.number_format import format_probability
from stochfem.numerics.inference.fitting import DataFit, plausible_rivals
from stochfem.numerics.inference.goodness_of_fit import SIGNIFICANCE, rejection
from stochfem.study.fitted_data import FittedData


def tested_fit(data: FittedData, fit: DataFit) -> FittedInput:
    """Return what the summary says of a fit, with the p-value of its test."""
    return FittedInput(
        distribution=data.family,
        stated=data.stated,
        source=data.source,
        count=len(data.values),
        bounds=data.bound_count,
        p_value=rejection(fit).p_value,
    )


def _better_family(fit: DataFit) -> str:
    """Return a sentence that names the most likely other family which the data do not contradict, if there is one."""
    for rival in sorted(plausible_rivals(fit), key=lambda rival: rival.aic):
        if rejection(rival).p_value > SIGNIFICANCE:
            return f"They agree with 'distribution: {rival.family}'."
    stated = " or ".join(f"'{key}'" for key in fit.given)
    return "No other usual family fits either." + (f" Check the stated {stated}." if stated else "")


def rejected_family_cautions(name: str, tested: FittedInput, fit: DataFit) -> list[Caution]:
    """Return a caution if the data of the named input contradict its family."""
    if tested.p_value > SIGNIFICANCE:
        return []
    numbers = {"source": tested.source, "family": fit.family, "p_value": format_probability(tested.p_value, 1)}
    return [Cause.REJECTED_FAMILY.caution(name, name=name, rival=_better_family(fit), **numbers)]
