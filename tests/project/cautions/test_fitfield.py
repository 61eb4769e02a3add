"""The cautions of `fit-field` on its own readings: an input for which each is printed, and one for which it is not."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from stochfem.cli import main


def readings(count, length):
    """Return a field of unit variance with an exponential kernel of this length, read at steps of 1."""
    decay = np.exp(-1 / length)
    return lfilter([np.sqrt(1 - decay**2)], [1, -decay], np.random.default_rng(0).standard_normal(count + 100))[100:]


def fit_field(values, limit=np.inf):
    cells = [f">{limit}" if value > limit else value for value in values]
    Path("site.csv").write_text("y,value\n" + "".join(f"{y},{cell}\n" for y, cell in enumerate(cells)))
    assert main(["fit-field", "site.csv", "--kernel", "exponential", "--distribution", "normal"]) == 0


SOUND = readings(80, 2)

PAIRS = {
    "contradicted_fit": (partial(fit_field, SOUND + 5 * (np.arange(80) > 30)), partial(fit_field, SOUND)),
    "mostly_bounds": (
        partial(fit_field, SOUND, np.quantile(SOUND, 0.4)),
        partial(fit_field, SOUND, np.quantile(SOUND, 0.7)),
    ),
    "unfitted_error": (
        partial(fit_field, readings(200, 15) + 0.6 * np.random.default_rng(1).standard_normal(200)),
        partial(fit_field, readings(200, 15)),
    ),
    "smoothed_readings": (
        partial(fit_field, uniform_filter1d(readings(300, 4), 9)),
        partial(fit_field, uniform_filter1d(readings(300, 15), 3)),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("code", PAIRS)
def test_fit_field_prints_the_caution_and_its_neighbour_does_not(tmp_path_factory, monkeypatch, capsys, code):
    monkeypatch.chdir(tmp_path_factory.mktemp("work"))
    for command, is_raised in zip(PAIRS[code], (True, False), strict=True):
        command()
        assert (code in re.findall(r"\w+", capsys.readouterr().err)) == is_raised
