# Reads the studies, and defines what the rules share. Parsing writes nothing: see `graph`.
#
# Under results/.store, {problem} is the hash of a study's inputs, fields and model, and {task} that of one computation
# on it. These words, and case and receipt, are defined in src/stochfem/pipeline/__init__.py.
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

from stochfem.analyses.interface import ScheduledTask
from stochfem.analyses.table import TASK_TYPES
from stochfem.cli.outcome import outcome, replication_outcome
from stochfem.core.errors import InputError
from stochfem.core.processes import available_megabytes
from stochfem.pipeline.jobs import cancellation, fork_server, launch
from stochfem.pipeline.jobs.runner import prepare_results_folder
from stochfem.pipeline.jobs.snakemake_internals import Engine
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.graph import Graph
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.planning.settings import read_settings
from stochfem.store import layout, lock

ENGINE = Engine(workflow)
ROOT = ENGINE.rules_folder.parents[1]

if "studies" not in config:

    configfile: str(ROOT.joinpath("config/config.yaml"))


try:
    SETTINGS = read_settings(config)
    ALREADY_PLANNED = not ENGINE.is_main_process or (lock.INHERITED in os.environ and not SETTINGS.solve_changed)
    PLAN = Plan(
        SETTINGS.study_files(ROOT),
        Path(SETTINGS.results),
        SETTINGS.solve_changed,
        ALREADY_PLANNED,
        SETTINGS.error_budget,
    )
    if ENGINE.is_main_process:
        PLAN.check()
except InputError as error:
    raise WorkflowError(str(error)) from None

if not ENGINE.is_main_process:
    # A cluster's job that lands on the submitting host must still run inside its allocation.
    os.environ.pop(launch.ADDRESS, None)

RESULTS = PLAN.store.results
STORE = PLAN.store.path
# What a job asks for if it makes no run of the model.
LIGHT_JOB = {"threads": 1, "mem_mb": 0, "runtime": 15}


def wait_for(round_file):
    """Tell Snakemake that the inputs of a job are known only once this round has ended."""
    loop = round_file.loop
    checkpoints.next_round.get(problem=loop.problem.key, task=loop.name, number=round_file.number)


@functools.cache
def graph():
    """Return the object that knows each job's inputs. Snakemake first asks once it knows whether any job will run.

    If jobs will run, the results folder is locked and prepared for the plan. `onstart` comes too late for that, and a
    module has none. Otherwise nothing is written, and the files that would be made again are only marked so.
    """
    cores = ENGINE.local_cores()
    if not ENGINE.is_main_process:
        return Graph(PLAN, cores, wait_for)
    if ENGINE.runs_no_jobs:
        dry_run_graph = Graph(PLAN, cores, wait_for, find_changes(PLAN, SETTINGS.retry_failed))
        ENGINE.force(dry_run_graph.outdated_files())
        return dry_run_graph
    lock.hold(PLAN.store)
    ENGINE.lift_default_rate_limit()
    if cores:
        limit = ENGINE.limit_memory(available_megabytes())
        try:
            PLAN.require_memory(max(limit, available_megabytes()))
        except InputError as error:
            raise WorkflowError(str(error)) from None
    prepare_results_folder(PLAN, SETTINGS.retry_failed)
    ENGINE.forget_file_states()
    return Graph(PLAN, cores, wait_for)


def problem_of(wildcards):
    """Return the folder of a job's problem."""
    return PLAN.store.problem(wildcards.problem)


def receipt_of(wildcards):
    """Return the receipt that a job of the rule `solve` writes."""
    return layout.Receipt(
        Path(STORE, wildcards.problem, wildcards.stage, wildcards.task, f"solved-{wildcards.batch}.json")
    )


def fit_of(wildcards):
    """Return the folder that a job of the rule `fit` fills."""
    return layout.FitFolder.of(problem_of(wildcards), wildcards.task).at_size(int(wildcards.size))


def round_of(wildcards):
    """Return the file that a job of the checkpoint `next_round` writes."""
    return layout.LoopFolder.of(problem_of(wildcards), wildcards.task).round(int(wildcards.number))


def task_of(wildcards):
    """Return the folder of the analysis's task that a job belongs to."""
    return layout.JobFolder(Path(STORE, wildcards.problem, wildcards.stage, wildcards.task))


def need(rule, key):
    """Return the `threads`, `mem_mb` or `runtime` of a heavy rule. A cluster's job has its memory and time already."""
    if key != "threads" and not ENGINE.is_main_process:
        return 1
    return lambda wildcards: graph().needs(problem_of(wildcards), wildcards.get("task")).amount(rule, key)


def task_need(key, is_light=False):
    """Return the `threads`, `mem_mb` or `runtime` of a job of an analysis's task."""
    if is_light and key == "mem_mb" and ENGINE.is_main_process:
        return lambda wildcards: graph().needs(problem_of(wildcards)).light_megabytes
    if is_light:
        return LIGHT_JOB[key]
    if key != "threads" and not ENGINE.is_main_process:
        return 1
    return lambda wildcards: graph().request_for_runs(task_of(wildcards), key)


def cases(variants, everything=False):
    """Return the names of the base cases, with the `variants` if asked, or of `everything` that the config lists."""
    later = {Path(name).stem for name in SETTINGS.replication_only}
    return [
        name
        for name, case in PLAN.cases.items()
        if everything or (case.study_name not in later and (variants or not case.variant))
    ]


def case_files(variants, everything=False):
    """Return an input function for the files that those cases publish."""
    return lambda wildcards: graph().targets(cases(variants, everything))


def cases_asked_for():
    """Return the names of the cases of the user's target."""
    return cases(ENGINE.is_asked_for("variants"), ENGINE.is_asked_for("replication"))


def any_of(names):
    """Return a regular expression that matches exactly these names."""
    return "|".join(map(re.escape, names)) or "(?!)"


def stage(name, arguments):
    """Return a job's shell command: one function of stochfem.pipeline.stages, run by the Python that runs Snakemake."""
    python = shlex.join([sys.executable, "-IS", launch.__file__]).replace("{", "{{").replace("}", "}}")
    return f"{python} {name} {arguments} > {{log:q}}"


SCHEDULED = any_of(task_type.name for task_type in TASK_TYPES if issubclass(task_type, ScheduledTask))


wildcard_constraints:
    problem=layout.HASH,
    task=layout.HASH,
    k=r"\d+",
    n=r"\d+",
    number=r"\d+",
    size=r"\d+",
    batch=r"\d+-\d+-\d+-\d+",
    case=any_of(PLAN.cases),
    study=any_of(name for name, case in PLAN.cases.items() if not case.variant),


onstart:
    if ENGINE.is_main_process:
        fork_server.start()
        if ENGINE.local_cores() is None and not ENGINE.submits_immediately:
            cancellation.interrupt_on_hang_up_or_termination()
            if ENGINE.slurm_job_name():
                cancellation.cancel_slurm_jobs_at_exit(ENGINE.slurm_job_name())


onsuccess:
    if lock.INHERITED not in os.environ:
        with_variants = ENGINE.is_asked_for("variants")
        print(outcome(PLAN, [name for name in cases_asked_for() if with_variants or not PLAN.cases[name].variant]))
        if ENGINE.is_asked_for("replication"):
            print(replication_outcome(RESULTS / "replication.csv"))
