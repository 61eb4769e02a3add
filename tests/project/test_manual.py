"""The manual is checked against the schema and the commands, and its examples are run."""

import difflib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import ROOT, STUDIES, model_function, study_of, summary_of
from scipy import stats
from surface import keys, surface

import stochfem
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.cli import main
from stochfem.cli.new import examples
from stochfem.core.assumptions import ASSUMPTION_BY_CODE, Unchecked
from stochfem.core.cautions import Cause
from stochfem.core.formula import FUNCTIONS
from stochfem.report.terminal import case_text
from stochfem.study.cases import read_cases

PAGES = {path.stem: path.read_text() for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def coded(*pages):
    """The words that these pages set as code."""
    return {
        word
        for page in pages
        for code in re.findall(r"`+([^`]+)`+", PAGES[page])
        for word in re.findall(r"[\w-]+", code)
    }


def test_every_key_and_choice_of_the_schema_is_in_the_reference():
    for line in keys():
        path, _, word = line.removeprefix("key ").split(" = ")[0].partition(": ")
        page = "models" if path.startswith("model(") else "cluster" if path.startswith("resources.") else "study-file"
        assert (word or path.split(".")[-1]).lstrip("-") in coded(page), line
    assert set(FUNCTIONS) <= coded("study-file")


def test_every_key_in_the_reference_is_in_the_schema():
    known = {word for line in keys() for word in re.findall(r"[\w-]+", line)}
    for page in ("study-file", "models"):
        for cell in re.findall(r"^\| (`[\w`, ]+`(?: or `\w+`)?) \|", PAGES[page], re.MULTILINE):
            assert set(re.findall(r"`(\w+)`", cell)) <= known


def test_every_command_and_flag_is_in_the_manual():
    words = {word for line in surface() if line.startswith(("command", "target")) for word in line.split()[1:]}
    assert {word for word in words if word.islower()} - {"all"} <= coded("commands")


def test_every_caution_has_one_line_in_the_manual():
    cautions, doubts = PAGES["cautions"].split("## Doubts on a probability")
    listed = re.findall(r"^\| `(\w+)` \|", cautions, re.MULTILINE)
    assert [code for code in listed if code.upper() in Cause.__members__] == [cause.code for cause in Cause]
    assert {doubt.code for doubt in Doubt} <= set(re.findall(r"`(\w+)`", doubts))


def test_every_assumption_is_in_the_manual_s_list():
    unchecked = {assumption.code for assumption in Unchecked}
    listed = set(re.findall(r"`(\w+)`", " ".join(re.findall(r"[Cc]hecked.*|[Ss]tated: .*", PAGES["assumptions"]))))
    assert {*ASSUMPTION_BY_CODE, *unchecked} <= listed
    assert listed - {"active"} <= {*unchecked, *(entry.code for entry in (*Cause, *Doubt))}


def test_links_lead_somewhere():
    """MkDocs checks those of the site."""
    for page in ("README", "CHANGELOG", "CONTRIBUTING"):
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page]):
            path = ROOT / (target or f"{page}.md")
            assert path.exists(), target
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower().replace("-", " "), anchor


def test_the_files_that_the_developers_pages_name_exist():
    files = [path.as_posix() for top in ("src", "tests", "workflow") for path in (ROOT / top).rglob("*.*")]
    for page in ("architecture", "CONTRIBUTING"):
        for name in re.findall(r"`([\w/]+\.(?:py|smk))`", PAGES[page]):
            assert any(file.endswith(f"/{name}") for file in files), name


def test_the_gallery_has_every_example():
    assert sorted(re.findall(r"^### `(\w+)`", PAGES["gallery"], re.MULTILINE)) == sorted(examples())


def studies_of(page):
    """A block with a model is a whole study. Any other is added to the last such."""
    for text in blocks(page, "yaml"):
        if "model" in (block := yaml.safe_load(text)):
            yield (whole := block)
        else:
            added = {key: whole.get(key, {}) | block[key] for key in ("inputs", "fields") if key in block}
            yield whole | block | added


def furnish(folder, page):
    """With the files of the examples, and those that the page asks its reader to save."""
    for path in ROOT.glob("config/examples/*/*.*"):
        shutil.copy(path, folder)
    for source in blocks(page, "python"):
        if name := re.match(r"# (\w+\.py)", source):
            (folder / name[1]).write_text(source)
    if page == "data-files":
        (folder / "vanes.csv").write_text(blocks(page, "text")[0])


