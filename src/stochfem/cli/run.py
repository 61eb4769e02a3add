"""`stochfem run`: the workflow from any folder."""

import argparse
import contextlib
import importlib.util
import io
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from stochfem import processes
from stochfem.cli.bundle import workflow_root
from stochfem.cli.meter import Meter
from stochfem.cli.outcome import corrected, edit_notes, outcome
from stochfem.errors import InputError, suggest
from stochfem.jobs.ending import interrupt_on_hang_up_or_termination
from stochfem.jobs.stage import MARK
from stochfem.planning.changes import find_changes
from stochfem.planning.graph import Graph
from stochfem.planning.plan import Plan
from stochfem.planning.settings import Settings, read_settings
from stochfem.store import lock
from stochfem.store.files import write_text

# The settings of Snakemake's parser under which it answers a question and runs no job.
_QUESTIONS = (
    *("dryrun", "dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary", "lint", "print_compilation"),
    *("list_rules", "list_target_rules", "list_changes", "list_input_changes", "list_params_changes"),
    *("list_untracked", "list_conda_envs", "containerize"),
)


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


def _cores(options: argparse.Namespace) -> int | None:
    cores: int | None = options.cores
    return cores or (processes.available_cores() if options.profile == "default" else None)


def _arguments(options: argparse.Namespace, profile: Path) -> list[str]:
    """Snakemake's, but for its config."""
    arguments = ["--snakefile", str(workflow_root() / "Snakefile"), "--workflow-profile", str(profile)]
    if cores := _cores(options):
        arguments += ["--cores", str(cores)]
    return [*arguments, "--nolock", "--rerun-incomplete", *options.snakemake]


def _parsed(options: argparse.Namespace, arguments: list[str]) -> argparse.Namespace:
    """Snakemake's own parser is asked, since it takes -np and --dry-r too, and a profile may ask for a dry run."""
    if not options.snakemake and options.profile == "default":
        return argparse.Namespace()
    from snakemake.cli import parse_args

    said = io.StringIO()
    try:
        with contextlib.redirect_stderr(said):
            parsed: argparse.Namespace = parse_args(arguments)[1]
    except SystemExit as ending:
        if ending.code:
            cause = said.getvalue().rpartition("error: ")[2].strip()
            raise InputError(f"Snakemake refuses its options ({cause}); see 'snakemake --help'") from None
        raise
    return parsed


def _is_question(parsed: argparse.Namespace) -> bool:
    wants_report = getattr(parsed, "report", None) and not parsed.report_after_run
    return any(getattr(parsed, name, None) for name in _QUESTIONS) or bool(wants_report)


def _wants_budget(parsed: argparse.Namespace) -> bool:
    """This plan and Snakemake's must be the same."""
    entries = dict(entry.partition("=")[::2] for entry in getattr(parsed, "config", None) or [])
    return read_settings({"studies": [], "error_budget": entries.get("error_budget", True)}).error_budget


def _start(
    arguments: list[str], settings: Settings, config: Path, folder: Path, variables: dict[str, str], **pipes: Any
) -> "subprocess.Popen[str]":
    """Snakemake works inside the results folder, so that no character of its path can be taken for a wildcard."""
    write_text(config, settings.model_dump_json())
    command = [sys.executable, "-m", "snakemake", "variants", "--configfile", str(config.absolute()), *arguments]
    return processes.start(command, variables, cwd=folder, **pipes)


def _ask(arguments: list[str], settings: Settings, results: Path) -> int:
    """Let Snakemake answer in its own words, with no lock and no change to the results."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        process = _start(arguments, settings, scratch / "config.json", results if results.is_dir() else scratch, {})
        try:
            return int(process.wait() != 0)
        finally:
            processes.end(process)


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


def main(options: argparse.Namespace) -> int:
    arguments = _arguments(options, _profile(options.profile))
    parsed = _parsed(options, arguments)
    plan = Plan(options.studies, options.out, options.solve_changed, error_budget=_wants_budget(parsed))
    plan.check()
    store, settings = plan.store, Settings(studies=[str(path.absolute()) for path in options.studies], results=".")
    if _is_question(parsed):
        for line in edit_notes(plan):
            print(line, file=sys.stderr)
        flags = {"retry_failed": options.retry_failed, "solve_changed": options.solve_changed}
        return _ask(arguments, settings.model_copy(update=flags), store.results)
    lock.hold(store)
    changes = find_changes(plan, options.retry_failed)
    changes.apply(store)
    for line in corrected(plan, changes):
        print(line, file=sys.stderr)
    log = store.log("snakemake").absolute()
    meter = Meter(Graph(plan, _cores(options) if options.profile == "default" else None))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
    interrupt_on_hang_up_or_termination()
    process = _start(arguments, settings, store.config, store.results, lock.handed_on(store), **pipes)
    try:
        messages = _follow(process, log, meter)
        failed = process.wait() != 0
    finally:
        processes.end(process)
    if text := outcome(plan, list(plan.cases), complete=not (failed or options.snakemake)):
        print(f"{meter.tally()}\n\n{text}")
    if failed:
        last = "".join(log.read_text(encoding="utf-8", errors="replace").splitlines(keepends=True)[-8:])
        for message in messages or [f"the workflow failed; the solved runs are kept. Its log, {log}, ends:\n{last}"]:
            print(f"error: {message}", file=sys.stderr)
    return int(failed)
