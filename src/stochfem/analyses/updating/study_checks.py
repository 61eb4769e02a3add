"""The checks that the measurements agree with the rest of the study."""

from stochfem.analyses.interface import Setup
from stochfem.analyses.updating.measurements import Measurement
from stochfem.analyses.updating.readings import NOTHING_GIVEN, Given
from stochfem.core.errors import InputError, suggest, within
from stochfem.models.protocols import HasRunTable

# The most distinct sets of given values. Each needs runs of its own in every round.
MAX_GIVEN = 50


def distinct_given(measurements: list[Measurement]) -> list[Given]:
    """Return each set of given values once, in the order of the readings."""
    sets = dict.fromkeys(entry.given_in(k) for entry in measurements for k in range(len(entry.values)))
    return [given for given in sets if given != NOTHING_GIVEN]


def _check_given(name: str, values: list[float], setup: Setup) -> None:
    """Raise an InputError unless the runs for a measurement can take these values of an input or a constant."""
    if name in setup.fields:
        raise InputError(f"'{name}' is a field, and cannot be given; put its readings under its own 'observations'")
    if name in setup.random_inputs:
        possible = setup.discrete_values.get(name)
        for value in values:
            if possible and value not in possible:
                listed = ", ".join(f"{each:g}" for each in possible)
                raise InputError(f"'{name}' is discrete, and is never {value:g}; give one of {listed}")
        return
    if name not in setup.constants:
        raise InputError(f"'{name}' is not an input; {suggest(name, [*setup.random_inputs, *setup.constants])}")
    if set(values) == {setup.constants[name]}:
        return
    if isinstance(setup.model, HasRunTable):
        raise InputError(f"a table has no runs at other values of the constant '{name}'; give only its random inputs")
    if name in setup.constants_in_distributions:
        raise InputError(
            f"the distribution of an input or a field uses '{name}', and must be the same in every run; give the model "
            "a constant of its own"
        )


def refuse_noise(has_noise: bool) -> None:
    """Raise an InputError if the model draws random numbers of its own. A function shows that once it is built."""
    if has_noise:
        raise InputError(
            "each run of this model has noise of its own, so new runs cannot confirm a surrogate of it; make the noise "
            "a random input or a field, or remove 'updating'"
        )


def _check_model(setup: Setup) -> None:
    """Raise an InputError if the model cannot be compared with readings."""
    refuse_noise(setup.model.traits.is_noisy)
    if isinstance(setup.model, HasRunTable) and setup.surrogate_method in ("none", "narx"):
        raise InputError("a table is updated on its chaos, and this study fits none; use 'surrogate: {method: auto}'")


def check_measurements(measurements: list[Measurement], setup: Setup) -> None:
    """Raise an InputError for the first thing under `updating` that contradicts the rest of the study."""
    _check_model(setup)
    outputs = setup.model.output_names
    for i, measurement in enumerate(measurements):
        with within("measurements", i):
            if measurement.output not in outputs:
                remedy = suggest(measurement.output, outputs)
                if measurement.output in setup.random_inputs:
                    remedy = "to use readings of an input, let the model give it as an output too"
                if measurement.output in setup.fields:
                    remedy = "put readings of a field under its own 'observations'"
                raise InputError(f"'{measurement.output}' is not an output; {remedy}", "output")
            for name, values in measurement.given.items():
                with within("given", name):
                    _check_given(name, values, setup)
    count = len(distinct_given(measurements))
    if count > MAX_GIVEN:
        raise InputError(
            f"{count:,} distinct sets of 'given' values are over the limit of {MAX_GIVEN}, since each needs runs of "
            "its own; keep fewer, or let the model give the series as one vector, and name each reading's 'component'",
            "measurements",
        )
