"""Rules `fields` and `review`: what is known of a problem before its design."""

from pathlib import Path

from stochfem.analyses.field_summary import Observed, picture_field, summarise_field
from stochfem.analyses.findings import Review
from stochfem.core.cautions import Cause
from stochfem.core.errors import RunFailed
from stochfem.models.protocols import HasBounds, HasRoundOff, HasSketch, locations_of
from stochfem.pipeline.stages.influence import influences
from stochfem.store.contents import FieldPictures, FieldSummaries
from stochfem.store.layout import ProblemFolder, ReviewFolder
from stochfem.store.problems import StoredProblem, write_fields
from stochfem.study.built import BuiltProblem


def fields(path: Path) -> None:
    """Stored runs rest on these modes, so unlike the review they are not made again when the code changes."""
    stored = StoredProblem(ProblemFolder(path))
    stored.require_unchanged()
    problem, summaries, pictures = BuiltProblem(stored.spec), {}, {}
    for name, field in problem.fields.items():
        observed = problem.observations[name]
        shown = Observed(points=observed.points, values=observed.values) if observed else None
        pictures[name] = picture_field(field, shown)
        summaries[name] = summarise_field(field, pictures[name], problem.spec.fields[name].method)
    write_fields(stored.folder, problem, FieldSummaries(summary=summaries), FieldPictures(pictures=pictures))


def review(path: Path) -> None:
    folder = ReviewFolder(path)
    problem = StoredProblem(folder.problem, folder.task.read())
    cautions, sketch, round_off = problem.cautions(), None, {}
    maps, brackets = [], {}
    try:
        if isinstance(problem.model, HasSketch):
            sketch = problem.model.sketch(problem.at_means())
        if isinstance(problem.model, HasRoundOff):
            round_off = problem.model.round_off(problem.at_means())
        if isinstance(problem.model, HasBounds):
            brackets = problem.model.brackets(problem.at_means())
        maps = influences(problem)
    except RunFailed as failure:
        cautions.append(Cause.FAILS_AT_MEANS.caution(reason=failure))
    folder.result.write(
        Review(
            cautions=cautions,
            notes=problem.notes(),
            sketch=sketch,
            round_off=round_off,
            influences=maps,
            brackets=brackets,
            locations=locations_of(problem.model),
        )
    )
