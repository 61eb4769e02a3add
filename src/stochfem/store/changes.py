"""What must be done to a results folder before a plan's jobs run. Planning finds it, and only a real run applies it."""

import os
import shutil
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from stochfem.models.base import OUTCOME
from stochfem.models.runs import Lengths, Runs
from stochfem.store.files import write_text
from stochfem.store.layout import ProblemFolder, Store
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import RunStore
from stochfem.store.tasks import COMPANIONS, SET_ASIDE, holds_plain_runs


def _link_or_copy(source: str, target: str) -> None:
    """Make `target` a hard link to the file `source`, or a copy of it where the disk allows no link."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


@dataclass(frozen=True)
class CopiedRuns:
    """The runs of one problem, which are right for a new problem too."""

    source: ProblemFolder
    target: ProblemFolder

    def apply(self) -> None:
        """Copy the runs after the fields on which they rest. Each part appears whole or not at all."""
        for old, new in zip(self.source.solved_parts(), self.target.solved_parts(), strict=True):
            if old.exists() and not new.exists():
                partial = new.with_name(f".{uuid.uuid4().hex}.partial")
                new.parent.mkdir(parents=True, exist_ok=True)
                if old.is_dir():
                    # A stored file is never changed in place, so the two can share its bytes.
                    shutil.copytree(old, partial, symlinks=True, copy_function=_link_or_copy)
                else:
                    shutil.copy2(old, partial)
                partial.rename(new)


@dataclass(frozen=True)
class Changes:
    """The changes that bring a results folder into the state that a plan's jobs expect.

    Each list is in such an order that a kill part of the way through leaves no result that hides work still to be done.
    """

    stale_files: list[Path] = field(default_factory=list)
    """The files to remove, since they are damaged or no longer valid."""
    with_wrong_runs: list[StoredProblem] = field(default_factory=list)
    """The problems whose runs an earlier release got wrong. Those runs are set aside, and the fields are removed."""
    retried: list[StoredProblem] = field(default_factory=list)
    """The problems whose failed runs are forgotten, so that they are solved again."""
    texts: dict[Path, str] = field(default_factory=dict)
    """The text of each file to write."""
    copies: list[CopiedRuns] = field(default_factory=list)
    """The runs to copy from one problem to another."""
    backdated: list[ProblemFolder] = field(default_factory=list)
    """The problems whose fields file is given the time of their oldest points file."""

    def apply(self, store: Store) -> None:
        """Make all the changes, and remove the progress files of the last run. The caller must hold the lock."""
        # Wrong fields go only after their runs, so that a kill leaves the evidence that those runs are wrong.
        wrong_fields = {problem.folder.fields for problem in self.with_wrong_runs}
        for path in self.stale_files:
            if path not in wrong_fields:
                path.unlink(missing_ok=True)
        for problem in self.with_wrong_runs:
            _set_runs_aside(problem)
            problem.folder.fields.unlink(missing_ok=True)
        for problem in self.retried:
            _forget_failed_runs(problem)
        for path, text in self.texts.items():
            write_text(path, text)
        for copy in self.copies:
            copy.apply()
        for folder in self.backdated:
            oldest = min(file.path.stat().st_mtime_ns for file in folder.points_files())
            os.utime(folder.fields, ns=(oldest, oldest))
        shutil.rmtree(store.progress, ignore_errors=True)


def _remove_outcome_files(problem: StoredProblem, store: RunStore, ids: Iterable[int]) -> None:
    """Remove the files which say that these external runs have ended, so that their old output is not read again."""
    for point_id in ids:
        (problem.run_folder(point_id, store.folder.name) / OUTCOME).unlink(missing_ok=True)


def _set_runs_aside(problem: StoredProblem) -> None:
    """Move all of a problem's runs to sources that no case reads. They stay there until `stochfem clean`."""
    for store in run_stores(problem.folder):
        _remove_outcome_files(problem, store, store.runs.ids.tolist())
        store.set_aside()


def _forget_failed_runs(problem: StoredProblem) -> None:
    """Remove a problem's failed runs from the store, so that their points are solved again."""
    for store, lengths in stores_with_failures(problem.folder):
        _remove_outcome_files(problem, store, _failures(store, lengths))
        store.forget_failures(lengths)


def run_stores(problem: ProblemFolder) -> list[RunStore]:
    """Return the store of runs of each of a problem's sources, apart from those that were set aside as wrong."""
    return [RunStore(problem.runs(source)) for source in problem.sources() if not source.startswith(SET_ASIDE)]


def _failures(store: RunStore, lengths: Lengths | None) -> dict[int, str]:
    """Return the reason for each failed run in a store, by id. Outputs of other `lengths` count as failures."""
    runs = store.runs.requiring_lengths(lengths) if lengths else store.runs
    return runs.failures


def stores_with_failures(problem: ProblemFolder) -> list[tuple[RunStore, Lengths | None]]:
    """Return each of a problem's stores that has failed runs, with the lengths that its outputs must have.

    A design decides those lengths, since the other stages may solve mostly points at which the model goes wrong.
    """
    stores = {store.folder.name: store for store in run_stores(problem)}
    design_sources = [source for source in stores if holds_plain_runs(source) and source.startswith("design")]
    design_lengths = Runs.joined([stores[source].runs for source in design_sources]).usual_lengths()
    with_failures: list[tuple[RunStore, Lengths | None]] = []
    for source, store in stores.items():
        if source.endswith(COMPANIONS):
            lengths = None
        elif design_lengths and holds_plain_runs(source):
            lengths = design_lengths
        else:
            lengths = store.runs.usual_lengths()
        if _failures(store, lengths):
            with_failures.append((store, lengths))
    return with_failures
