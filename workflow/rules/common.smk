# Reads the studies, and defines what the rules share. Snakemake's config holds only `studies`,
# `replication_only`, `results` and `retry_failed`.
#
# No input is marked `ancient`: when a checkpoint ends while another job is finishing, Snakemake 9.27 drops everything
# that follows such an input, and still reports success.

import os
import re
import shlex
import sys
from pathlib import Path

from stochfem.errors import InputError
from stochfem.jobs import launch, warm
from stochfem.store import lock
from stochfem.planning.graph import Graph
from stochfem.cli.outcome import outcome, replication_outcome
from stochfem.planning.plan import Plan
from stochfem.stages.retry import forget_failures

ROOT = Path(str(workflow.current_basedir)).resolve().parents[1]

if "studies" not in config:

    configfile: str(ROOT.joinpath("config/config.yaml"))


def read_plan():
    """A mistake in a study ends the run here, before any job. A job on a cluster node only reads."""
    files = [config["studies"]] if isinstance(config["studies"], str) else config["studies"]
    files = [*files, *config.get("replication_only", [])]
    files = [name if Path(name).exists() or not (ROOT / name).exists() else ROOT / name for name in files]
    try:
        plan = Plan.of(files, Path(config.get("results", "results")))
        if workflow.is_main_process:
            plan.check()
            lock.hold(plan.results)
            plan.write()
            if config.get("retry_failed"):
                forget_failures(plan)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        os._exit(2)
    return plan


def local_cores():
    """None on a cluster, where the main process and each job must agree on the batches."""
    return None if workflow.remote_exec or not workflow.local_exec else workflow.global_resources["_cores"].value or 1


def need(rule, key):
    """A resource of a heavy rule, which a study may set. The rule's first wildcard is a path in the store."""
    return lambda wildcards: GRAPH.need(rule, wildcards[0], key)


def wait_for_fit(fit, size):
    checkpoints.fit_round.get(rounds=fit, size=size)


def asked_for(*targets):
    """Known only once the rules have been read."""
    return not set(targets).isdisjoint(workflow.dag_settings.targets)


def cases(variants, everything=False):
    later = {Path(name).stem for name in config.get("replication_only", [])}
    return [
        name
        for name, case in PLAN.cases.items()
        if everything or (case["study_name"] not in later and (variants or not case["variant"]))
    ]


def shown():
    return cases(asked_for("variants"), asked_for("replication"))


def indexed(wildcards):
    table = [GRAPH.path("replication.csv")] if asked_for("replication") else []
    return [*GRAPH.targets(shown()), *table]


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def stage(name, arguments):
    """The shell command of a job: one function of stochfem.stages, run by the Python that runs Snakemake."""
    python = shlex.join([sys.executable, "-IS", launch.__file__]).replace("{", "{{").replace("}", "}}")
    return f"{python} {name} {arguments} > {{log:q}}"


PLAN = read_plan()
RESULTS = PLAN.results
GRAPH = Graph(PLAN, local_cores, wait_for_fit)
ENVIRONMENT = str(ROOT.joinpath("envs/environment.yaml"))
PROBLEM = r"\.store/[0-9a-f]{16}"


wildcard_constraints:
    problem=PROBLEM,
    design=rf"{PROBLEM}/designs/\w+",
    fit=rf"{PROBLEM}/fits/\w+",
    rounds=rf"{PROBLEM}/rounds/\w+",
    task="[0-9a-f]{16}",
    size=r"\d+",
    rows=r"\d+-\d+-\d+-\d+",
    case=any_of(PLAN.cases),
    study=any_of(name for name, case in PLAN.cases.items() if not case["variant"]),


onstart:
    if workflow.is_main_process:
        warm.start()


onsuccess:
    if lock.INHERITED not in os.environ:
        print(outcome(PLAN, [name for name in shown() if asked_for("variants") or not PLAN.cases[name]["variant"]]))
        if asked_for("replication"):
            print(replication_outcome(RESULTS / "replication.csv"))
