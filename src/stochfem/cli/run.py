"""`stochfem run`: run the Snakemake workflow for some studies, from any folder."""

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

# The settings of Snakemake's parser under which it only gives information, and runs no job.
_QUERY_OPTIONS = (
    *("dryrun", "dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary", "lint", "print_compilation"),
    *("list_rules", "list_target_rules", "list_changes", "list_input_changes", "list_params_changes"),
    *("list_untracked", "list_conda_envs", "containerize"),
)


def _profile_folder(name: str) -> Path:
    """Return the absolute folder of a Snakemake profile, given as a path or as the name of one that stochfem ships."""
    shipped = workflow_root() / "profiles"
    folder = Path(name) if Path(name, "config.yaml").is_file() else shipped / name
    if not (folder / "config.yaml").is_file():
        shipped_names = [path.name for path in shipped.iterdir()]
        raise InputError(f"'{name}' is not a folder with a config.yaml; {suggest(name, shipped_names)}")
    if folder == shipped / "slurm" and not importlib.util.find_spec("snakemake_executor_plugin_slurm"):
        raise InputError("this profile needs Snakemake's Slurm executor; pip install snakemake-executor-plugin-slurm")
    return folder.absolute()


def _parse_snakemake_options(launch: Launch) -> argparse.Namespace:
    """Return the options as Snakemake will understand them, which are empty if the user gave no option or profile.

    Snakemake's own parser is used, since it also takes forms such as -np and --dry-r, and reads the profile.
    """
    if not launch.options and not launch.profile:
        return argparse.Namespace()
    from snakemake.cli import parse_args

    error_output = io.StringIO()
    try:
        with contextlib.redirect_stderr(error_output):
            parsed: argparse.Namespace = parse_args(launch.arguments)[1]
    except SystemExit as exit_request:
        if exit_request.code:
            cause = error_output.getvalue().rpartition("error: ")[2].strip()
            raise InputError(f"Snakemake refuses its options ({cause}); see 'snakemake --help'") from None
        raise
    return parsed


def _is_query(parsed: argparse.Namespace) -> bool:
    """Return whether Snakemake's options ask only for information, such as a dry run, so that no job will run."""
    wants_report = getattr(parsed, "report", None) and not parsed.report_after_run
    return any(getattr(parsed, name, None) for name in _QUERY_OPTIONS) or bool(wants_report)


def _local_megabytes(parsed: argparse.Namespace) -> int | None:
    """Return the memory that a job can have on this machine, or None if no job will run here.

    A user who gives Snakemake more than the machine seems to have is believed.
    """
    if getattr(parsed, "executor", None) not in (None, "local") or _is_query(parsed):
        return None
    limits = getattr(parsed, "resources", None) or {}
    return max(processes.available_megabytes(), int(limits["mem_mb"].value) if "mem_mb" in limits else 0)


def _wants_error_budget(parsed: argparse.Namespace) -> bool:
    """Return False if Snakemake's --config switches the error budget off, and otherwise True.

    The plan that is made here must be the same as the one that Snakemake makes.
    """
    config = {}
    for entry in getattr(parsed, "config", None) or []:
        key, _, value = entry.partition("=")
        config[key] = value
    return read_settings({"studies": [], "error_budget": config.get("error_budget", True)}).error_budget


def _run_query(launch: Launch, results: Path) -> int:
    """Run Snakemake for a query such as a dry run, and return 0 if it succeeds and 1 if not.

    Snakemake prints its own answer. The results are neither locked nor changed.
    """
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        process = launch.start(scratch / "config.json", results if results.is_dir() else scratch, {})
        try:
            return int(process.wait() != 0)
        finally:
            processes.end(process)


def run_and_print(plan: Plan, launch: Launch, names: list[str], retry_failed: bool = False, brief: bool = False) -> int:
    """Run the workflow, print the answers of the named cases and any errors, and return 1 if there were errors, else 0.

    With `brief`, the answers are one table of all the studies.
    """
    lock.hold(plan.store)
    interrupt_on_hang_up_or_termination()
    ending = run_workflow(plan, launch, names, retry_failed)
    text = outcome(plan, names, complete=not (ending.errors or launch.options), brief=brief)
    if text:
        print(f"{ending.solved_runs_text}\n\n{text}")
    for message in ending.errors:
        print(f"error: {message}", file=sys.stderr)
    return int(bool(ending.errors))


def main(options: argparse.Namespace) -> int:
    """Check the studies, run them or pass a query on to Snakemake, and return the exit status."""
    profile = None if options.profile == "default" else _profile_folder(options.profile)
    settings = Settings(studies=[str(path.absolute()) for path in options.studies], results=".")
    cores = options.cores or (None if profile else processes.available_cores())
    launch = Launch(settings, cores, profile, options=tuple(options.snakemake))
    parsed = _parse_snakemake_options(launch)
    plan = Plan(options.studies, options.out, options.solve_changed, error_budget=_wants_error_budget(parsed))
    plan.check(_local_megabytes(parsed))
    if not _is_query(parsed):
        return run_and_print(plan, launch, list(plan.cases), options.retry_failed)
    for line in reasons_for_solving_again(plan, Changes()):
        print(line, file=sys.stderr)
    flags = {"retry_failed": options.retry_failed, "solve_changed": options.solve_changed}
    return _run_query(replace(launch, settings=settings.model_copy(update=flags)), plan.store.results)
