"""The objects that are built from a study: its model, its discretised fields and its joint distribution."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stochfem.analyses.input_summary import FittedInput
from stochfem.core.arrays import Array, Quantity
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import RunFailed, within
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.base import Model
from stochfem.models.external.spec import UserCodeModel
from stochfem.models.kinds import supports
from stochfem.models.protocols import (
    ChecksTheory,
    HasBounds,
    HasCautions,
    HasNotes,
    HasRunTable,
    NeedsPreparation,
    solve_with_gradients,
)
from stochfem.models.sample import Sample, derivative_key
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.fields.averaging import MAX_UNAVERAGED_READINGS
from stochfem.numerics.fields.bounded_readings import BoundedReadings
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.inference.fitting import DataFit
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint
from stochfem.study.data_checks import rejected_family_cautions, tested_fit
from stochfem.study.fields.cautions import field_cautions
from stochfem.study.fields.linked import build_fields, correlated_groups, require_compatible_fields
from stochfem.study.fields.observations import Observations
from stochfem.study.fields.read_points import point_notes, read_points
from stochfem.study.likely_mistakes import degree_cautions, hidden_coordinate_cautions, large_cov_cautions
from stochfem.study.schema import Problem
from stochfem.study.table_runs import TableRuns, read_runs

_AVERAGED_NOTE = (
    "The {readings:,} readings of {name} lie closer together than its correlation length can resolve, so the field is "
    "conditioned on {averages:,} averages of them, each with the matching error."
)
_BOUNDS_NOTE = (
    "Among the readings of {name}, {count:,} {are}. The field gets the mean and the standard deviation that a bound "
    "implies, but is not cut off there. At an exact bound, up to one realisation in six lies on the wrong side."
)
# The most names of derivatives that a message lists.
_MAX_LISTED_DERIVATIVES = 6
# The samples on which a model prepares itself are spread this much wider than the inputs, since the tails matter most.
_PREPARATION_SPREAD = 1.5
# The number of random samples, beside the means, in which a model looks for likely mistakes.
_CAUTION_SAMPLES = 4
# The most runs in which a model checks its theory at the smallest and the largest values of discrete inputs.
_MOST_EXTREME_VALUES = 20
# The number of random samples from which the range of an angle is judged.
_ANGLE_SAMPLES = 200


def no_gradients_message(spec: Problem) -> str:
    """Return the error message, with its remedy, for runs in which no output has a complete gradient."""
    if not spec.model.traits.is_external and not isinstance(spec.model, HasRunTable):
        if supports(spec.model, HasBounds):
            reason = "a thin layer is meshed anew in each run"
        else:
            reason = "the derivatives are not finite"
        return f"{reason}, which gives no gradient; remove 'gradients' from the design"
    output = spec.model.output_names[0]
    names = [*spec.random_inputs, *spec.fields]
    keys = ", ".join(derivative_key(output, name) for name in names[:_MAX_LISTED_DERIVATIVES])
    if len(names) > _MAX_LISTED_DERIVATIVES:
        keys += ", ..."
    return f"the model gives no complete gradient; let it give each of {keys}, or remove 'gradients' from the design"


class BuiltProblem:
    """The model, the random fields and the joint distribution that a `Problem` describes.

    Each part is built when it is first needed, and is then kept.
    """

    def __init__(self, spec: Problem) -> None:
        self.spec = spec

    @cached_property
    def model(self) -> Model:
        """The model, ready to be solved."""
        return self.spec.build_model()

    @cached_property
    def fields(self) -> dict[str, RandomField]:
        """The random fields by name, discretised and conditioned on their observations."""
        return build_fields(self.spec, self.model, self.observations) if self.spec.fields else {}

    @cached_property
    def observations(self) -> dict[str, Observations | None]:
        """The observations of each field, or None where it has none. Reading them also checks the fields."""
        observations = {}
        for name, field in self.spec.fields.items():
            # An error in the model must not be reported at the field's place in the study.
            model = self.model
            has_points = read_points(self.spec, [name], [0]) is not None
            with within("fields", name):
                observations[name] = field.check_and_read_observations(name, model, self.spec.constants, has_points)
        if observations:
            require_compatible_fields(self.spec, self.model, observations)
        return observations

    @cached_property
    def bounded_readings(self) -> dict[str, BoundedReadings]:
        """The readings of those fields that are conditioned on bounds."""
        readings = {}
        for name, observed in self.observations.items():
            if observed and observed.sides.any():
                readings[name] = observed.with_pseudo_observations(self.fields[name])
        return readings

    @cached_property
    def terms(self) -> dict[str, int]:
        """The number of terms, and so of random variables, of each field."""
        return {name: field.terms for name, field in self.fields.items()}

    @cached_property
    def joint(self) -> Joint:
        """The joint distribution of the random inputs and of the fields' variables."""
        return self.spec.joint(self.terms)

    @cached_property
    def data_fits(self) -> dict[str, DataFit]:
        """The fit of each input that has data."""
        return self.spec.data_fits

    @cached_property
    def fitted_inputs(self) -> dict[str, FittedInput]:
        """The fit of each input that has data, with the result of its test."""
        return {name: tested_fit(data, self.data_fits[name]) for name, data in self.spec.data_inputs.items()}

    @property
    def paired_data(self) -> list[set[str]]:
        """The sets of two or more inputs that are read from the same rows of one table."""
        return self.spec.paired_data

    @property
    def scalar_names(self) -> list[str]:
        """The names of the random inputs, which come before the fields' variables in the joint distribution."""
        return self.joint.names[: self.joint.size - sum(self.terms.values())]

    @cached_property
    def prepared(self) -> Mapping[str, Array]:
        """The arrays, such as an adapted mesh, that the model computes once for all runs. Most models have none."""
        if not isinstance(self.model, NeedsPreparation):
            return {}
        u = _PREPARATION_SPREAD * stream(0, "prepare").standard_normal((self.model.draws, self.joint.size))
        return self.model.prepare(self.at_means(), [self.sample(x) for x in self.joint.physical(u)])

    @property
    def has_noise(self) -> bool:
        """Whether each run of the model draws random numbers of its own."""
        return self.spec.model.traits.is_noisy or (isinstance(self.model, UserCodeModel) and self.model.has_noise)

    @cached_property
    def _mean_sample(self) -> Sample:
        """The sample in which every variable is at its mean. A field is then at its median, amid its realisations."""
        return self.sample(self.joint.means)

    def at_means(self) -> Sample:
        """Return the sample in which every input and every field is at its mean."""
        return replace(self.sample(self.joint.means), at_means=True)

    @cached_property
    def table_runs(self) -> TableRuns:
        """The runs that are read from the file of a `table` model."""
        return read_runs(self.spec, self.joint)

    def _unused_names(self) -> list[str]:
        """Return the names of the inputs and fields that the model does not use."""
        if isinstance(self.spec.model, HasRunTable):
            return []
        if isinstance(self.model, UserCodeModel):
            return self.model.unused_inputs([*self.spec.random_inputs, *self.spec.fields])
        used = {name for _, formula in formulas_in(self.spec) for name in (*formula.names, *dict(formula.calls))}
        used |= self.spec.names_used_by_inputs | self.spec.names_used_by_fields
        return [name for name in (*self.spec.inputs, *self.spec.fields) if name not in used]

    def _input_cautions(self) -> list[Caution]:
        """Return the cautions on inputs and fields that are unused, or are likely to be misunderstood."""
        cautions = []
        for name in self._unused_names():
            cautions.append(Cause.UNUSED_INPUT.caution(name if name in self.spec.fields else None, name=name))
        cautions += large_cov_cautions(self.spec)
        for name, data in self.spec.data_inputs.items():
            cautions += data.cautions + rejected_family_cautions(name, self.fitted_inputs[name], self.data_fits[name])
        cautions += hidden_coordinate_cautions(self.spec, {name: field.axes for name, field in self.fields.items()})
        u = stream(0, "angles").standard_normal((_ANGLE_SAMPLES, self.joint.size))
        values = self.sample(self.joint.physical(u)).values
        cautions += degree_cautions(self.spec, {name: values[name] for name in self.spec.inputs})
        return cautions

    def _extreme_values(self) -> list[tuple[int, float]]:
        """Return the column and the value of each discrete input's smallest and largest value, the likeliest first."""
        extremes = [
            (marginal.probabilities[end], column, marginal.values[end])
            for column, marginal in enumerate(self.joint.marginals)
            if isinstance(marginal, Discrete)
            for end in (0, -1)
            if marginal.values[end] != marginal.centre
        ]
        return [(column, value) for _, column, value in sorted(extremes, reverse=True)[:_MOST_EXTREME_VALUES]]

    def _with_extreme_value_cautions(self, model: ChecksTheory, cautions: list[Caution]) -> list[Caution]:
        """Return the cautions with those on the model's theory at the extreme values, which a few draws would miss."""
        cautions = list(cautions)
        for column, value in self._extreme_values():
            x = self.joint.means.copy()
            x[column] = value
            when = f"with {self.joint.names[column]} = {value:g} and every other input at its mean"
            with suppress(RunFailed):
                for new in model.check_theory(replace(self.sample(x), at_means=True), self.at_means(), when).cautions():
                    if not any(old.code == new.code and old.about in (None, new.about) for old in cautions):
                        cautions.append(new)
        return cautions

    def cautions(self) -> list[Caution]:
        """Return the cautions about the model, the fields and the inputs that can be found without any run."""
        u = stream(0, "cautions").standard_normal((_CAUTION_SAMPLES, self.joint.size))
        cautions = []
        if isinstance(self.model, HasCautions):
            cautions = self.model.cautions([self.at_means(), *map(self.sample, self.joint.physical(u))])
        if isinstance(self.model, ChecksTheory):
            cautions = self._with_extreme_value_cautions(self.model, cautions)
        if isinstance(self.spec.model, HasRunTable):
            cautions += self.table_runs.cautions
        for name, field in self.fields.items():
            cautions += field_cautions(name, self.spec.fields[name], field, self.observations[name], self.model)
        return cautions + self._input_cautions()

    def notes(self) -> list[str]:
        """Return the messages that need no action, such as which rows of a table were skipped or averaged."""
        observed_fields = {name: observed for name, observed in self.observations.items() if observed}
        notes = [note for observed in observed_fields.values() for note in observed.readings.notes]
        notes += dict.fromkeys(note for data in self.spec.data_inputs.values() for note in data.notes)
        for name, observed in observed_fields.items():
            conditioning = self.fields[name].conditioning
            readings = len(observed.values)
            bound_count = np.count_nonzero(observed.sides)
            if bound_count:
                are = "is only a bound" if bound_count == 1 else "are only bounds"
                notes.append(_BOUNDS_NOTE.format(name=name, count=bound_count, are=are))
            # A few bounds at one place become one pseudo-observation, which is no average.
            if conditioning and readings > MAX_UNAVERAGED_READINGS and len(conditioning.points) < readings:
                notes.append(_AVERAGED_NOTE.format(name=name, readings=readings, averages=len(conditioning.points)))
        for names in correlated_groups(self.spec):
            notes += point_notes(self.spec, names, self.fields)
        if isinstance(self.spec.model, HasNotes):
            notes += self.spec.model.notes()
        if isinstance(self.spec.model, HasRunTable):
            notes += self.table_runs.notes
        return notes

    def solve_with_gradients(self, sample: Sample) -> tuple[Mapping[str, Any], dict[str, Array]]:
        """Solve one run, and return its outputs and each output's gradient by the physical variables.

        A gradient has the shape (variables,). It is NaN for an output that has none.
        """
        outputs, gradients = solve_with_gradients(self.model, sample)
        vectors = {name: np.full(self.joint.size, np.nan) for name in self.spec.model.output_names}
        scalars = self.scalar_names
        for name, gradient in gradients.items():
            vectors[name][: len(scalars)] = [gradient.by_name.get(key, 0) for key in scalars]
            for key, columns in self.joint.fields.items():
                vectors[name][columns[0] : columns[-1] + 1] = np.ravel(gradient.by_name.get(key, 0))
        return outputs, vectors

    def sample(self, x: Array, seeds: Any = 0) -> Sample:
        """Return the `Sample` that the model takes for physical points x, of shape (variables,) or (runs, variables).

        `seeds` are for a model that draws random numbers of its own.
        """
        values: dict[str, Quantity] = self.spec.constants | dict(zip(self.scalar_names, x.T, strict=False))
        values |= {name: x[..., columns[0] : columns[-1] + 1] for name, columns in self.joint.fields.items()}
        runs = len(x) if x.ndim == 2 else None
        return Sample(
            values,
            self.fields,
            runs,
            seeds,
            constants=self.spec.constants,
            prepared=lambda: self.prepared,
            means=lambda: self._mean_sample,
        )
