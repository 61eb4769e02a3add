"""`stochfem run`: the workflow from any folder."""

import argparse
import contextlib
import importlib.util
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from stochfem import processes
from stochfem.cli.bundle import workflow_root
from stochfem.cli.meter import Meter
from stochfem.cli.outcome import outcome
from stochfem.errors import InputError, suggest
from stochfem.jobs.__main__ import MARK
from stochfem.planning.graph import Graph
from stochfem.planning.plan import Plan
from stochfem.processes import available_cores
from stochfem.stages.retry import forget_failures
from stochfem.store import lock
from stochfem.store.files import write_text

_QUESTIONS = {"-n", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--summary", "--lint", "--report", "--help", "-h"}


def _profile(name: str) -> Path:
    shipped = workflow_root() / "profiles"
    folder = Path(name) if Path(name, "config.yaml").is_file() else shipped / name
    if not (folder / "config.yaml").is_file():
        raise InputError(
            f"'{name}' is no folder with a config.yaml; {suggest(name, (p.name for p in shipped.iterdir()))}"
        )
    if folder == shipped / "slurm" and not importlib.util.find_spec("snakemake_executor_plugin_slurm"):
        raise InputError("this profile needs Snakemake's Slurm executor; pip install snakemake-executor-plugin-slurm")
    return folder.absolute()


def _snakemake(options: argparse.Namespace, results: Path, profile: Path) -> list[str]:
    config = {"studies": [str(path.absolute()) for path in options.studies], "results": "."}
    write_text(results / ".store" / "config.json", json.dumps(config))
    cores = options.cores or (available_cores() if options.profile == "default" else None)
    # Snakemake works inside the results folder, so that no character of its path can be taken for a wildcard.
    return [
        *(sys.executable, "-m", "snakemake", "variants", "--snakefile", str(workflow_root() / "Snakefile")),
        *("--configfile", ".store/config.json", "--workflow-profile", str(profile), "--nolock", "--rerun-incomplete"),
        *(("--cores", str(cores)) if cores else ()),
        *options.snakemake,
    ]


def _follow(process: "subprocess.Popen[str]", log: Path, meter: Meter) -> list[str]:
    """Copy Snakemake's output to the log until it ends. Returns the messages for the user."""
    messages = []
    with log.open("w", encoding="utf-8", buffering=1) as file, meter:
        try:
            for line in process.stdout or ():
                file.write(line)
                meter.hear(line)
                messages += [line.removeprefix(MARK).rstrip()] * line.startswith(MARK)
        except KeyboardInterrupt:
            # Snakemake needs a moment to cancel the jobs that it sent to a cluster.
            os.killpg(process.pid, signal.SIGINT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                file.write(process.communicate(timeout=30)[0])
            raise
    return list(dict.fromkeys(messages))


def main(options: argparse.Namespace) -> int:
    results, profile = options.out.absolute(), _profile(options.profile)
    plan = Plan.of(options.studies, options.out)
    plan.check()
    lock.hold(options.out)
    plan.write()
    if options.retry_failed:
        forget_failures(plan)
    log = results / ".store" / "snakemake.log"
    meter = Meter(Graph(plan, lambda: (options.cores or available_cores()) if options.profile == "default" else None))
    # Snakemake's own words are for those who ask it something, such as a dry run.
    asked = bool(_QUESTIONS & set(options.snakemake))
    piped: dict[str, Any] = (
        {} if asked else {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
    )
    held = {lock.INHERITED: str((results / ".store" / "lock").resolve())}
    process = processes.start(_snakemake(options, results, profile), held, cwd=results, **piped)
    try:
        messages = [] if asked else _follow(process, log, meter)
        failed = process.wait() != 0
    finally:
        processes.end(process)
    if asked:
        return int(failed)
    if text := outcome(plan, list(plan.cases), complete=not (failed or options.snakemake)):
        print(f"Solved {meter.solved:,} new runs.\n\n{text}")
    if failed:
        last = "".join(log.read_text(encoding="utf-8", errors="replace").splitlines(keepends=True)[-8:])
        for message in messages or [f"the workflow failed; the solved runs are kept. Its log, {log}, ends:\n{last}"]:
            print(f"error: {message}", file=sys.stderr)
    return int(failed)
