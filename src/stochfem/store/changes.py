"""What must be done to a results folder before a plan's jobs run. Planning finds it, and only a real run applies it."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

from stochfem.models.base import OUTCOME
from stochfem.store.files import write_text
from stochfem.store.layout import ProblemFolder, Store
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import RunStore


@dataclass(frozen=True)
class Changes:
    """`void` files are removed, the failed runs of the `retried` problems are forgotten, and `texts` are written.

    Each list is in an order in which a kill leaves no result that hides work still to be done.
    """

    void: list[Path] = field(default_factory=list)
    retried: list[StoredProblem] = field(default_factory=list)
    texts: dict[Path, str] = field(default_factory=dict)

    def apply(self, store: Store) -> None:
        """The caller holds the lock."""
        for path in self.void:
            path.unlink(missing_ok=True)
        for problem in self.retried:
            for runs in with_failures(problem.folder):
                for point_id in runs.runs.failures:
                    (problem.run_folder(point_id) / OUTCOME).unlink(missing_ok=True)
                runs.forget_failures()
        for path, text in self.texts.items():
            write_text(path, text)
        shutil.rmtree(store.progress, ignore_errors=True)


def with_failures(problem: ProblemFolder) -> list[RunStore]:
    stores = (RunStore(problem.runs(source)) for source in problem.sources())
    return [store for store in stores if store.runs.failures]
