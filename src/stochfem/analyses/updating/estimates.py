"""The final answers of updating, from the last surrogate."""

from collections.abc import Mapping, Sequence

import numpy as np

from stochfem.analyses.context import ProblemView
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.records import EventModes
from stochfem.analyses.summary import Probability
from stochfem.analyses.updating import marginals
from stochfem.analyses.updating.accuracy_checks import event_sites, posterior_sites
from stochfem.analyses.updating.consistency import consistency
from stochfem.analyses.updating.coordinates import dependent_normals
from stochfem.analyses.updating.density import Event, PosteriorDensity
from stochfem.analyses.updating.field_maps import field_moments
from stochfem.analyses.updating.prior_curves import prior_curves
from stochfem.analyses.updating.probabilities import quoted_probability, sensitivity_and_error
from stochfem.analyses.updating.records import EventSensitivity, Posterior, Updated, UpdatedOutput, UpdatedSystem
from stochfem.analyses.updating.replicas import SampledEvent, sample_events_fully, sample_posterior_fully, std_error
from stochfem.analyses.updating.trust import Confirmation, confirmation_cautions, consistency_cautions
from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.numerics.designs.sampling import stream

# The number of draws that are stored, and the number on which the residuals are judged.
_STORED_DRAWS = 4000
_JUDGED_DRAWS = 2000
# The surrogate's own uncertainty is checked once more at so many draws.
_RECHECKED_DRAWS = 10_000
# A std is not trusted if the replicas leave it this uncertain.
_LARGEST_STD_ERROR = 0.04
_BASIS = "Subset simulation from the posterior, on a surrogate"


