"""The updated answers with the doubts that come from outside the method: the mesh, the fields, assumptions and data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.analyses.assumptions.doubts import broken_codes, doubted_probability
from stochfem.analyses.assumptions.task import Breach
from stochfem.analyses.error_budget.evidence import Evidence
from stochfem.analyses.error_budget.linear_maps import fit_map
from stochfem.analyses.error_budget.records import OutputChanges
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.records import Join, Mode
from stochfem.analyses.summary import Probability, Summary
from stochfem.analyses.updating.corrections import corrected, uncorrected
from stochfem.analyses.updating.model_errors import (
    SOURCES,
    Site,
    errors_at,
    is_divergent,
    posterior_scatter,
    posterior_shift,
)
from stochfem.analyses.updating.records import Posterior, Updated, UpdatedOutput
from stochfem.core.cautions import Cause, Caution

# An error matters if it can move a posterior mean or a prediction by this many of its stds.
_LARGEST_SHIFT = 0.3
# A scatter of this many posterior stds makes the true std 12 % larger than the one that is reported.
_LARGEST_SCATTER = 0.5
# An error below this share of a prediction does not matter, however small its std is.
_NEGLIGIBLE_SHARE = 1e-3
_CAUSES = {"mesh": Cause.MESH_ERROR_AT_READINGS, "field": Cause.FIELD_ERROR_AT_READINGS}


@dataclass(frozen=True)
class Judgement:
    """A posterior with all that the other analyses have found out about its model."""

    posterior: Posterior
    summary: Summary
    evidence: Evidence
    systems: dict[str, list[Mode]]
    """The failure modes of each system, by its name."""
    breaches: list[Breach]
    """The breaches of the model's theory where events happen, except those that the study accepts."""
    table_codes: list[str]
    """The codes of the cautions on the tables of readings that put an assumption in doubt."""
    data_inputs: list[str]
    """The inputs that are fitted to data."""

    @cached_property
    def _sites(self) -> list[Site]:
        """The site of each reading."""
        return [Site.of_reading(reading) for reading in self.posterior.updated.readings]

    @cached_property
    def _broken_codes(self) -> list[str]:
        """The codes of the broken assumptions on which the posterior rests."""
        measured = dict.fromkeys(site.output for site in self._sites)
        return [*broken_codes(self.summary, measured), *self.table_codes]

    def _changes(self, output: str) -> OutputChanges:
        """Return what the error budget has measured of an output."""
        return self.evidence.measured.outputs.get(output, OutputChanges())

    def _cautions_at_readings(self) -> Iterator[Caution]:
        """Yield a caution for each error of the model that is not small beside those of the readings."""
        readings = self.posterior.updated.readings
        unbounded = [
            site.output
            for site in self._sites
            if is_divergent(site, self.evidence) or self._changes(site.output).is_unconfirmed
        ]
        for name in dict.fromkeys(unbounded):
            yield Cause.READING_WITHOUT_LIMIT.caution(name=name)
        for source in ("field",) if unbounded else SOURCES:
            errors = errors_at(self._sites, source, self.evidence)
            sizes = np.hypot(errors.bias, errors.doubt)
            shift = posterior_shift(readings, sizes)
            scatter = posterior_scatter(readings, errors)
            if shift > _LARGEST_SHIFT or scatter > _LARGEST_SCATTER:
                sizes = np.hypot(sizes, errors.scatter)
                alone = [posterior_shift([reading], sizes[[i]]) for i, reading in enumerate(readings)]
                worst = int(np.argmax(alone))
                name = readings[worst].output
                yield _CAUSES[source].caution(name=name, size=sizes[worst], shift=max(shift, scatter))

    @cached_property
    def _reading_cautions(self) -> list[Caution]:
        """The cautions that put the whole posterior in doubt."""
        return list(self._cautions_at_readings())

    def _prediction_error(self, name: str) -> str | None:
        """Return the words for the source whose error is not small beside a prediction's std, or None."""
        output = self.posterior.updated.outputs[name]
        changes = self._changes(name)
        kept = slice(None) if changes.components is None else changes.components.astype(int)
        mean = np.atleast_1d(output.mean)[kept]
        # A vector is judged against its largest std, since a component at a support has none.
        std = max(float(np.max(output.std)), _NEGLIGIBLE_SHARE * float(np.abs(mean).max()) / _LARGEST_SHIFT)
        for words, source in (("the mesh", changes.mesh), ("the truncation of the fields", changes.field)):
            line = fit_map(source)
            bias = np.abs(line.offset + (line.gain - 1) * mean)
            if np.any(bias > _LARGEST_SHIFT * std) or np.any(np.sqrt(line.noise_variance) > _LARGEST_SCATTER * std):
                return words
        return None

    def _unseen_outputs(self) -> list[str]:
        """Return the measured outputs whose errors the error budget knows, but not at all of their readings."""
        names = []
        for source in SOURCES:
            is_measured = errors_at(self._sites, source, self.evidence).is_measured
            lacking = [site.output for site, is_known in zip(self._sites, is_measured, strict=True) if not is_known]
            names += [name for name in lacking if getattr(self._changes(name), source)]
        return list(dict.fromkeys(names))

    def cautions(self) -> list[Caution]:
        """Return the cautions on the errors of the model, and on inputs that are fitted to data."""
        cautions = list(self._reading_cautions)
        for name in () if cautions else self.posterior.updated.outputs:
            source = self._prediction_error(name)
            if source and not self._changes(name).is_divergent:
                cautions.append(Cause.UNCORRECTED_PREDICTION.caution(name=name, source=source))
        unseen = self._unseen_outputs()
        if unseen:
            cautions.append(Cause.UNMEASURED_AT_READINGS.caution(names=", ".join(unseen)))
        if self.data_inputs:
            cautions.append(Cause.FITTED_PRIOR.caution(names=", ".join(self.data_inputs)))
        return cautions

    def _with_model_errors(self, event: Probability, modes: list[Mode], join: Join | None) -> Probability:
        """Return a probability that is corrected for the mesh and the fields, or doubted if it cannot be."""
        changes = [self._changes(mode.output).for_events() for mode in modes]
        is_event_divergent = any(each.is_divergent for each in changes)
        if self._reading_cautions or is_event_divergent:
            doubt = Doubt.MODEL_ERROR_AT_READINGS if self._reading_cautions else Doubt.DIVERGENT_OUTPUT
            return uncorrected(event, self.evidence).replaced(interval=None).doubted(doubt)
        own = [each for each in self.posterior.sensitivities if (each.modes, each.join) == (modes, join)]
        event = corrected(event, own[0], self._sites, self.evidence) if own else uncorrected(event, self.evidence)
        return event.doubted(Doubt.UNCONFIRMED_LIMIT) if any(each.is_unconfirmed for each in changes) else event

    def _probability(self, event: Probability, modes: list[Mode], join: Join | None) -> Probability:
        """Return an updated probability with its corrections and all its further doubts."""
        event = self._with_model_errors(event, modes, join)
        codes = [*self._broken_codes, *broken_codes(self.summary, [mode.output for mode in modes])]
        codes += [breach.caution.code for breach in self.breaches if set(breach.modes) <= set(modes)]
        event = doubted_probability(event, list(dict.fromkeys(codes)))
        if self.data_inputs:
            event = event.replaced(budget=event.budget.replaced(data=None)).doubted(Doubt.DATA_ERROR_LEFT_OUT)
        return event

    def _output(self, name: str, output: UpdatedOutput) -> UpdatedOutput:
        """Return a prediction and its probabilities with their further doubts."""
        probabilities = [
            self._probability(event, [Mode(output=name, side=event.side, threshold=event.threshold)], None)
            for event in output.probabilities
        ]
        changes = self._changes(name)
        is_posterior_sound = not self._reading_cautions and not self._broken_codes
        has_limit = not changes.is_divergent and not changes.is_unconfirmed
        is_sound = has_limit and not broken_codes(self.summary, [name]) and not self._prediction_error(name)
        trusted = output.trusted and is_posterior_sound and is_sound
        return output.replaced(probabilities=probabilities, trusted=trusted)

    def updated(self) -> Updated:
        """Return the updated answers, as the summary holds them."""
        updated = self.posterior.updated
        outputs = {name: self._output(name, output) for name, output in updated.outputs.items()}
        systems = {}
        for name, system in updated.systems.items():
            events = [self._probability(event, self.systems[name], system.join) for event in system.probabilities]
            systems[name] = system.replaced(probabilities=events)
        trusted = updated.trusted and all(output.trusted for output in outputs.values())
        return updated.replaced(outputs=outputs, systems=systems, trusted=trusted)
