"""Finding the stored runs that no case uses, for `stochfem clean`."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from stochfem.store.files import DAMAGE, read_json
from stochfem.store.layout import ProblemFolder, Store
from stochfem.store.runs import RunStore
from stochfem.store.tasks import COMPANIONS, FINER, GIVEN, GRADIENTS, TRACES, CaseUse


@dataclass(frozen=True)
class Unused:
    """A folder in the store that can be deleted, with words that tell the user what it holds."""

    path: Path
    description: str


def _describe_unused(path: Path, problem: ProblemFolder, sources: list[str]) -> Unused:
    """Return an unused folder, which holds these sources of a problem, with its runs, model and size in words."""
    runs = sum(len(RunStore(problem.runs(source)).runs) for source in sources if not source.endswith(COMPANIONS))
    folders = problem.run_folders() if path == problem.path else []
    description = f"{runs:,} runs" if runs or not folders else f"{len(folders):,} run folders"
    # The files that the problem names may be gone, so it is not validated.
    with contextlib.suppress(OSError, *DAMAGE):
        model = read_json(problem.task.path)["problem"]["model"]
        description += f" of a {model['kind']} model ({', '.join(model['outputs'])})"
    size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    return Unused(path, f"{description}, {size / 1e6:,.1f} MB")


def _listed_name(source: str) -> str:
    """Return the name by which a case lists a source, which also covers its gradients, traces and variants."""
    if source.startswith(FINER):
        return FINER
    return source.removesuffix(GRADIENTS).removesuffix(TRACES).partition(GIVEN)[0]


def unused_runs(store: Store, cases: list[CaseUse]) -> list[Unused]:
    """Return the folders that none of these cases uses: whole problems, then unfinished runs, then single sources."""
    used_keys = {key for case in cases for key in (case.problem, case.run_folders, *case.finer)}
    used_sources = {(key, source) for case in cases for key in (case.problem, *case.finer) for source in case.sources}
    whole_problems = []
    unfinished_runs = []
    single_sources = []
    for problem in store.problems():
        if problem.key not in used_keys:
            whole_problems.append(_describe_unused(problem.path, problem, problem.sources()))
            continue
        for path in problem.unfinished_attempts():
            unfinished_runs.append(Unused(path, "the files of a run that did not end"))
        for source in problem.sources():
            if (problem.key, _listed_name(source)) not in used_sources:
                single_sources.append(_describe_unused(problem.runs(source), problem, [source]))
    return whole_problems + unfinished_runs + single_sources
