"""`make run` and `make replication`: run the studies of config/config.yaml, and print one table for all."""

import sys
from functools import partial
from pathlib import Path

from stochfem.cli import exit_status
from stochfem.cli.outcome import replication_outcome
from stochfem.cli.run import run_and_print
from stochfem.core import processes
from stochfem.pipeline.jobs.bundle import workflow_root
from stochfem.pipeline.jobs.runner import Launch
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.planning.settings import Settings, read_settings
from stochfem.study.document import read_document


def main(target: str) -> int:
    """Run the studies of config/config.yaml up to this Snakemake target, print the answers, and return the exit status.

    The target `replication` also runs the variants and the studies that are listed under `replication_only`.
    """
    root = workflow_root()
    config = read_settings(read_document(root / "config" / "config.yaml").data)
    files = [path.absolute() for path in config.study_files(root)]
    plan = Plan(files, Path(config.results), config.solve_changed, error_budget=config.error_budget)
    plan.check()
    main_files = files[: len(config.studies)]
    replication_files = files[len(config.studies) :]
    settings = Settings(
        studies=list(map(str, main_files)),
        replication_only=list(map(str, replication_files)),
        results=".",
        error_budget=config.error_budget,
    )
    names = list(plan.cases) if target == "replication" else [path.stem for path in main_files]
    launch = Launch(settings, processes.available_cores(), target=target)
    status = run_and_print(plan, launch, names, config.retry_failed, brief=True)
    if not status:
        if target == "replication":
            print(replication_outcome(plan.store.results / "replication.csv"))
        print(f"\nOpen {plan.store.results / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(exit_status(partial(main, sys.argv[1])))
