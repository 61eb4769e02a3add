"""What must be done to a results folder before a plan's jobs run. Planning finds it, and only a real run applies it."""

import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from stochfem.models.base import OUTCOME
from stochfem.store.files import write_text
from stochfem.store.layout import ProblemFolder, Store
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import SET_ASIDE, RunStore


@dataclass(frozen=True)
class Changes:
    """`void` files are removed, the runs of `wrong` problems are set aside, the failed runs of `retried` ones are
    forgotten, `texts` are written, and the fields of `backdated` problems become as old as their points.

    Each list is in an order in which a kill leaves no result that hides work still to be done.
    """

    void: list[Path] = field(default_factory=list)
    wrong: list[StoredProblem] = field(default_factory=list)
    retried: list[StoredProblem] = field(default_factory=list)
    texts: dict[Path, str] = field(default_factory=dict)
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
            for runs in with_failures(problem.folder):
                for point_id in runs.runs.failures:
                    (problem.run_folder(point_id) / OUTCOME).unlink(missing_ok=True)
                runs.forget_failures()
        for path, text in self.texts.items():
            write_text(path, text)
        for folder in self.backdated:
            oldest = min(file.path.stat().st_mtime_ns for file in folder.points_files())
            os.utime(folder.fields, ns=(oldest, oldest))
        shutil.rmtree(store.progress, ignore_errors=True)


def run_stores(problem: ProblemFolder) -> list[RunStore]:
    return [RunStore(problem.runs(source)) for source in problem.sources() if not source.startswith(SET_ASIDE)]


def with_failures(problem: ProblemFolder) -> list[RunStore]:
    return [store for store in run_stores(problem) if store.runs.failures]
