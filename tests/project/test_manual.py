"""The manual is checked against the schema and the commands, and its examples are run."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, STUDIES, study_of
from surface import keys, surface

import stochfem
from stochfem.cautions import Cause
from stochfem.cli import main
from stochfem.formula import FUNCTIONS
from stochfem.study.resources import Resources
from stochfem.study.validation import validate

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
    assert re.findall(r"^\| `(\w+)` \|", PAGES["cautions"], re.MULTILINE) == [cause.code for cause in Cause]


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            path = (ROOT if page.isupper() else ROOT / "docs") / (target or f"{page}.md")
            assert path.exists(), target
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower().replace("-", " "), anchor


def test_the_examples_of_the_reference():
    example = yaml.safe_load(blocks("study-file", "yaml")[0])
    assert study_of({key: value for key, value in example.items() if key != "variants"}).joint().names == [
        "P",
        "A",
        "E",
    ]
    assert validate(Resources, yaml.safe_load(blocks("cluster", "yaml")[0])["resources"]).batches == 200
    exec(blocks("commands", "python")[0], {})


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


def test_the_readme(tmp_path):
    follow("README", tmp_path, skip=1)
    # E[P] L^3 E[1/E] E[1/h^3] 4 / 0.05
    mean = 4e3 * 8 * 1.0064 / 210e9 * (0.095**-2 - 0.105**-2) / 0.02 * 80
    assert stochfem.load(tmp_path / "results" / "bridge").surrogate("deflection").mean == pytest.approx(mean, rel=1e-4)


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
    known, unknown = (
        stochfem.load(path).summary["outputs"]["settlement"] for path in (folder, folder / "no_boreholes")
    )
    assert f"mean settlement of {known['mean']:.3f} m" in PAGES["tutorial"]
    assert f"about {known['reliability'][0]['pf'] * 1e4:.0f} in 10,000" in PAGES["tutorial"]
    assert known["sobol"]["total"]["gamma"] > known["sobol"]["total"]["E_clay"]
    assert unknown["sobol"]["total"]["E_clay"] > 0.5
    assert 2.5 < unknown["std"] / known["std"] < 3
    trough = meshio.read(folder / "tables" / "trough.vtu")
    assert abs(trough.points[trough.point_data["mean"].argmax(), 0]) < 2
