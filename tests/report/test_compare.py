"""Figures that compare variants."""

import pytest
from helpers import NORMAL, study_of, summary_of

from stochfem.report.figures.compare import comparison_plots


def test_an_error_against_a_known_value(tmp_path):
    study = {"inputs": {"a": NORMAL}, "model": {"kind": "formula", "outputs": {"y": "5 + a"}}}
    study["design"] = {"method": "quadrature", "level": 1}
    study["compare"] = {"known": {"plot": "mean", "series": {"grid": "base"}, "reference": 4}}
    summary = summary_of(study, tmp_path)
    (plot,) = comparison_plots({"base": summary}, {}, study_of(study).compare)
    assert list(plot.numbers["mean"]) == pytest.approx([0.25])
