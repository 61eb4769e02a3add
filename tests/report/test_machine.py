"""Nothing of the user's machine changes what is published."""

import resource
import sys

import matplotlib
import pytest

from stochfem import InputError
from stochfem.core import processes
from stochfem.core.figures import Plot, render
from stochfem.core.filenames import unique_file_names
from stochfem.pipeline.planning.plan import Plan


def test_a_matplotlibrc_changes_no_figure():
    plot = Plot("line", "outputs", "", {}, lambda figure: figure.subplots().plot([1, 3, 2]))
    plain = render(plot)
    with matplotlib.rc_context({"text.usetex": True, "axes.grid": True, "savefig.bbox": "tight", "xtick.top": True}):
        assert render(plot) == plain
        assert matplotlib.rcParams["text.usetex"]


def test_names_that_would_share_a_file_are_kept_apart():
    assert unique_file_names(["u", "U", "v", "u-2", "\xe9", "E\u0301"]) == [
        "u",
        "U-2",
        "v",
        "u-2-2",
        "\xe9",
        "E\u0301-2",
    ]


def test_two_studies_cannot_share_a_folder_where_case_is_ignored(tmp_path):
    files = [tmp_path / "dam.yaml", tmp_path / "other" / "Dam.yaml"]
    for path in files:
        path.parent.mkdir(exist_ok=True)
        path.write_text("inputs: {a: {distribution: normal, mean: 0, std: 1}}\nmodel: {kind: formula, outputs: {y: a}}")
    (tmp_path / "out").mkdir()
    if not (tmp_path / "OUT").exists():
        assert list(Plan(files, tmp_path / "out").cases) == ["dam", "Dam"]
        (tmp_path / "OUT").symlink_to("out")
    with pytest.raises(InputError, match="would share the folder"):
        Plan(files, tmp_path / "out")


@pytest.mark.parametrize(("platform", "peak"), [("linux", 300 * 2**10), ("darwin", 300 * 2**20)])
def test_peak_memory(monkeypatch, platform, peak):
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(resource, "getrusage", lambda _: resource.struct_rusage([0, 0, peak, *[0] * 13]))
    assert processes.peak_megabytes() == 300