# The tutorials quote shipped studies in part, and have tests of their own.
EXAMPLES = [
    pytest.param(page, study, id=f"{page}-{number}")
    for page in sorted(set(PAGES) - {"tutorial", "site-data", "monitoring"})
    for number, study in enumerate(studies_of(page))
]


@pytest.mark.parametrize(("page", "study"), EXAMPLES)
def test_every_example_is_a_valid_study(tmp_path, page, study):
    furnish(tmp_path, page)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    assert read_cases(tmp_path / "study.yaml")[0].study.model.kind == study["model"]["kind"]


@pytest.mark.slow
@pytest.mark.parametrize(("page", "study"), EXAMPLES)
def test_every_example_passes_check_without_a_caution(tmp_path, capsys, page, study):
    furnish(tmp_path, page)
    if study["model"]["kind"] == "collapse":
        study["model"]["mesh"]["cells"] = 200
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    assert main(["check", str(tmp_path / "study.yaml")]) == 0
    assert set(re.findall(r"Remedy \((\w+)\)", capsys.readouterr().out)) <= {"unused_input"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "study"), [one for one in EXAMPLES if one.id.startswith(("recipes", "rare", "grad", "error", "own-model"))]
)
def test_the_recipes_run_and_give_no_caution(tmp_path, page, study):
    furnish(tmp_path, page)
    design = {key: value for key, value in study["design"].items() if key in ("size", "gradients")}
    found = {caution.code for caution in summary_of(study | {"design": design}, tmp_path).cautions}
    # The few runs from which active starts give no std, as its page says.
    assert found <= ({"uncertain_std"} if design["size"] < 10 else set())


@pytest.mark.slow
def test_the_python_page_and_the_tutorials_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for source in blocks("python", "python"):
        exec(source, {})
    for page in ("papers", "own-model"):
        follow(page, tmp_path)
    assert (tmp_path / "results" / "footing" / "tables" / "reliability.csv").exists()


def follow(page, folder, skip=0):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(blocks(page, "sh")[skip:])
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def words_of(text):
    """The words of a printed table, without its numbers and rules."""
    return {word for word in text.split() if re.search("[A-Za-z]", word) and not re.search(r"\d", word)}


def numbers_after(label, text):
    """The numbers in the row of a printed table that starts with this label."""
    row = next(line.strip() for line in text.splitlines() if line.strip().startswith(label))
    return [float(number) for number in re.findall(r"\d+\.\d+", row.removeprefix(label))]


def test_the_readme_gives_its_studys_answer(tmp_path):
    quoted = blocks("README", "text")[0]
    summary = summary_of(blocks("README", "yaml")[0], tmp_path)
    assert words_of(quoted) <= words_of(case_text("beam", summary))
    # 5 E[q] L^4 E[1/E] / (384 I)
    exact = 5e4 * 6**4 * 1.0225 / (384 * 30e9 * 5e-4)
    assert summary.outputs["sag"].budget.mean.best == pytest.approx(exact, rel=1e-3)
    mean, half_width, *_ = numbers_after("sag ", quoted)
    assert 100 * exact == pytest.approx(mean, abs=half_width)


@pytest.mark.slow
def test_the_first_study(tmp_path, monkeypatch):
    """The page and the run are both held against a plain Monte Carlo sample from SciPy's distributions."""
    quoted = blocks("first-study", "text")[1]
    assert words_of(quoted) <= words_of(follow("first-study", tmp_path))
    written = yaml.safe_load((tmp_path / "bridge.yaml").read_text())
    assert yaml.safe_load(blocks("first-study", "yaml")[0]).items() <= written.items()
    monkeypatch.chdir(tmp_path)
    exec(blocks("results", "python")[0], {})

    rng, size, scale = np.random.default_rng(0), 1_000_000, 600 * 6**0.5 / np.pi
    load = stats.gumbel_r.rvs(4e3 - np.euler_gamma * scale, scale, size=size, random_state=rng)
    modulus = stats.lognorm.rvs(np.log(1.0064) ** 0.5, 0, 210e9 / 1.0064**0.5, size=size, random_state=rng)
    deflection = load * 2**3 / (3 * modulus * 0.05 * rng.uniform(0.095, 0.105, size) ** 3 / 12)
    output = stochfem.load(tmp_path / "results" / "bridge").summary["outputs"]["deflection"]
    for moments in (numbers_after("deflection [m]", quoted)[:2], [output["mean"], output["std"]]):
        assert moments == pytest.approx([deflection.mean(), deflection.std()], rel=0.004)
    for pf in (numbers_after("deflection above 0.018", quoted)[0], output["probabilities"][0]["pf"]):
        assert pf == pytest.approx(np.mean(deflection > 0.018), rel=0.03)


