"""Each caution that only a command prints: an input for which it is printed, and a nearby one for which it is not."""

import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import DATA, run_stage, summary_of, uniform

from stochfem.cli import main
from stochfem.cli.outcome import outcome, replication_outcome
from stochfem.pipeline.jobs.runner import prepare_results_folder
from stochfem.pipeline.planning.plan import Plan

FOOTING = DATA / "release_2" / "results" / "footing"


def check(derivative):
    Path("bar.py").write_text(f"def f(a): return {{'y': 1 / a, 'dy/da': {derivative}}}")
    model = {"kind": "python", "function": "bar.py:f", "outputs": "y"}
    study = {"inputs": {"a": uniform(1, 2)}, "model": model, "design": {"size": 10, "gradients": True}}
    Path("bar.yaml").write_text(yaml.safe_dump(study))
    assert main(["check", "bar.yaml"]) == 0


def predict(points):
    """The footing's cohesion has a mean of 20 and a cov of 0.2."""
    Path("points.csv").write_text(points)
    assert main(["predict", str(FOOTING), "points.csv"]) == 0


def readings(count, *lengths):
    """Return the sum of fields with these correlation lengths, read at steps of 1."""
    distances = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    covariance = sum(np.exp(-distances / length) for length in lengths)
    return 10 + np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(count)


def fit_field(values, *words, **others):
    columns = {"x": np.arange(len(values)), "value": values} | others
    np.savetxt(
        "site.csv", np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments=""
    )
    assert main(["fit-field", "site.csv", "--kernel", "exponential", "--distribution", "normal", *words]) == 0


def fit_inputs(values):
    np.savetxt("tests.csv", values, header="strength", comments="")
    assert main(["fit-inputs", "tests.csv"]) == 0


def end_of_run(variants):
    """The results hold the variant 'wide'."""
    shutil.copytree(FOOTING, "results/study")
    shutil.copytree(FOOTING, "results/study/wide")
    Path("study.yaml").write_text((DATA / "release_2" / "footing.yaml").read_text() + variants)
    print(outcome(Plan([Path("study.yaml")], Path("results")), ["study"]))


def start_of_run(is_from_first_release):
    """The first release mixed the layers of this study wrongly."""
    source = DATA / "format_1_corrected"
    if is_from_first_release:
        shutil.copytree(source / "results", "results")
    else:
        summary_of((source / "barrier.yaml").read_text(), Path.cwd())
    prepare_results_folder(Plan([source / "barrier.yaml"], Path("results")), False)


def replication(**line):
    """A paper gives a mean capacity that is far from the stored one."""
    shutil.copytree(FOOTING, "results/footing")
    table = {"source": "a paper", "lines": [{"quantity": "mean", "published": "200"} | line]}
    Path("footing.yaml").write_text(yaml.safe_dump({"tables": [table]}))
    run_stage("replication", Path("results/replication.csv"), Path("footing.yaml"))
    print(replication_outcome(Path("results/replication.csv")))


SOUND = readings(60, 2)
SLOPING = SOUND + 3 * np.arange(60)
LEVELS = np.arange(60) % 3

PAIRS = {
    "corrected_runs": (partial(start_of_run, True), partial(start_of_run, False)),
    "wrong_gradient": (partial(check, "1 / a**2"), partial(check, "-1 / a**2")),
    "dropped_variant": (partial(end_of_run, ""), partial(end_of_run, "variants: {wide: {design: {size: 20}}}")),
    "unexplained_difference": (replication, partial(replication, causes={"1": "another footing"})),
    "ignored_columns": (partial(predict, "c,q,width\n20,0,3\n"), partial(predict, "c,q\n20,0\n")),
    "far_points": (partial(predict, "c,q\n20000,0\n"), partial(predict, "c,q\n20,0\n")),
    "no_family_fits": (
        partial(fit_inputs, readings(40, 1e-3) + 9 * (np.arange(40) % 2)),
        partial(fit_inputs, readings(40, 1e-3)),
    ),
    "unfitted_columns": (
        partial(fit_field, SOUND, Level=LEVELS),
        partial(fit_field, SOUND, "--column", "y=Level", Level=LEVELS),
    ),
    "unfitted_trend": (partial(fit_field, SLOPING), partial(fit_field, SLOPING, "--trend", "x")),
    "two_scales": (partial(fit_field, readings(600, 0.5, 100)), partial(fit_field, readings(600, 100))),
    "unfixed_length": (partial(fit_field, readings(200, 5)[:12]), partial(fit_field, readings(200, 5))),
}


@pytest.mark.parametrize("code", PAIRS)
def test_a_command_prints_the_caution_and_its_neighbour_does_not(tmp_path_factory, monkeypatch, capsys, code):
    def words_of(command):
        # The folder's name may be printed, so it must not hold the code.
        monkeypatch.chdir(tmp_path_factory.mktemp("work"))
        command()
        return re.findall(r"\w+", "".join(capsys.readouterr()))

    raising, quiet = PAIRS[code]
    assert code in words_of(raising)
    assert code not in words_of(quiet)
