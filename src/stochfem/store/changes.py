"""What must be done to a results folder before a plan's jobs run. Planning finds it, and only a real run applies it."""

import os
import shutil
import uuid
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
    """`void` files are removed, the runs of `wrong` problems are set aside, the failed runs of `retried` ones are
    forgotten, `texts` are written, `copies` are made, and the fields of `backdated` problems become as old as their
    points.

    Each list is in an order in which a kill leaves no result that hides work still to be done.
    """

    void: list[Path] = field(default_factory=list)
    wrong: list[StoredProblem] = field(default_factory=list)
    retried: list[StoredProblem] = field(default_factory=list)
    texts: dict[Path, str] = field(default_factory=dict)
    copies: list[CopiedRuns] = field(default_factory=list)
    backdated: list[ProblemFolder] = field(default_factory=list)

    def apply(self, store: Store) -> None:
        """The caller holds the lock."""
        # Wrong fields go only after their runs, so that a kill leaves what shows those to be wrong.
        fields = {problem.folder.fields for problem in self.wrong}
        for path in self.void:
            if path not in fields:
                path.unlink(missing_ok=True)
        for problem in self.wrong:
            for runs in run_stores(problem.folder):
                # An external model would read its old files again.
                for point_id in runs.runs.ids.tolist():
                    (problem.run_folder(point_id) / OUTCOME).unlink(missing_ok=True)
                runs.set_aside()
            problem.folder.fields.unlink(missing_ok=True)
        for problem in self.retried:
            for runs, lengths in with_failures(problem.folder):
                for point_id in _failures(runs, lengths):
                    (problem.run_folder(point_id) / OUTCOME).unlink(missing_ok=True)
                runs.forget_failures(lengths)
        for path, text in self.texts.items():
            write_text(path, text)
        for copy in self.copies:
            copy.apply()
        for folder in self.backdated:
            oldest = min(file.path.stat().st_mtime_ns for file in folder.points_files())
            os.utime(folder.fields, ns=(oldest, oldest))
        shutil.rmtree(store.progress, ignore_errors=True)


def run_stores(problem: ProblemFolder) -> list[RunStore]:
    return [RunStore(problem.runs(source)) for source in problem.sources() if not source.startswith(SET_ASIDE)]


def _failures(store: RunStore, lengths: Lengths | None) -> dict[int, str]:
    return (store.runs.of_lengths(lengths) if lengths else store.runs).failures


def with_failures(problem: ProblemFolder) -> list[tuple[RunStore, Lengths | None]]:
    """Return each store that has failed runs, with the lengths that its outputs must have.

    A design decides those lengths, since the other stages may solve mostly points at which the model goes wrong.
    """
    stores = {store.folder.name: store for store in run_stores(problem)}
    designs = [
        store.runs for source, store in stores.items() if holds_plain_runs(source) and source.startswith("design")
    ]
    of_designs = Runs.joined(designs).usual_lengths()
    found: list[tuple[RunStore, Lengths | None]] = []
    for source, store in stores.items():
        lengths = None
        if not source.endswith(COMPANIONS):
            lengths = of_designs if of_designs and holds_plain_runs(source) else store.runs.usual_lengths()
        if _failures(store, lengths):
            found.append((store, lengths))
    return found