class FinalEstimates:
    """The posterior and the updated probabilities on a surrogate that was fitted to `calls` runs."""

    def __init__(
        self, problem: ProblemView, density: PosteriorDensity, confirmation: Confirmation, calls: int, seed: int
    ) -> None:
        self._problem = problem
        self._density = density
        self._calls = calls
        self._rng = stream(seed, "posterior")
        # Longer chains are not worth their time if the answers cannot be trusted anyway.
        last_round = confirmation.last_round
        self._is_quick = bool(last_round and (last_round.unexplained_rounds or not confirmation.is_confirmed()))
        # Once the surrogate is confirmed, its own uncertainty is negligible, and would only slow the sampler.
        self._sampled_density = density.with_exact_surrogate() if confirmation.is_confirmed() else density
        self._sampled = sample_posterior_fully(self._sampled_density, self._rng, self._is_quick)
        self._consistency = consistency(density, self._sampled.points[:_JUDGED_DRAWS])
        sites = posterior_sites(density, density.some_of(self._sampled.points, _RECHECKED_DRAWS), with_predictions=True)
        self._confirmation = confirmation.rechecked(sites)
        self._is_trusted = (
            self._confirmation.is_confirmed()
            and not confirmation.failed_runs()
            and self._sampled.has_converged
            and not self._consistency.is_unexplained
        )

    def _cautions(self, long_tailed: list[str]) -> list[Caution]:
        """Return the cautions on the posterior. Unexplained readings cause any other fault, and so stand alone."""
        cautions = consistency_cautions(self._consistency, self._density.likelihood, self._problem.joint.names)
        if self._consistency.is_unexplained:
            return cautions
        cautions += confirmation_cautions(self._confirmation, list(self._density.responses.lengths), self._calls)
        if not self._sampled.has_converged and not (self._is_quick and cautions):
            cautions.append(Cause.UNCONVERGED_SAMPLER.caution())
        if long_tailed and self._is_trusted:
            cautions.append(Cause.LONG_POSTERIOR_TAIL.caution(names=", ".join(long_tailed)))
        return cautions

    def _doubt(self, event: Event, number: int, sampled: SampledEvent) -> Doubt | None:
        """Return the first reason not to trust the probability of the event with this number, if there is one."""
        if not self._is_trusted:
            return Doubt.POSTERIOR_IN_DOUBT
        if self._confirmation.failed_runs(number):
            return Doubt.FAILED_EVENT_RUNS
        if sampled.is_flat:
            return Doubt.FLAT_EVENT
        sites = event_sites(self._density, event, number, sampled.points, self._sampled.points[:_JUDGED_DRAWS])
        if not self._confirmation.rechecked(sites).is_confirmed(number):
            return Doubt.UNCONFIRMED_EVENT
        return None if sampled.has_converged else Doubt.UNCONVERGED_EVENT

    def _probabilities(self, events: Sequence[Event]) -> tuple[list[Probability], list[EventSensitivity]]:
        """Return the updated probability of each event, and its sensitivity to errors of the model."""
        points = self._sampled.points
        is_quick = self._is_quick or self._consistency.is_unexplained
        all_sampled = sample_events_fully(self._sampled_density, events, points, self._rng, is_quick)
        probabilities = []
        sensitivities = []
        for number, (event, sampled) in enumerate(zip(events, all_sampled, strict=True)):
            checked_error = self._confirmation.event_error(number)
            sensitivity, error = sensitivity_and_error(self._density, event, sampled, points, checked_error)
            quoted = quoted_probability(event, sampled, error, _BASIS)
            doubt = self._doubt(event, number, sampled)
            probabilities.append(quoted.doubted(doubt) if doubt else quoted)
            sensitivities.append(sensitivity)
        return probabilities, sensitivities

    def _outputs(
        self, scalars: Mapping[str, Array], levels: Sequence[float], long_tailed: list[str]
    ) -> dict[str, UpdatedOutput]:
        """Return the prediction of each output, still without its probabilities."""
        responses = self._density.responses
        u = self._sampled.points[:, : self._density.variables]
        outputs = {}
        for name in responses.lengths:
            trusted = self._is_trusted and self._confirmation.has_prediction(name) and name not in long_tailed
            if name in scalars:
                outputs[name] = marginals.updated_scalar(scalars[name], levels, trusted)
            else:
                outputs[name] = marginals.updated_vector(responses, name, u, trusted)
        return outputs

    def posterior(self, events: Sequence[EventModes], systems: Sequence[str], levels: Sequence[float]) -> Posterior:
        """Return all the answers. `systems` has the names of those events that are systems, in their order."""
        joint = self._problem.joint
        density = self._density
        u, v = np.hsplit(self._sampled.points, [joint.size])
        normals = dependent_normals(joint, u)
        lengths = density.responses.lengths
        scalars = {name: marginals.scalar_draws(density.responses, name, u) for name in lengths if lengths[name] == 1}
        input_count = joint.size - sum(map(len, joint.fields.values()))
        draws = {joint.names[i]: joint.marginals[i].from_normal_in_bulk(normals[:, i]) for i in range(input_count)}
        named_draws = [*draws.items(), *scalars.items()]
        long_tailed = [name for name, values in named_draws if std_error(values) > _LARGEST_STD_ERROR]
        outputs = self._outputs(scalars, levels, long_tailed)
        probabilities, sensitivities = self._probabilities([Event.of(event, density.responses) for event in events])
        by_system = []
        for (modes, join), quoted in zip(events, probabilities, strict=True):
            if join:
                by_system.append(UpdatedSystem(join=join, probabilities=[quoted]))
            else:
                output = outputs[modes[0].output]
                outputs[modes[0].output] = output.replaced(probabilities=[*output.probabilities, quoted])
        error_priors = density.likelihood.error_priors
        updated = Updated(
            inputs={
                joint.names[i]: marginals.updated_input(joint.marginals[i], normals[:, i], levels)
                for i in range(input_count)
            },
            errors={
                name: marginals.updated_input(prior, draws, levels)
                for (name, prior), draws in zip(error_priors.items(), v.T, strict=True)
            },
            fields={
                name: marginals.updated_field(self._problem.fields[name].modes.eigenvalues, normals[:, columns])
                for name, columns in joint.fields.items()
            },
            outputs=outputs,
            systems=dict(zip(systems, by_system, strict=True)),
            readings=marginals.compared_readings(density, self._sampled.points),
            log_evidence=self._sampled.log_evidence,
            calls=self._calls,
            trusted=not long_tailed and all(output.trusted for output in outputs.values()),
        )
        return Posterior(
            updated=updated,
            cautions=self._cautions(long_tailed),
            x=joint.physical(u[:_STORED_DRAWS]),
            variables=joint.names,
            errors=dict(zip(error_priors, density.likelihood.inferred_errors(v[:_STORED_DRAWS]).T, strict=True)),
            scalars={name: draws[:_STORED_DRAWS] for name, draws in scalars.items()},
            sensitivities=sensitivities,
            priors=prior_curves(joint, error_priors, normals, v),
            field_moments={
                name: field_moments(self._problem, name, normals[:, columns]) for name, columns in joint.fields.items()
            },
        )
