"""Keys and point ids are the same on the different processors of a cluster."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest

from stochfem.core.formula import FUNCTIONS, Formula

SCRIPT = """
import json
from stochfem.numerics.designs.quadrature import GRIDS
from stochfem.numerics.designs.sampling import SAMPLERS, stream
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.models.runs import point_ids
from stochfem.models.base import Output
from stochfem.study.schema import Study
from stochfem.study.validation import validate

scales = ["10**-5", "cbrt(2)", "tan(0.3)", "acos(0.5)", "tanh(0.7)", "exp(radians(35))"]
results = {scale: validate(Output, {"scale": scale}).identity() for scale in scales}
inputs = {
    "a": {"distribution": "gumbel", "mean": 3, "std": 1},
    "b": {"distribution": "triangular", "lower": 1, "mode": 2, "upper": 5},
}
study = validate(Study, {"inputs": inputs, "model": {"kind": "formula", "outputs": {"y": "a*b"}}})
results["key"] = study.key()
for name, sampler in SAMPLERS.items():
    results[name] = point_ids(sampler([20], 2, stream(0, "design"))).tolist()
for name, (grid, _) in GRIDS.items():
    rule = StandardisedVariables.choose(study.joint({}), "native").gauss_rule
    results[name] = point_ids(grid(rule, 2, 3)[0]).tolist()
print(json.dumps(results))
"""


def test_keys_and_point_ids_are_the_same_without_vector_instructions():
    features = np.show_config(mode="dicts")["SIMD Extensions"].get("found")
    if not features:
        pytest.skip("NumPy uses no optional instructions on this processor")

    def results_with(settings):
        return json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT], env=os.environ | settings))

    assert results_with({"NPY_DISABLE_CPU_FEATURES": " ".join(features)}) == results_with({})


@pytest.mark.parametrize("argument", [-2, 0, 0.3, 2, 1000])
def test_a_constant_has_numpys_value_also_outside_a_functions_range(argument):
    for name, (_, count, _) in FUNCTIONS.items():
        formula = Formula.parse(f"{name}({', '.join([str(argument), '0.7', '3'][:count])})")
        assert formula.constant() == pytest.approx(float(formula({})), rel=1e-14, nan_ok=True), name


def test_a_reciprocal_a_square_root_and_a_square_are_correctly_rounded():
    """Division, `sqrt` and multiplication are so by IEEE 754, which `pow` need not be."""
    assert Formula.parse("9.23**-1").constant() == 1 / 9.23
    assert Formula.parse("9.26**0.5").constant() == math.sqrt(9.26)
    assert Formula.parse("18.79**2").constant() == 18.79 * 18.79
