"""Problems that differ from a stored one in their mesh or their constants, and share its inputs and its fields."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.analyses.context import UNCHANGED_MODEL, ModelVariant
from stochfem.core.arrays import Array
from stochfem.models.base import Model
from stochfem.models.external.on_mesh import RunsOnOwnMesh
from stochfem.models.external.spec import UserCodeModel
from stochfem.models.protocols import Refinable
from stochfem.models.sample import Sample
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.fields.truncated_part import TruncatedPart
from stochfem.store.problems import StoredProblem
from stochfem.store.tasks import FINER, AnalysisJob
from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Problem


class _SharingFields(StoredProblem):
    """A problem that takes its discretised fields from the study's own, so that a point means the same in both."""

    _study_problem: StoredProblem

    @cached_property
    def fields(self) -> dict[str, RandomField]:
        """The fields of the study's own problem."""
        return self._study_problem.fields

    @cached_property
    def terms(self) -> dict[str, int]:
        """The number of terms of each of those fields."""
        return self._study_problem.terms

    def _prepared_anew(self) -> Mapping[str, Array]:
        """Return the arrays that this problem's own model computes once for all its runs."""
        problem = BuiltProblem(self.spec)
        problem.fields = self.fields
        return problem.prepared


class FinerProblem(_SharingFields):
    """A problem with a finer model, for the error budget.

    A point may have one further last variable, its mark. That is a signed whole number which says which realisation of
    the fields' truncated parts is added in the run, and with which sign.
    """

    for_budget = True

    def __init__(self, study_problem: StoredProblem, job: AnalysisJob, variant: ModelVariant) -> None:
        if variant.override is None:
            super().__init__(study_problem.folder, study_problem.task, job.settings)
        else:
            folder = study_problem.folder.store.problem(job.finer[variant.override])
            super().__init__(folder, settings=job.finer_settings[variant.override])
        self._study_problem = study_problem
        self._variant = variant
        # The truncated parts that were drawn last, and the number of that realisation.
        self._parts: dict[str, TruncatedPart] = {}
        self._realisation = 0

    @cached_property
    def model(self) -> Model:
        """The finer model."""
        self.require_unchanged()
        if self._variant == UNCHANGED_MODEL:
            return self._study_problem.model
        if self._variant.override is not None:
            return self.spec.build_model()
        assert isinstance(self.spec.model, Refinable)
        model = self.spec.model.with_linear_elements() if self._variant.linear else self.spec.model
        assert isinstance(model, Refinable)
        refined = model.refined(self._variant.refinements, self._variant.quadratic)
        return self.spec.model_copy(update={"model": refined}).build_model()

    @cached_property
    def prepared(self) -> Mapping[str, Array]:
        """The arrays that the model computes once for all its runs. A refined mesh reuses the study's own."""
        if self._variant.override is None:
            return self._study_problem.prepared
        return self._prepared_anew()

    @cached_property
    def _may_have_other_fields(self) -> bool:
        """Whether a study of the finer model itself could have other modes, from another mesh or other points.

        Such a study must not find these runs.
        """
        if self.fields and isinstance(self._study_problem.spec.model, Refinable | RunsOnOwnMesh):
            return True
        return any(field.own_points is not None for field in self.fields.values())

    def run_folder(self, point_id: int, source: str = "") -> Path:
        """Return the folder for the files of a run, apart from those of other meshes or other fields at that point."""
        folder = super().run_folder(point_id, self.source(source))
        return folder.with_name(f"{folder.name}-{self._variant.name}") if self._variant.refinements else folder

    def source(self, design_source: str) -> str:
        """Return the name under which this model's runs at the points of a design are stored."""
        if self._variant.override is None:
            return f"{FINER}-{self._variant.name}"
        if self._may_have_other_fields:
            return f"{FINER}-{self._study_problem.folder.key}"
        return design_source

    def close(self) -> None:
        """End the process of a user's finer model, if it has been started."""
        model = vars(self).get("model")
        if isinstance(model, UserCodeModel) and self._variant != UNCHANGED_MODEL:
            model.close()

    def truncated_parts(self, mark: int) -> dict[str, TruncatedPart]:
        """Return realisation number |mark| of each field's truncated part, with the sign of `mark`."""
        if self._realisation != abs(mark):
            self._parts = {}
            self._realisation = abs(mark)
            for names, factor in self.joint.field_blocks:
                fields = [self.fields[name] for name in names]
                parts = TruncatedPart.draw(fields, factor, stream(abs(mark), names[0]))
                self._parts |= zip(names, parts, strict=True)
        return {name: part if mark > 0 else part.opposite() for name, part in self._parts.items()}

    def sample(self, x: Array, seeds: Any = 0) -> Sample:
        """Return what the model is given for a point, with the fields' truncated parts if the point has a mark."""
        if x.shape[-1] == self.joint.size:
            return super().sample(x, seeds)
        mark = int(x.flat[-1])
        # A model with noise of its own has the same noise as in the run without a truncated part.
        seed = (int(np.ravel(seeds)[0]) - mark) % 2**64
        sample = super().sample(x[..., :-1], seed if x.ndim == 1 else np.array([seed], dtype=np.uint64))
        return replace(sample, truncated_parts=self.truncated_parts(mark))


class ProblemWithConstants(_SharingFields):
    """A problem in which some constants have other values. Its runs are stored with those of the study's own."""

    def __init__(self, study_problem: StoredProblem, constants: Mapping[str, float]) -> None:
        super().__init__(study_problem.folder, study_problem.task)
        self.spec = study_problem.spec.with_constants(constants)
        self._study_problem = study_problem

    @property
    def keyed_spec(self) -> Problem:
        """The study's own problem, under whose key the runs are stored."""
        return self._study_problem.spec

    @cached_property
    def prepared(self) -> Mapping[str, Array]:
        """The arrays that the model computes once for all its runs, such as a mesh, which the constants may change."""
        return self._prepared_anew()

    def close(self) -> None:
        """End the process of a user's model, if it has been started."""
        model = vars(self).get("model")
        if isinstance(model, UserCodeModel):
            model.close()
