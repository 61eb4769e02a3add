"""Which answers of updating new runs have confirmed, and the cautions on the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from stochfem.analyses.updating.accuracy_checks import (
    Site,
    event_check_name,
    prediction_check_name,
    readings_check_name,
)
from stochfem.analyses.updating.consistency import Consistency
from stochfem.analyses.updating.likelihood import Likelihood
from stochfem.analyses.updating.readings import Given, Reading
from stochfem.analyses.updating.rounds import UpdatingRound
from stochfem.core.cautions import Cause, Caution

# The rounds end as soon as the expected error is under the tolerance, so another sample may find it a little larger.
_FINAL_FACTOR = 2.5


@dataclass(frozen=True)
class Confirmation:
    """The state of the checks after the last round. A table of runs has no round, and so nothing is confirmed."""

    last_round: UpdatingRound | None
    givens: Sequence[Given]
    """The sets of values that are given in the measurements."""

    def rechecked(self, sites: Sequence[Site]) -> "Confirmation":
        """Return the confirmation without the checks that the kriging is unsure of at the final, larger sample."""
        if self.last_round is None:
            return self
        checks = [check for site in sites for check in site.checks]
        unsure = {check.name for check in checks if check.expected_error > _FINAL_FACTOR * check.tolerance}
        confirmed = [name for name in self.last_round.confirmed if name not in unsure]
        return replace(self, last_round=self.last_round.replaced(confirmed=confirmed))

    def _names(self, event: int | None) -> list[str]:
        """Return the names of the checks on the posterior, or on an event."""
        if event is None:
            return [readings_check_name(given) for given in self.givens]
        return [event_check_name(event, given) for given in (None, *self.givens)]

    def is_confirmed(self, event: int | None = None) -> bool:
        """Return whether the posterior, or the event with this number, is confirmed."""
        return bool(self.last_round and set(self._names(event)) <= set(self.last_round.confirmed))

    def has_prediction(self, output: str) -> bool:
        """Return whether an output's prediction is confirmed."""
        return bool(self.last_round and prediction_check_name(output) in self.last_round.confirmed)

    def failed_runs(self, event: int | None = None) -> int:
        """Return about how many of the latest runs in the posterior, or in an event, had no result."""
        histories = self.last_round.histories if self.last_round else {}
        names = self._names(event)
        if event is None:
            names += [name for name in histories if name.startswith(prediction_check_name(""))]
        return max((histories[name].failed_runs for name in names if name in histories), default=0)

    def event_error(self, event: int) -> float:
        """Return the error of ln pf that the latest runs in an event suggest, or 0 if it has had none."""
        history = self.last_round.histories.get(event_check_name(event)) if self.last_round else None
        return min(history.error or 0, 10) if history else 0


def reading_words(reading: Reading) -> str:
    """Return a reading in words, such as "sag = 0.012 with P = 12000"."""
    component = "" if reading.component is None else f" (component {reading.component + 1})"
    given = " and ".join(f"{name} = {value:g}" for name, value in reading.given)
    return f"{reading.output}{component} {reading.side or '='} {reading.value:g}{f' with {given}' if given else ''}"


def consistency_cautions(fit: Consistency, likelihood: Likelihood, variables: Sequence[str]) -> list[Caution]:
    """Return the one caution on readings that the model cannot explain, or on a posterior far from the prior."""
    farthest = [*variables, *likelihood.error_priors][fit.farthest_variable]
    if fit.has_misfit:
        reading = likelihood.readings[fit.worst_reading]
        is_exact = reading.error == 0
        size = "is not met" if is_exact else f"is missed by {fit.worst_residual:.2g} times its error"
        why = f"their residuals are too large for their errors. The worst, {reading_words(reading)}, {size}"
        return [Cause.UNEXPLAINED_READINGS.caution(why=why)]
    if fit.is_beyond_reach:
        why = f"they need a value of {farthest} that is practically impossible in the prior"
        return [Cause.UNEXPLAINED_READINGS.caution(why=why)]
    if fit.excessive_error:
        why = f"the {fit.excessive_error} would have to lie far above its prior, and above the output's prior std"
        return [Cause.UNEXPLAINED_READINGS.caution(why=why)]
    if fit.is_far_from_prior:
        return [Cause.FAR_FROM_PRIOR.caution(distance=fit.distance, name=farthest)]
    return []


def confirmation_cautions(confirmation: Confirmation, outputs: Sequence[str], calls: int) -> list[Caution]:
    """Return the one caution on a posterior, or on predictions, that new runs have not confirmed."""
    if confirmation.last_round is None:
        return [Cause.POSTERIOR_FROM_TABLE.caution()]
    if confirmation.failed_runs():
        return [Cause.FAILED_POSTERIOR_RUNS.caution()]
    if not confirmation.is_confirmed():
        return [Cause.UNCONFIRMED_POSTERIOR.caution(what="the posterior", calls=calls)]
    unconfirmed = [output for output in outputs if not confirmation.has_prediction(output)]
    if unconfirmed:
        what = f"the updated prediction of {', '.join(unconfirmed)}"
        return [Cause.UNCONFIRMED_POSTERIOR.caution(what=what, calls=calls)]
    return []
