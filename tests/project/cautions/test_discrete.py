"""The caution on a discrete value without a run: a study that draws it, and a nearby one that does not."""

import pytest
from helpers import summary_of, uniform


def switch(probability):
    k = {"distribution": "discrete", "values": [0, 1], "probabilities": [1 - probability, probability]}
    model = {"kind": "formula", "outputs": {"y": "x + k"}}
    return {
        "inputs": {"k": k, "x": uniform(1, 2)},
        "model": model,
        "design": {"size": 16},
        "surrogate": {"method": "none"},
    }


PAIRS = {"value_not_run": (switch(1e-4), switch(0.3))}


@pytest.mark.parametrize("code", PAIRS)
def test_a_summary_has_the_caution_and_its_neighbour_has_not(tmp_path_factory, code):
    raising, quiet = (summary_of(study, tmp_path_factory.mktemp("study")) for study in PAIRS[code])
    assert code in [caution.code for caution in raising.cautions]
    assert code not in [caution.code for caution in quiet.cautions]
