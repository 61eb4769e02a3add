"""The package as users install it: into a new environment, far from the checkout."""

import json
import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.slow


def call(*words, cwd):
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def test_a_wheel_and_a_git_url(tmp_path):
    call(sys.executable, "-m", "venv", "an environment", cwd=tmp_path)
    scripts = tmp_path / "an environment" / "bin"
    pip = scripts / "python", "-m", "pip", "--quiet"
    call(*pip, "wheel", "--no-deps", ROOT, cwd=tmp_path)
    sources = {"wheel": next(tmp_path.glob("*.whl"))} | (
        {"git": f"git+{ROOT.as_uri()}"} if (ROOT / ".git").exists() else {}
    )
    for name, source in sources.items():
        call(*pip, "install", "--constraint", ROOT / "envs" / "requirements.txt", source, cwd=tmp_path)
        (folder := tmp_path / f"my {name} study").mkdir()
        call(scripts / "stochfem", "new", "beam", cwd=folder)
        printed = call(scripts / "stochfem", "run", "beam.yaml", cwd=folder)
        # E[P] L^3 E[1/E] E[1/h^3] 4 / 0.05
        mean = 4e3 * 8 * 1.0064 / 210e9 * (0.095**-2 - 0.105**-2) / 0.02 * 80
        (output,) = json.loads((folder / "results" / "beam" / "summary.json").read_text())["outputs"].values()
        assert output["mean"] == pytest.approx(mean, rel=1e-3) and "Mean" in printed
        assert (folder / "results" / "beam" / "report.html").exists()
        call(*pip, "uninstall", "--yes", "stochfem", cwd=tmp_path)
