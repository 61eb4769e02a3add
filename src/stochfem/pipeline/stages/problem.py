"""The stages of the rules `fields` and `review`, which find what can be known of a problem before its design."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from stochfem.analyses.field_maps import FieldMap, field_location, map_field
from stochfem.analyses.field_summary import Observed, picture_field, summarise_field
from stochfem.analyses.findings import Review
from stochfem.core.cautions import Cause
from stochfem.core.errors import InputError, RunFailed
from stochfem.models.protocols import (
    HasBounds,
    HasMeshError,
    HasRoundOff,
    HasSketch,
    MixesLayers,
    ShowsOwnMesh,
    locations_of,
    solid_levels_of,
)
from stochfem.pipeline.stages.influence import influence_maps
from stochfem.store.contents import FieldPictures, FieldSummaries
from stochfem.store.layout import ProblemFolder, ReviewFolder
from stochfem.store.problems import StoredProblem, write_fields
from stochfem.study.built import BuiltProblem


def fields(path: Path) -> None:
    """Discretise the random fields of the problem whose folder is `path`, and write them to its fields.npz.

    Stored runs rest on these modes, so unlike the review they are not made again when stochfem's code changes.
    """
    stored = StoredProblem(ProblemFolder(path))
    stored.require_unchanged()
    problem = BuiltProblem(stored.spec)
    summaries = {}
    pictures = {}
    for name, field in problem.fields.items():
        observed = problem.observations[name]
        shown = Observed(points=observed.points, values=observed.values) if observed else None
        if shown and observed and observed.sides.any():
            shown = shown.replaced(sides=observed.sides)
        pictures[name] = picture_field(field, shown)
        summaries[name] = summarise_field(field, pictures[name], problem.spec.fields[name].method)
    write_fields(stored.folder, problem, FieldSummaries(summary=summaries), FieldPictures(pictures=pictures))


def _field_maps(problem: StoredProblem) -> dict[str, FieldMap]:
    """Return each field on the model's mesh.

    A field has no map if its formulas fail at a node. That is no mistake, since a model may read it only in its cells.
    """
    maps = {}
    for name, field in problem.fields.items():
        with suppress(InputError, RunFailed), np.errstate(all="ignore"):
            location = field_location(problem, name)
            if location:
                maps[name] = map_field(field, location)
    return maps


def review(path: Path) -> None:
    """Look for likely mistakes in a problem, examine its model at the means, and store both in the folder `path`.

    Where the model offers them, that gives its sketch, its round-off, its strict bounds and maps of the fields'
    influence. A failure at the means becomes a caution.
    """
    folder = ReviewFolder(path)
    problem = StoredProblem(folder.problem, folder.task.read())
    cautions = problem.cautions()
    sketch = None
    round_off = {}
    bounds = {}
    maps = []
    unresolved_shares = {}
    erratic_outputs = [each.about for each in cautions if each.code == Cause.LIFETIME_JUMP.code and each.about]
    smoother_mesh = None
    try:
        if isinstance(problem.model, HasSketch):
            sketch = problem.model.sketch(problem.at_means())
        if isinstance(problem.model, HasRoundOff):
            round_off = problem.model.round_off(problem.at_means())
        if isinstance(problem.model, HasBounds):
            bounds = problem.model.strict_bounds(problem.at_means())
        if isinstance(problem.model, HasMeshError):
            unresolved_shares = problem.model.unresolved_shares(problem.at_means())
        if isinstance(problem.model, MixesLayers) and problem.model.cuts_irregular_cells(problem.at_means()):
            smoother_mesh = problem.model.smoother_mesh(problem.at_means())
            if solid_levels_of(problem.model):
                mixed = [caution.about for caution in cautions if caution.code == Cause.MIXED_CELL.code]
                erratic_outputs += [name for name in mixed if name]
        maps = influence_maps(problem)
    except RunFailed as failure:
        cautions.append(Cause.FAILS_AT_MEANS.caution(reason=failure))
    folder.result.write(
        Review(
            cautions=cautions,
            notes=problem.notes(),
            sketch=sketch,
            round_off=round_off,
            influences=maps,
            brackets=bounds,
            unresolved_shares=unresolved_shares,
            erratic_outputs=erratic_outputs,
            smoother_mesh=smoother_mesh,
            locations=locations_of(problem.model),
            own_mesh=problem.model.mesh_sketch() if isinstance(problem.model, ShowsOwnMesh) else None,
            field_maps=_field_maps(problem),
            fitted_inputs=problem.fitted_inputs,
        )
    )
