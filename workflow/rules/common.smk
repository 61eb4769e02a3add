# Reads the studies, and defines what the rules share. Parsing writes nothing: see `graph`.
#
# No input is marked `ancient`: when a checkpoint ends while another job is finishing, Snakemake 9.27 drops everything
# that follows such an input, and still reports success.

import functools
import os
import re
import shlex
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

from stochfem.cli.outcome import outcome, replication_outcome
from stochfem.core.errors import InputError
from stochfem.pipeline.jobs import ending, launch, warm
from stochfem.pipeline.jobs.runner import bring_in_line
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.graph import Graph
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.planning.settings import read_settings
from stochfem.core.processes import available_megabytes
from stochfem.store import layout, lock

ROOT = Path(str(workflow.current_basedir)).resolve().parents[1]

if "studies" not in config:

    configfile: str(ROOT.joinpath("config/config.yaml"))


try:
    SETTINGS = read_settings(config)
    SETTLED = not workflow.is_main_process or (lock.INHERITED in os.environ and not SETTINGS.solve_changed)
    PLAN = Plan(
        SETTINGS.study_files(ROOT), Path(SETTINGS.results), SETTINGS.solve_changed, SETTLED, SETTINGS.error_budget
    )
    if workflow.is_main_process:
        PLAN.check()
except InputError as error:
    raise WorkflowError(str(error)) from None

if not workflow.is_main_process:
    # A cluster's job that lands on the submitting host must still run inside its allocation.
    os.environ.pop(launch.ADDRESS, None)

STORE = PLAN.store
RESULTS = STORE.results
PROBLEM = STORE.problem("{problem}")
ENVIRONMENT = str(ROOT.joinpath("envs/environment.yaml"))


def local_cores():
    """None on a cluster, where the main process and each job must agree on the batches."""
    # A dry run has a local executor of its own, and only the forced threads tell that a cluster's was asked for.
    meant_for_cluster = workflow.dryrun and workflow.execution_settings.use_threads
    if workflow.remote_exec or not workflow.local_exec or meant_for_cluster:
        return None
    return workflow.global_resources["_cores"].value or 1


def slurm_job_name():
    """The Slurm executor gives all the jobs of one run the same."""
    return getattr(getattr(workflow.scheduler, "_executor", None), "run_uuid", None)


def lift_default_rate_limit():
    """Under any limit, each finished job leaves Snakemake 9.27 a timer that wakes its scheduler every second for good.

    After some hundreds of jobs that takes a whole core. `--jobs` still limits what a cluster is sent.
    """
    limit = workflow.scheduling_settings.max_jobs_per_timespan
    if limit and (limit.max_jobs, limit.timespan) == (100, 1):
        workflow.scheduling_settings.max_jobs_per_timespan = None


def wait_for(coming):
    if isinstance(coming, layout.ActiveRound):
        checkpoints.active_round.get(problem=coming.folder.problem.key, task=coming.folder.name, n=coming.number)
    else:
        checkpoints.fit_round.get(problem=coming.fit.problem.key, task=coming.fit.name, size=coming.size)


@functools.cache
def graph():
    """The inputs of the jobs. Snakemake first asks for them once it knows whether any will run.

    If they will, the folder is locked and brought in line with the plan. `onstart` comes too late for that, and a
    module has none. Otherwise nothing is written, and the files that would be made again are only marked so.
    """
    if not workflow.is_main_process:
        return Graph(PLAN, local_cores(), wait_for)
    if workflow.executor_plugin is None or workflow.dryrun:
        foreseen = Graph(PLAN, local_cores(), wait_for, find_changes(PLAN, SETTINGS.retry_failed))
        workflow.dag.forcefiles.update(map(str, foreseen.outdated()))
        return foreseen
    lock.hold(STORE)
    lift_default_rate_limit()
    if local_cores() and not {"mem", "mem_mb", "mem_mib"} & set(workflow.global_resources.keys()):
        workflow.register_resource("mem_mb", available_megabytes())
    bring_in_line(PLAN, SETTINGS.retry_failed)
    workflow.iocache.clear()
    return Graph(PLAN, local_cores(), wait_for)


def folder(stage, wildcards):
    return stage.of(STORE.problem(wildcards.problem), wildcards.task)


def need(rule, key):
    """A resource of a heavy rule. A cluster's job has been given its memory and time already."""
    if key != "threads" and not workflow.is_main_process:
        return 1
    return lambda wildcards: graph().needs(STORE.problem(wildcards.problem), wildcards.get("task")).of(rule, key)


def budget_points(wildcards):
    return str(graph().start_points(folder(layout.BudgetFolder, wildcards)))


def active_points(wildcards):
    return str(graph().start_points(folder(layout.ActiveFolder, wildcards)))


def asked_for(*targets):
    """Known only once the rules have been read."""
    return not set(targets).isdisjoint(workflow.dag_settings.targets)


def cases(variants, everything=False):
    later = {Path(name).stem for name in SETTINGS.replication_only}
    return [
        name
        for name, case in PLAN.cases.items()
        if everything or (case.study_name not in later and (variants or not case.variant))
    ]


def case_files(variants, everything=False):
    return lambda wildcards: graph().targets(cases(variants, everything))


def shown():
    return cases(asked_for("variants"), asked_for("replication"))


def indexed(wildcards):
    table = [RESULTS / "replication.csv"] if asked_for("replication") else []
    return [*graph().targets(shown()), *table]


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def stage(name, arguments):
    """The shell command of a job: one function of stochfem.pipeline.stages, run by the Python that runs Snakemake."""
    python = shlex.join([sys.executable, "-IS", launch.__file__]).replace("{", "{{").replace("}", "}}")
    return f"{python} {name} {arguments} > {{log:q}}"


wildcard_constraints:
    problem=layout.HASH,
    task=layout.HASH,
    k=r"\d+",
    number=r"\d+",
    n=r"\d+",
    size=r"\d+",
    batch=layout.Receipt.BATCH,
    case=any_of(PLAN.cases),
    study=any_of(name for name, case in PLAN.cases.items() if not case.variant),


onstart:
    if workflow.is_main_process:
        warm.start()
        if local_cores() is None and not workflow.remote_execution_settings.immediate_submit:
            ending.interrupt_on_hang_up_or_termination()
            if name := slurm_job_name():
                ending.cancel_slurm_jobs_at_exit(name)


onsuccess:
    if lock.INHERITED not in os.environ:
        print(outcome(PLAN, [name for name in shown() if asked_for("variants") or not PLAN.cases[name].variant]))
        if asked_for("replication"):
            print(replication_outcome(RESULTS / "replication.csv"))