def test_the_tutorial_quotes_its_study():
    study = yaml.safe_load((STUDIES.parent / "examples" / "embankment" / "embankment.yaml").read_text())
    del study["fields"]["E_clay"]["unit"]
    for quoted in map(yaml.safe_load, blocks("tutorial", "yaml")):
        assert quoted == {key: study[key] for key in quoted}


def test_the_site_tutorial_fits_the_field_of_its_study(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks("site-data", "sh")[:2]).replace("\\\n", "").splitlines():
        capsys.readouterr()
        assert main(shlex.split(line)[1:]) == 0
    fitted, study = yaml.safe_load(capsys.readouterr().out), yaml.safe_load((tmp_path / "cutting.yaml").read_text())
    for key in ("cov", "length"):
        assert fitted["fields"]["su"][key] == pytest.approx(study["fields"]["su"][key], rel=0.05)
    assert yaml.safe_load(blocks("site-data", "yaml")[0]).items() <= study.items()


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    import meshio

    follow("tutorial", tmp_path)
    folder = tmp_path / "results" / "embankment"
    result = stochfem.load(folder)
    joint, solve = model_function(read_cases(tmp_path / "embankment.yaml")[0].study)
    x = joint.physical(stats.norm.ppf(stats.qmc.Sobol(joint.size, seed=1).random(64)))
    solved = solve(x)["settlement"]
    assert result.surrogate("settlement").predict(x) == pytest.approx(solved, abs=0.1 * solved.std())
    quoted = float(re.search(r"mean settlement of (\S+) m", PAGES["tutorial"])[1])
    assert quoted == pytest.approx(solved.mean(), abs=0.001)
    # Observations can only remove variance from the clay's modulus, and so from its share of the settlement's.
    known, unknown = (case.summary["outputs"]["settlement"] for case in (result, result.variant("no_boreholes")))
    assert (
        known["std"] ** 2 * known["sobol"]["total"]["E_clay"]
        < unknown["std"] ** 2 * unknown["sobol"]["total"]["E_clay"]
    )
    # The embankment is symmetric about x = 0.
    trough = meshio.read(folder / "tables" / "trough.vtu")
    assert abs(trough.points[trough.point_data["mean"].argmax(), 0]) < 2


def test_the_monitoring_tutorial_quotes_its_study():
    study = yaml.safe_load(examples()["monitoring"].read_text())
    for quoted in map(yaml.safe_load, blocks("monitoring", "yaml")):
        assert quoted.items() <= study.items()


@pytest.mark.slow
def test_the_monitoring_tutorial(tmp_path):
    """The posterior's draws are held against the model itself, at both stages."""
    import meshio

    quoted = blocks("monitoring", "text")[0]
    assert words_of(quoted) <= words_of(follow("monitoring", tmp_path))
    result = stochfem.load(tmp_path / "results" / "monitoring")
    updated = result.summary["updated"]
    [event] = updated["outputs"]["settlement"]["probabilities"]
    assert (result.summary["cautions"], updated["trusted"], event["trusted"]) == ([], True, True)
    study = yaml.safe_load((tmp_path / "monitoring.yaml").read_text())
    readings = study.pop("updating")["measurements"]
    joint, solve = model_function(study_of(study))
    draws = result.posterior[:60]
    solved = solve(draws[joint.names].to_numpy())["settlement"]
    assert draws["settlement"].to_numpy() == pytest.approx(solved, abs=0.2 * solved.std())
    mean, std = numbers_after("settlement [m]", quoted)
    assert (solved.mean(), solved.std()) == pytest.approx((mean, std), abs=0.4 * std)
    assert float(re.search(r"0\.225 +(\S+)", quoted)[1]) == pytest.approx(event["pf"], rel=0.25)
    study["inputs"] |= readings[0]["given"]
    joint, solve = model_function(study_of(study))
    first_stage = solve(draws[joint.names].to_numpy())
    for reading in readings:
        assert first_stage[reading["output"]].mean() == pytest.approx(reading["values"][0], abs=2 * reading["error"])
    # The plates on the right settled most.
    field = meshio.read(tmp_path / "results" / "monitoring" / "tables" / "field_E.vtu")
    assert field.points[field.point_data["updated mean"].argmin(), 0] > 5


