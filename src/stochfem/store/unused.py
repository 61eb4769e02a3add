"""The stored runs that no case uses."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from stochfem.store.files import DAMAGE, read_json
from stochfem.store.layout import ProblemFolder, Store
from stochfem.store.runs import RunStore
from stochfem.store.tasks import COMPANIONS, FINER, GRADIENTS, OTHER_CONSTANTS, TRACES, CaseUse


@dataclass(frozen=True)
class Unused:
    path: Path
    description: str


def _described(path: Path, problem: ProblemFolder, sources: list[str]) -> Unused:
    runs = sum(len(RunStore(problem.runs(source)).runs) for source in sources if not source.endswith(COMPANIONS))
    folders = problem.run_folders() if path == problem.path else []
    what = f"{runs:,} runs" if runs or not folders else f"{len(folders):,} run folders"
    # The files that the problem names may be gone, so it is not validated.
    with contextlib.suppress(OSError, *DAMAGE):
        model = read_json(problem.task.path)["problem"]["model"]
        what += f" of a {model['kind']} model ({', '.join(model['outputs'])})"
    size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    return Unused(path, f"{what}, {size / 1e6:,.1f} MB")


def _family(source: str) -> str:
    """Return the name by which a case lists a source, which also covers its gradients, traces and variants."""
    if source.startswith(FINER):
        return FINER
    return source.removesuffix(GRADIENTS).removesuffix(TRACES).removesuffix(OTHER_CONSTANTS)


def unused_runs(store: Store, cases: list[CaseUse]) -> list[Unused]:
    """Whole problems, and within a problem in use, the runs of the sources that are not."""
    keys = {key for case in cases for key in (case.problem, case.run_folders, *case.finer)}
    used = {(key, source) for case in cases for key in (case.problem, *case.finer) for source in case.sources}
    problems = store.problems()
    whole = [_described(problem.path, problem, problem.sources()) for problem in problems if problem.key not in keys]
    attempts = [
        Unused(path, "the files of a run that did not end")
        for problem in problems
        if problem.key in keys
        for path in problem.unfinished_attempts()
    ]
    return (
        whole
        + attempts
        + [
            _described(problem.runs(source), problem, [source])
            for problem in problems
            for source in problem.sources()
            if problem.key in keys and (problem.key, _family(source)) not in used
        ]
    )
