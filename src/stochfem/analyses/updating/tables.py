"""The tables of the updated inputs, fields, outputs and probabilities, and of the readings."""

from collections.abc import Iterator, Mapping

from stochfem.analyses.error_budget.tables import source_cells
from stochfem.analyses.summary import Probability, Summary
from stochfem.analyses.table_cells import interval_cells, table_of
from stochfem.analyses.updating.figure_style import DETAILS, SECTION, with_doubt
from stochfem.analyses.updating.records import Updated
from stochfem.core.tables import CaptionedTable, Row, format_cell

# A given value is a setting and no result, so it keeps the digits that a user is likely to type.
_GIVEN_DIGITS = 6


def given_text(given: Mapping[str, float]) -> str:
    """Return some given values as text, such as `H = 3, traffic = 0`."""
    return ", ".join(f"{name} = {format_cell(value, _GIVEN_DIGITS)}" for name, value in given.items())


def _quantile_cells(quantiles: Mapping[str, float]) -> Row:
    """Return a cell for each quantile, under a heading such as `95 %`."""
    return {f"{100 * float(level):g} %": value for level, value in quantiles.items()}


def _input_rows(updated: Updated, units: Mapping[str, str]) -> Iterator[Row]:
    """Yield a row for each input and each inferred error."""
    for name, entry in (updated.inputs | updated.errors).items():
        yield {
            "input": name,
            "unit": units.get(name),
            "informed": entry.informed,
            "prior mean": entry.prior_mean,
            "prior std": entry.prior_std,
            "mean": entry.mean,
            "std": entry.std,
            **_quantile_cells(entry.quantiles),
        }


def _field_rows(updated: Updated) -> Iterator[Row]:
    """Yield a row for each field."""
    for name, field in updated.fields.items():
        yield {"field": name, "informed": field.informed, "variance left": field.variance_left}


def _output_rows(updated: Updated, units: Mapping[str, str]) -> Iterator[Row]:
    """Yield a row for each scalar output."""
    for name, output in updated.outputs.items():
        if not isinstance(output.mean, list) and not isinstance(output.std, list):
            moments = {"trusted": output.trusted, "mean": output.mean, "std": output.std}
            yield {"output": name, "unit": units.get(name), **moments, **_quantile_cells(output.quantiles)}


def prior_probability(summary: Summary, name: str, event: Probability) -> Probability | None:
    """Return the prior's probability of an event of the named output or system, if the summary has one."""
    if name in summary.systems:
        return summary.systems[name].probabilities[0]
    modes = [mode for system in summary.systems.values() for mode in system.modes if mode.output == name]
    priors = [*summary.outputs[name].probabilities, *modes]
    return next((each for each in priors if (each.side, each.threshold) == (event.side, event.threshold)), None)


def _probability_rows(updated: Updated, summary: Summary) -> Iterator[Row]:
    """Yield a row for each event of an output, and for each system."""
    for name, subject in (updated.outputs | updated.systems).items():
        for event in subject.probabilities:
            prior = prior_probability(summary, name, event)
            is_system = name in updated.systems
            yield {
                "output": name,
                "side": "fails" if is_system else event.side,
                "threshold": None if is_system else event.threshold,
                "prior pf": prior.pf if prior else None,
                "pf": event.pf,
                **interval_cells(event.interval),
                "beta": event.beta,
                "trusted": event.trusted,
                **source_cells(event.budget, summary),
                "basis": event.basis,
            }


def reading_rows(updated: Updated) -> Iterator[Row]:
    """Yield a row for each reading, with the model's value for it before and after updating."""
    for number, reading in enumerate(updated.readings, 1):
        yield {
            "reading": number,
            "output": reading.output,
            "component": reading.component,
            **{f"given {name}": value for name, value in reading.given.items()},
            "bound": reading.side,
            "value": reading.value,
            "error": reading.error,
            "prior mean": reading.prior_mean,
            "prior std": reading.prior_std,
            "mean": reading.mean,
            "std": reading.std,
        }


def updating_tables(updated: Updated, summary: Summary, units: Mapping[str, str]) -> list[CaptionedTable]:
    """Return all the tables of updating."""
    inputs = (
        "The updated mean, std and quantiles of each input, beside its prior. One that is not informed has kept its "
        "prior, within the noise of the sampler."
    )
    fields = "The share of the variance of each field's kept terms that the readings leave, over its whole domain."
    outputs = "The updated moments and quantiles of the outputs, uncorrected and with nothing given."
    probabilities = "The updated probabilities. The parts of the sources of error are in units of beta."
    readings = "Each reading, with the model's value for it before and after updating. The prior's is rough."
    trusted = updated.trusted
    return [
        table_of("updated_inputs", SECTION, with_doubt(inputs, trusted), _input_rows(updated, units)),
        table_of("updated_fields", SECTION, with_doubt(fields, trusted), _field_rows(updated)),
        table_of("updated_outputs", DETAILS, outputs, _output_rows(updated, units)),
        table_of("updated_probabilities", DETAILS, probabilities, _probability_rows(updated, summary)),
        table_of("readings", DETAILS, with_doubt(readings, trusted), reading_rows(updated)),
    ]
