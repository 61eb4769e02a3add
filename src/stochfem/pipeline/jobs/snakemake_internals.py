"""The one place that uses attributes of Snakemake's `workflow` object, which Snakemake does not promise to keep.

Each is read through `Engine.attribute`, so one that has gone gives an error which names it. A test reads them all.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

# Snakemake's default limit on the rate of jobs: so many in so many seconds.
_DEFAULT_RATE_LIMIT = (100, 1)
# Every attribute that is used, with dots for those of its parts.
ATTRIBUTES = (
    "current_basedir",
    "is_main_process",
    "dryrun",
    "executor_plugin",
    "local_exec",
    "remote_exec",
    "global_resources",
    "register_resource",
    "iocache.clear",
    "dag.forcefiles",
    "dag_settings.targets",
    "execution_settings.use_threads",
    "remote_execution_settings.immediate_submit",
    "scheduling_settings.max_jobs_per_timespan",
    "scheduler._executor",
)


class Engine:
    """The running Snakemake workflow, as stochfem's rules need it."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    def attribute(self, path: str) -> Any:
        """Return one of `ATTRIBUTES`, or raise a RuntimeError that names it if this Snakemake lacks it."""
        assert path in ATTRIBUTES, f"list '{path}' in ATTRIBUTES, so that it is tested"
        value = self._workflow
        for name in path.split("."):
            if not hasattr(value, name):
                raise RuntimeError(
                    f"this version of Snakemake has no 'workflow.{path}', which stochfem needs; install the version in "
                    "envs/requirements.txt, or adapt stochfem/pipeline/jobs/snakemake_internals.py"
                )
            value = getattr(value, name)
        return value

    @property
    def rules_folder(self) -> Path:
        """The folder of the file of rules that is being read."""
        return Path(str(self.attribute("current_basedir"))).resolve()

    @property
    def is_main_process(self) -> bool:
        """Whether this is the Snakemake that the user started, and not one inside a cluster's job."""
        return bool(self.attribute("is_main_process"))

    @property
    def runs_no_jobs(self) -> bool:
        """Whether Snakemake only looks at the jobs, as in a dry run, a report or a drawing of the graph."""
        return self.attribute("executor_plugin") is None or bool(self.attribute("dryrun"))

    @property
    def submits_immediately(self) -> bool:
        """Whether all jobs are sent to a cluster at once, and so are meant to outlive this process."""
        return bool(self.attribute("remote_execution_settings.immediate_submit"))

    def local_cores(self) -> int | None:
        """Return the cores of a local run, or None on a cluster, where every job must agree on the batches."""
        # A dry run has a local executor of its own, and only the forced threads tell that a cluster's was asked for.
        is_meant_for_cluster = self.attribute("dryrun") and self.attribute("execution_settings.use_threads")
        if self.attribute("remote_exec") or not self.attribute("local_exec") or is_meant_for_cluster:
            return None
        return int(self.attribute("global_resources")["_cores"].value or 1)

    def slurm_job_name(self) -> str | None:
        """Return the name that the Slurm executor gives to all the jobs of this run, or None for another executor."""
        return getattr(self.attribute("scheduler._executor"), "run_uuid", None)

    def is_asked_for(self, target: str) -> bool:
        """Return whether the user named this target. That is known only once all the rules have been read."""
        return target in self.attribute("dag_settings.targets")

    def force(self, files: Iterable[Path]) -> None:
        """Mark files as to be made again, though they may look up to date."""
        self.attribute("dag.forcefiles").update(map(str, files))

    def forget_file_states(self) -> None:
        """Make Snakemake look at the files again, after they were changed behind its back."""
        self.attribute("iocache.clear")()

    def limit_memory(self, megabytes: int) -> int:
        """Let local jobs start only while they fit in this much memory together, or in the user's limit. Return it."""
        if not {"mem", "mem_mb", "mem_mib"} & set(self.attribute("global_resources").keys()):
            self.attribute("register_resource")("mem_mb", megabytes)
        return int(self.attribute("global_resources")["mem_mb"].value)

    def lift_default_rate_limit(self) -> None:
        """Remove the default limit on jobs per second. `--jobs` still limits what a cluster is sent.

        Under any such limit, each finished job leaves Snakemake 9.27 a timer that wakes its scheduler every second for
        good. After some hundreds of jobs that takes a whole core.
        """
        limit = self.attribute("scheduling_settings.max_jobs_per_timespan")
        if limit and (limit.max_jobs, limit.timespan) == _DEFAULT_RATE_LIMIT:
            self._workflow.scheduling_settings.max_jobs_per_timespan = None
