"""`stochfem run`: the workflow from any folder."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from stochfem.cli.bundle import workflow_root
from stochfem.cli.meter import Meter
from stochfem.stages import lock
from stochfem.stages.__main__ import MARK
from stochfem.stages.files import write_text
from stochfem.stages.graph import Graph
from stochfem.stages.outcome import outcome
from stochfem.stages.plan import Plan
from stochfem.stages.retry import forget_failures

_QUESTIONS = {"-n", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--summary", "--lint", "--report", "--help", "-h"}


def _snakemake(options: argparse.Namespace, results: Path) -> list[str]:
    root, config = workflow_root(), results / ".store" / "config.json"
    write_text(config, json.dumps({"studies": [str(path.absolute()) for path in options.studies], "results": "."}))
    # Snakemake works inside the results folder, so that no character of its path can be taken for a wildcard.
    return [
        *(sys.executable, "-m", "snakemake", "variants", "--snakefile", str(root / "Snakefile")),
        *("--configfile", ".store/config.json", "--workflow-profile", str(root / "profiles" / "default")),
        *("--cores", str(options.cores), *options.snakemake),
    ]


def _follow(process: "subprocess.Popen[str]", log: Path, meter: Meter) -> list[str]:
    """Copy Snakemake's output to the log until it ends. Returns the messages for the user."""
    messages = []
    with log.open("w", encoding="utf-8", buffering=1) as file:
        for line in process.stdout or ():
            file.write(line)
            meter.hear(line)
            if line.startswith(MARK):
                messages.append(line.removeprefix(MARK).rstrip())
    return list(dict.fromkeys(messages))


def main(options: argparse.Namespace) -> int:
    results = options.out.absolute()
    plan = Plan.of(options.studies, options.out)
    plan.check()
    descriptor = lock.hold(options.out)
    plan.write()
    if options.retry_failed:
        forget_failures(plan)
    log = results / ".store" / "snakemake.log"
    # Snakemake's own words are for those who ask it something, such as a dry run.
    asked = bool(_QUESTIONS & set(options.snakemake))
    meter = Meter(Graph(plan, options.cores))
    with (
        meter,
        subprocess.Popen(
            _snakemake(options, results),
            cwd=results,
            env=os.environ | {lock.INHERITED: str((results / ".store" / "lock").resolve())},
            pass_fds=[] if descriptor is None else [descriptor],
            stdout=None if asked else subprocess.PIPE,
            stderr=None if asked else subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as process,
    ):
        messages = [] if asked else _follow(process, log, meter)
    if asked:
        return process.returncode
    if text := outcome(plan, list(plan.cases), complete=not (process.returncode or options.snakemake)):
        print(f"Solved {meter.solved:,} new runs.\n\n{text}")
    if process.returncode:
        last = "".join(log.read_text(encoding="utf-8").splitlines(keepends=True)[-8:])
        for message in messages or [f"the workflow failed. Its log is {log}, which ends:\n{last}"]:
            print(f"error: {message}", file=sys.stderr)
    return int(process.returncode != 0)