def test_the_page_on_updating_quotes_the_closed_form_of_its_example():
    """The posterior of E is a quadrature, and the sag passes its limit if the Gumbel load is large enough."""
    [measurement] = yaml.safe_load(blocks("updating", "yaml")[0])["updating"]["measurements"]
    modulus = np.linspace(15e9, 35e9, 2001)
    sag_per_load = 5 * 5**4 / (32 * modulus * 0.15 * 0.3**3)
    weights = stats.lognorm.pdf(modulus, np.log(1.0225) ** 0.5, scale=30e9 / 1.0225**0.5)
    weights *= stats.norm.pdf(np.c_[measurement["values"]], 12e3 * sag_per_load, measurement["error"]).prod(axis=0)
    scale = 1500 * 6**0.5 / np.pi
    exceedance = stats.gumbel_r.sf(0.02 / sag_per_load, 10e3 - np.euler_gamma * scale, scale)
    quoted = blocks("updating", "text")[0]
    assert float(re.search(r"^E +(\S+)", quoted, re.MULTILINE)[1]) == pytest.approx(
        np.average(modulus, weights=weights), rel=0.002
    )
    lower, upper = map(float, re.search(r"(\S+) to (\S+)", quoted).groups())
    assert lower < np.average(exceedance, weights=weights) < upper


def test_the_mesh_tutorial_shows_every_line_that_it_changes_in_the_script():
    example = ROOT / "config" / "examples" / "pier"
    plain = blocks("own-mesh", "python")[0].splitlines()
    changes = [line for line in difflib.ndiff(plain, (example / "pier.py").read_text().splitlines()) if line[0] in "+-"]
    assert [line[0] + line[2:] for line in changes] == list(filter(None, blocks("own-mesh", "diff")[0].splitlines()))
    assert len(changes) <= 2 * 3
    assert yaml.safe_load(blocks("own-mesh", "yaml")[0]) == yaml.safe_load((example / "pier.yaml").read_text())


def exact_shortening():
    """With nu = 0, it is P/A times the integral of 1/E, where 1/E is lognormal with the mean (1 + cov**2) / E[E].

    Given that integral, it is lognormal like P. The probability is the mean of that tail over exact draws of the field.
    """
    z = (np.arange(200) + 0.5) / 50
    distances = 3**0.5 * np.abs(z[:, None] - z) / 2
    correlations = (1 + distances) * np.exp(-distances)
    mean = 1.25 * 1.04
    std = mean * np.sqrt(1.01 * np.mean(1.04**correlations) - 1)
    gaussian = np.random.default_rng(0).standard_normal((50_000, len(z))) @ np.linalg.cholesky(correlations).T
    at_mean_load = 1.25 * 1.04**0.5 * np.exp(np.log(1.04) ** 0.5 * np.r_[gaussian, -gaussian]).mean(axis=1)
    return mean, std, stats.lognorm.sf(2, np.log(1.01) ** 0.5, scale=at_mean_load / 1.01**0.5).mean()


@pytest.mark.slow
def test_the_mesh_tutorial(tmp_path):
    import meshio

    quoted = blocks("own-mesh", "text")[0]
    assert words_of(quoted) <= words_of(follow("own-mesh", tmp_path))
    summary = stochfem.load(tmp_path / "results" / "pier").summary
    assert not summary["cautions"]
    output = summary["outputs"]["shortening"]
    estimates = [output["budget"]["mean"], output["budget"]["std"], output["probabilities"][0]]
    mean, std, pf = exact_shortening()
    for estimate, exact, widest in zip(estimates, (mean, std, pf), (0.005, 0.02, 0.2), strict=True):
        lower, upper = estimate["interval"]
        assert lower < exact < upper < lower + widest * exact
    assert abs(output["budget"]["mean"]["best"] - mean) < abs(output["mean"] - mean) / 2
    quoted_mean, mean_width, quoted_std, std_width = numbers_after("shortening [mm]", quoted)
    assert quoted_mean == pytest.approx(mean, abs=mean_width)
    assert quoted_std == pytest.approx(std, abs=std_width)
    # The mean sinking grows in proportion to the height.
    sink = meshio.read(tmp_path / "results" / "pier" / "tables" / "sink.vtu")
    assert sink.point_data["mean"] == pytest.approx(mean * sink.points[:, 2] / 4, rel=0.005)
