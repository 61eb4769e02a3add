"""`make run` and `make replication`: the studies of config/config.yaml, with one table for all."""

import sys
from functools import partial
from pathlib import Path

from stochfem.cli import exit_status
from stochfem.cli.outcome import replication_outcome
from stochfem.cli.run import run_and_tell
from stochfem.core import processes
from stochfem.pipeline.jobs.bundle import workflow_root
from stochfem.pipeline.jobs.runner import Launch
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.planning.settings import Settings, read_settings
from stochfem.study.document import read_document


def main(target: str) -> int:
    root = workflow_root()
    given = read_settings(read_document(root / "config" / "config.yaml").data)
    files = [path.absolute() for path in given.study_files(root)]
    plan = Plan(files, Path(given.results), given.solve_changed, error_budget=given.error_budget)
    plan.check()
    first, later = (list(map(str, part)) for part in (files[: len(given.studies)], files[len(given.studies) :]))
    settings = Settings(studies=first, replication_only=later, results=".", error_budget=given.error_budget)
    names = [path.stem for path in files[: None if target == "replication" else len(first)]]
    launch = Launch(settings, processes.available_cores(), target=target)
    status = run_and_tell(
        plan, launch, list(plan.cases) if target == "replication" else names, given.retry_failed, True
    )
    if not status:
        if target == "replication":
            print(replication_outcome(plan.store.results / "replication.csv"))
        print(f"\nOpen {plan.store.results / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(exit_status(partial(main, sys.argv[1])))
