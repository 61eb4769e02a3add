"""A problem as objects: its model, its discretised fields and its joint distribution."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stochfem.core.arrays import Array, Quantity
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import within
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.base import Model
from stochfem.models.external.spec import UserCodeModel
from stochfem.models.kinds import supports
from stochfem.models.protocols import (
    HasBounds,
    HasCautions,
    HasNotes,
    HasRunTable,
    NeedsPreparation,
    solve_with_gradients,
)
from stochfem.models.sample import Sample, derivative_key
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.probability.joint import Joint
from stochfem.study.fields.linked import build_fields, require_alike
from stochfem.study.fields.observations import Observations
from stochfem.study.schema import Problem
from stochfem.study.table_runs import TableRuns, read_runs

_AVERAGED = (
    "The {readings:,} readings of {name} lie closer than its correlation can resolve, so it is conditioned on "
    "{averages:,} averages of them, each with the matching error."
)


def no_gradients(spec: Problem) -> str:
    """For runs in which no output has a whole gradient."""
    if not spec.model.traits.is_external and not isinstance(spec.model, HasRunTable):
        why = (
            "a thin layer is meshed anew in each run"
            if supports(spec.model, HasBounds)
            else "the slopes are not finite"
        )
        return f"{why}, which gives no gradient; remove 'gradients' from the design"
    output, names = spec.model.output_names[0], [*spec.random_inputs, *spec.fields]
    keys = ", ".join(derivative_key(output, name) for name in names[:6]) + (", ..." if len(names) > 6 else "")
    return f"the model gives no whole gradient; let it give each of {keys}, or remove 'gradients' from the design"


class BuiltProblem:
    """Each part is built when it is first needed."""

    def __init__(self, spec: Problem) -> None:
        self.spec = spec

    @cached_property
    def model(self) -> Model:
        return self.spec.build_model()

    @cached_property
    def fields(self) -> dict[str, RandomField]:
        return build_fields(self.spec, self.model, self.observations) if self.spec.fields else {}

    @cached_property
    def observations(self) -> dict[str, Observations | None]:
        """Those of each field. Reading them checks the field against the model."""
        found = {}
        for name, field in self.spec.fields.items():
            model = self.model
            with within("fields", name):
                found[name] = field.check(name, model, self.spec.constants)
        if found:
            require_alike(self.spec, self.model, found)
        return found

    @cached_property
    def terms(self) -> dict[str, int]:
        return {name: field.terms for name, field in self.fields.items()}

    @cached_property
    def joint(self) -> Joint:
        return self.spec.joint(self.terms)

    @cached_property
    def prepared(self) -> Mapping[str, Array]:
        if not isinstance(self.model, NeedsPreparation):
            return {}
        # Wider than the design's, since the tails matter most.
        u = 1.5 * stream(0, "prepare").standard_normal((self.model.draws, self.joint.size))
        return self.model.prepare(self.at_means(), list(map(self.sample, self.joint.physical(u))))

    @property
    def has_noise(self) -> bool:
        """Whether each run of the model draws random numbers of its own."""
        return self.spec.model.traits.is_noisy or (isinstance(self.model, UserCodeModel) and self.model.has_noise)

    def at_means(self) -> Sample:
        return replace(self.sample(self.joint.means), at_means=True)

    @cached_property
    def table_runs(self) -> TableRuns:
        return read_runs(self.spec, self.joint)

    def _unused(self) -> list[str]:
        names = [*self.spec.inputs, *self.spec.fields]
        if isinstance(self.spec.model, HasRunTable):
            return []
        if isinstance(self.model, UserCodeModel):
            return self.model.ignored([*self.spec.random_inputs, *self.spec.fields])
        used = {name for _, formula in formulas_in(self.spec) for name in (*formula.names, *dict(formula.calls))}
        return [name for name in names if name not in used]

    def cautions(self) -> list[Caution]:
        """All that can be seen before a run."""
        tabled = isinstance(self.spec.model, HasRunTable)
        u = stream(0, "cautions").standard_normal((4, self.joint.size))
        found = []
        if isinstance(self.model, HasCautions):
            found = self.model.cautions([self.at_means(), *map(self.sample, self.joint.physical(u))])
        if tabled:
            found += self.table_runs.cautions
        for name, field in self.fields.items():
            found += self.spec.fields[name].cautions(name, field, self.observations[name], self.model)
        unused = self._unused()
        for name, given in {**self.spec.inputs, **self.spec.fields}.items():
            about = name if name in self.spec.fields else None
            if name in unused:
                found.append(Cause.UNUSED_INPUT.caution(about, name=name))
            if (cov := getattr(given, "cov", None) or 0) >= 3:
                found.append(Cause.LARGE_COV.caution(about, name=name, cov=cov, percent=100 * cov, meant=cov / 100))
        return found

    def notes(self) -> list[str]:
        """What the readers of tables left out, and other things that merely inform."""
        found = [note for observed in self.observations.values() if observed for note in observed.readings.notes]
        for name, observed in self.observations.items():
            if observed and (given := self.fields[name].conditioning) and len(given.points) < len(observed.values):
                found.append(_AVERAGED.format(name=name, readings=len(observed.values), averages=len(given.points)))
        if isinstance(self.spec.model, HasNotes):
            found += self.spec.model.notes()
        return found + self.table_runs.notes if isinstance(self.spec.model, HasRunTable) else found

    def with_gradients(self, sample: Sample) -> tuple[Mapping[str, Any], dict[str, Array]]:
        """One run's outputs, and for each its slopes by the physical variables. They are NaN where it has none."""
        outputs, gradients = solve_with_gradients(self.model, sample)
        slopes = {name: np.full(self.joint.size, np.nan) for name in self.spec.model.output_names}
        scalars = self.joint.names[: self.joint.size - sum(self.terms.values())]
        for name, gradient in gradients.items():
            slopes[name][: len(scalars)] = [gradient.by_name.get(key, 0) for key in scalars]
            for key, columns in self.joint.fields.items():
                slopes[name][columns[0] : columns[-1] + 1] = np.ravel(gradient.by_name.get(key, 0))
        return outputs, slopes

    def sample(self, x: Array, seeds: Any = 0) -> Sample:
        """For one physical point of shape (variables,), or for several."""
        joint = self.joint
        scalars = joint.size - sum(self.terms.values())
        values: dict[str, Quantity] = self.spec.constants | dict(zip(joint.names[:scalars], x.T, strict=False))
        values |= {name: x[..., columns[0] : columns[-1] + 1] for name, columns in joint.fields.items()}
        runs = len(x) if x.ndim == 2 else None
        return Sample(values, self.fields, runs, seeds, constants=self.spec.constants, prepared=lambda: self.prepared)
