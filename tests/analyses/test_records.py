"""summary.json against its records and its published schema."""

import json

import jsonschema
import numpy as np
import pytest
from helpers import DATA, SUMMARY_SCHEMA
from pydantic import ValidationError

from stochfem.analyses.statistics.records import Moments
from stochfem.analyses.summary import Summary, VectorOutput
from stochfem.store.files import RecordFile
from stochfem.store.schema import summary_schema

STORED = sorted(DATA.glob("format_1/results/*/summary.json"))


def test_the_published_schema_is_current():
    assert summary_schema() == SUMMARY_SCHEMA, "run 'make schema'"


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.parent.name)
def test_a_summary_of_format_1_meets_the_schema_and_passes_whole_through_its_records(path, tmp_path):
    jsonschema.validate(json.loads(path.read_text()), SUMMARY_SCHEMA)
    RecordFile(tmp_path / "again.json", Summary).write(RecordFile(path, Summary).read())
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


def test_records_are_typed_and_frozen():
    summary = RecordFile(STORED[0], Summary).read()
    assert isinstance(summary.outputs["shape"], VectorOutput)
    with pytest.raises(ValidationError, match="frozen"):
        summary.outputs["margin"].surrogate.method = "other"


def test_what_is_not_finite_is_null_in_the_file_and_can_be_read(tmp_path):
    file = RecordFile(tmp_path / "moments.json", Moments)
    file.write(Moments(mean=np.inf, std=1, skewness=np.nan, kurtosis=None, quantiles={}))
    assert json.loads(file.path.read_text())["mean"] is None
    assert np.isnan(file.read().mean)
    assert file.read().skewness is None
