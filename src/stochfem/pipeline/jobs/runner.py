"""Running the workflow as a child process, with its log in a file and its progress on the screen."""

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
from stochfem.pipeline.jobs.meter import ProgressMeter
from stochfem.pipeline.jobs.stage import MESSAGE_PREFIX
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.graph import Graph
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.planning.settings import Settings
from stochfem.store import lock
from stochfem.store.changes import Changes
from stochfem.store.files import write_text

# After an interrupt, Snakemake is given this long to cancel the jobs that it sent to a cluster.
_CANCEL_SECONDS = 30
# If the workflow fails without a message for the user, this many of the log's last lines are shown.
_LOG_LINES_SHOWN = 8


@dataclass(frozen=True)
class Launch:
    """The settings and command-line options with which Snakemake is started."""

    settings: Settings
    cores: int | None
    """The number of cores, or None if the profile decides it."""
    profile: Path | None = None
    """The folder of a Snakemake profile. Without one, jobs run on this machine."""
    target: str = "variants"
    options: tuple[str, ...] = ()
    """Further arguments for Snakemake, as the user gave them."""

    @property
    def arguments(self) -> list[str]:
        """Snakemake's command-line arguments, apart from the target and the config file."""
        profile = self.profile or workflow_root() / "profiles" / "default"
        arguments = ["--snakefile", str(workflow_root() / "Snakefile"), "--workflow-profile", str(profile)]
        if self.cores:
            arguments += ["--cores", str(self.cores)]
        return [*arguments, "--nolock", "--rerun-incomplete", *self.options]

    def start(self, config: Path, folder: Path, variables: dict[str, str], **pipes: Any) -> "subprocess.Popen[str]":
        """Write the settings to the file `config`, start Snakemake in `folder`, and return its process.

        `variables` are added to its environment, and `pipes` go to `subprocess.Popen`. Snakemake works inside the
        results folder so that no character of that folder's path can be taken for a wildcard.
        """
        write_text(config, self.settings.model_dump_json())
        command = [sys.executable, "-P", "-m", "stochfem.pipeline.jobs.workflow", self.target]
        command += ["--configfile", str(config.absolute()), *self.arguments]
        return processes.start(command, variables, cwd=folder, **pipes)


@dataclass(frozen=True)
class WorkflowOutcome:
    """What the user is told once the workflow has ended."""

    solved_runs_text: str
    """A sentence or two that say how many runs were solved."""
    errors: list[str]
    """The messages that say why the workflow failed. The list is empty if it succeeded."""


def reasons_for_solving_again(plan: Plan, changes: Changes) -> list[str]:
    """Return lines that tell the user why some stored runs are not reused: they were wrong, or a file was edited."""
    wrong_keys = {problem.folder.key for problem in changes.with_wrong_runs}
    wrong_cases = [name for name, case in plan.cases.items() if case.problem in wrong_keys]
    cautions = [Cause.CORRECTED_RUNS.caution(cases=", ".join(wrong_cases))] if wrong_cases else []
    notes = [f"{name} is solved again, since {edits} changed." for name, edits in plan.edits.items()]
    return caution_lines(cautions, notes)


def prepare_results_folder(plan: Plan, retry_failed: bool) -> None:
    """Write the plan's task files, remove stale results, and print why any stored runs are not reused.

    The caller must hold the lock on the results folder.
    """
    changes = find_changes(plan, retry_failed)
    changes.apply(plan.store)
    for line in reasons_for_solving_again(plan, changes):
        print(line, file=sys.stderr)


def _follow_output(process: "subprocess.Popen[str]", log: Path, meter: ProgressMeter) -> list[str]:
    """Copy Snakemake's output to the log while showing progress, and return its distinct messages for the user."""
    messages = []
    with log.open("w", encoding="utf-8", buffering=1) as file, meter:
        try:
            for line in process.stdout or ():
                file.write(line)
                meter.read_log_line(line)
                if line.startswith(MESSAGE_PREFIX):
                    messages.append(line.removeprefix(MESSAGE_PREFIX).rstrip())
        except KeyboardInterrupt:
            os.killpg(process.pid, signal.SIGINT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                remaining_output, _ = process.communicate(timeout=_CANCEL_SECONDS)
                file.write(remaining_output)
            raise
    return list(dict.fromkeys(messages))


def _message_from_log(log: Path) -> str:
    """Return an error message that names Snakemake's log and quotes its last lines."""
    lines = log.read_text(encoding="utf-8", errors="replace").splitlines(keepends=True)
    last_lines = "".join(lines[-_LOG_LINES_SHOWN:])
    return f"the workflow failed; the solved runs are kept. Its log, {log}, ends:\n{last_lines}"


def run_workflow(plan: Plan, launch: Launch, names: list[str], retry_failed: bool = False) -> WorkflowOutcome:
    """Prepare the results folder, run Snakemake to its end, and return the count of new runs and any errors.

    `names` are the cases that the launch's target covers. The caller must hold the lock on the results folder.
    """
    prepare_results_folder(plan, retry_failed)
    store = plan.store
    log = store.log("snakemake").absolute()
    local_cores = None if launch.profile else launch.cores
    meter = ProgressMeter(Graph(plan, local_cores), names)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
    process = launch.start(store.config, store.results, lock.environment_with_lock(store), **pipes)
    try:
        messages = _follow_output(process, log, meter)
        has_failed = process.wait() != 0
    finally:
        processes.end(process)
    errors = []
    if has_failed:
        errors = messages or [_message_from_log(log)]
    return WorkflowOutcome(meter.solved_runs_text(), errors)
