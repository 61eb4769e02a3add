import tomllib

import yaml
from helpers import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_has_the_packages_requirements():
    conda = yaml.safe_load((ROOT / "envs" / "environment.yaml").read_text())["dependencies"]
    assert {(r.name, r.specifier) for r in map(Requirement, conda) if r.name not in ("python", "pip")} == {
        (r.name, r.specifier) for r in map(Requirement, PROJECT["dependencies"])
    }


def test_the_pins_meet_the_requirements():
    for file, extra in (("requirements.txt", []), ("requirements-dev.txt", PROJECT["optional-dependencies"]["dev"])):
        pins = [Requirement(line) for line in (ROOT / "envs" / file).read_text().splitlines()]
        for needed in map(Requirement, PROJECT["dependencies"] + extra):
            versions = [next(iter(pin.specifier)).version for pin in pins if pin.name == canonicalize_name(needed.name)]
            assert versions
            assert all(version in needed.specifier for version in versions)
