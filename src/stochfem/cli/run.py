"""`stochfem run`: the workflow from any folder."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from stochfem.cli.bundle import workflow_root
from stochfem.stages import lock
from stochfem.stages.__main__ import MARK
from stochfem.stages.files import write_text
from stochfem.stages.outcome import outcome
from stochfem.stages.plan import Plan


def _snakemake(options: argparse.Namespace, results: Path) -> list[str]:
    root, config = workflow_root(), results / ".store" / "config.json"
    write_text(config, json.dumps({"studies": [str(path.absolute()) for path in options.studies], "results": "."}))
    # Snakemake works inside the results folder, so that no character of its path can be taken for a wildcard.
    return [
        *(sys.executable, "-m", "snakemake", "variants", "--snakefile", str(root / "Snakefile")),
        *("--configfile", ".store/config.json", "--workflow-profile", str(root / "profiles" / "default")),
        *("--cores", str(options.cores or "all"), *options.snakemake),
    ]


def main(options: argparse.Namespace) -> int:
    results = options.out.absolute()
    plan = Plan.of(options.studies, options.out)
    plan.check()
    descriptor = lock.hold(options.out)
    plan.write()
    log, messages = results / ".store" / "snakemake.log", []
    environment = os.environ | {lock.INHERITED: str((results / ".store" / "lock").resolve())}
    with (
        log.open("w", encoding="utf-8") as file,
        subprocess.Popen(
            _snakemake(options, results),
            cwd=results,
            env=environment,
            pass_fds=[] if descriptor is None else [descriptor],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as process,
    ):
        for line in process.stdout or ():
            file.write(line)
            file.flush()
            if line.startswith(MARK):
                messages.append(line.removeprefix(MARK).rstrip())
            elif options.snakemake:
                print(line, end="", file=sys.stderr)
    if text := outcome(plan, list(plan.cases), complete=not (process.returncode or options.snakemake)):
        print(text)
    if process.returncode:
        for message in dict.fromkeys(messages) or [f"the workflow failed; see {log}"]:
            print(f"error: {message}", file=sys.stderr)
    return int(process.returncode != 0)
