"""What the rules need of Snakemake beyond its documented interface."""

import re
import subprocess
import sys
from types import SimpleNamespace

import pytest
from helpers import ROOT

from stochfem.pipeline.jobs.snakemake_internals import Engine

SNAKEFILE = """
from stochfem.pipeline.jobs.snakemake_internals import ATTRIBUTES, Engine

# It exists only while the rules are read.
Engine(workflow).attribute("current_basedir")

onstart:
    for path in set(ATTRIBUTES) - {"current_basedir"}:
        Engine(workflow).attribute(path)

rule all:
    output: touch("done")
"""


def snakemake(*words, cwd):
    line = [sys.executable, "-m", "snakemake", *map(str, words)]
    return subprocess.run(line, cwd=cwd, capture_output=True, text=True, check=False)


def test_snakemake_still_has_every_private_attribute_that_is_used(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    done = snakemake("--cores", 1, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_an_attribute_that_has_gone_is_named():
    with pytest.raises(RuntimeError, match=r"Snakemake has no 'workflow\.dag\.forcefiles'"):
        Engine(SimpleNamespace(dag=SimpleNamespace())).force([])


def test_no_rule_reads_the_workflow_object_itself():
    rules = "".join(path.read_text() for path in ROOT.glob("workflow/rules/*.smk"))
    assert re.findall(r"(?<!/)\bworkflow\.\w+", rules) == []


def test_snakemakes_linter_only_misses_conda_environments(tmp_path):
    """Every job runs the Python that started the workflow, so a `conda:` directive would mislead."""
    done = snakemake("--snakefile", ROOT / "Snakefile", "--lint", cwd=tmp_path)
    titles = set(re.findall(r"^ +\* (.*):$", done.stdout + done.stderr, re.MULTILINE))
    assert titles == {"Specify a conda environment or container for each rule."}
