"""`stochfem run`: the workflow from any folder."""

import argparse
import contextlib
import importlib.util
import io
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from stochfem.cli.outcome import outcome
from stochfem.core import processes
from stochfem.core.errors import InputError, suggest
from stochfem.pipeline.jobs.bundle import workflow_root
from stochfem.pipeline.jobs.cancellation import interrupt_on_hang_up_or_termination
from stochfem.pipeline.jobs.runner import Launch, reasons_for_solving_again, run_workflow
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.planning.settings import Settings, read_settings
from stochfem.store import lock
from stochfem.store.changes import Changes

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


def _parsed(launch: Launch) -> argparse.Namespace:
    """Snakemake's own parser is asked, since it takes -np and --dry-r too, and a profile may ask for a dry run."""
    if not launch.options and not launch.profile:
        return argparse.Namespace()
    from snakemake.cli import parse_args

    said = io.StringIO()
    try:
        with contextlib.redirect_stderr(said):
            parsed: argparse.Namespace = parse_args(launch.arguments)[1]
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


def _ask(launch: Launch, results: Path) -> int:
    """Let Snakemake answer in its own words, with no lock and no change to the results."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        process = launch.start(scratch / "config.json", results if results.is_dir() else scratch, {})
        try:
            return int(process.wait() != 0)
        finally:
            processes.end(process)


def run_and_tell(plan: Plan, launch: Launch, names: list[str], retry_failed: bool = False, brief: bool = False) -> int:
    lock.hold(plan.store)
    interrupt_on_hang_up_or_termination()
    ending = run_workflow(plan, launch, names, retry_failed)
    if text := outcome(plan, names, complete=not (ending.errors or launch.options), brief=brief):
        print(f"{ending.tally}\n\n{text}")
    for message in ending.errors:
        print(f"error: {message}", file=sys.stderr)
    return int(bool(ending.errors))


def main(options: argparse.Namespace) -> int:
    profile = None if options.profile == "default" else _profile(options.profile)
    settings = Settings(studies=[str(path.absolute()) for path in options.studies], results=".")
    cores = options.cores or (None if profile else processes.available_cores())
    parsed = _parsed(launch := Launch(settings, cores, profile, options=tuple(options.snakemake)))
    plan = Plan(options.studies, options.out, options.solve_changed, error_budget=_wants_budget(parsed))
    plan.check()
    if not _is_question(parsed):
        return run_and_tell(plan, launch, list(plan.cases), options.retry_failed)
    for line in reasons_for_solving_again(plan, Changes()):
        print(line, file=sys.stderr)
    flags = {"retry_failed": options.retry_failed, "solve_changed": options.solve_changed}
    return _ask(replace(launch, settings=settings.model_copy(update=flags)), plan.store.results)
