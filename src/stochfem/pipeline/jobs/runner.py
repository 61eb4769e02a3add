"""The workflow as a child process, with its log in a file and its progress on a meter."""

import contextlib
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochfem.core import processes
from stochfem.core.cautions import Cause, caution_lines
from stochfem.pipeline.jobs.bundle import workflow_root
from stochfem.pipeline.jobs.meter import Meter
from stochfem.pipeline.jobs.stage import MARK
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.graph import Graph
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.planning.settings import Settings
from stochfem.store import lock
from stochfem.store.changes import Changes
from stochfem.store.files import write_text


@dataclass(frozen=True)
class Launch:
    """How Snakemake is started. `cores` is None where the profile decides them."""

    settings: Settings
    cores: int | None
    profile: Path | None = None
    target: str = "variants"
    options: tuple[str, ...] = ()

    @property
    def arguments(self) -> list[str]:
        """But for the target and the config."""
        profile = self.profile or workflow_root() / "profiles" / "default"
        arguments = ["--snakefile", str(workflow_root() / "Snakefile"), "--workflow-profile", str(profile)]
        if self.cores:
            arguments += ["--cores", str(self.cores)]
        return [*arguments, "--nolock", "--rerun-incomplete", *self.options]

    def start(self, config: Path, folder: Path, variables: dict[str, str], **pipes: Any) -> "subprocess.Popen[str]":
        """It works inside the results folder, so that no character of that path can be taken for a wildcard."""
        write_text(config, self.settings.model_dump_json())
        command = [sys.executable, "-P", "-m", "stochfem.pipeline.jobs.workflow", self.target]
        command += ["--configfile", str(config.absolute()), *self.arguments]
        return processes.start(command, variables, cwd=folder, **pipes)


@dataclass(frozen=True)
class Ending:
    tally: str
    errors: list[str]
    """Empty if the workflow succeeded."""


def reasons_to_solve(plan: Plan, changes: Changes) -> list[str]:
    """Why stored runs are not used."""
    keys = {problem.folder.key for problem in changes.wrong}
    names = [name for name, case in plan.cases.items() if case.problem in keys]
    notes = [f"{name} is solved again, since {edits} changed." for name, edits in plan.edits.items()]
    return caution_lines([Cause.CORRECTED_RUNS.caution(cases=", ".join(names))] if names else [], notes)


def bring_in_line(plan: Plan, retry_failed: bool) -> None:
    """Make the results folder ready for the plan's jobs. The caller holds the lock."""
    changes = find_changes(plan, retry_failed)
    changes.apply(plan.store)
    for line in reasons_to_solve(plan, changes):
        print(line, file=sys.stderr)


def _follow(process: "subprocess.Popen[str]", log: Path, meter: Meter) -> list[str]:
    """Copy Snakemake's output to the log until it ends. Returns the messages for the user."""
    messages = []
    with log.open("w", encoding="utf-8", buffering=1) as file, meter:
        try:
            for line in process.stdout or ():
                file.write(line)
                meter.hear(line)
                if line.startswith(MARK):
                    messages.append(line.removeprefix(MARK).rstrip())
        except KeyboardInterrupt:
            # Snakemake needs a moment to cancel the jobs that it sent to a cluster.
            os.killpg(process.pid, signal.SIGINT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                file.write(process.communicate(timeout=30)[0])
            raise
    return list(dict.fromkeys(messages))


def run_workflow(plan: Plan, launch: Launch, names: list[str], retry_failed: bool = False) -> Ending:
    """`names` are the cases of its target. The caller holds the lock."""
    bring_in_line(plan, retry_failed)
    store = plan.store
    log = store.log("snakemake").absolute()
    meter = Meter(Graph(plan, None if launch.profile else launch.cores), names)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
    process = launch.start(store.config, store.results, lock.environment_with_lock(store), **pipes)
    try:
        messages = _follow(process, log, meter)
        failed = process.wait() != 0
    finally:
        processes.end(process)
    if failed and not messages:
        last = "".join(log.read_text(encoding="utf-8", errors="replace").splitlines(keepends=True)[-8:])
        messages = [f"the workflow failed; the solved runs are kept. Its log, {log}, ends:\n{last}"]
    return Ending(meter.tally(), messages if failed else [])
