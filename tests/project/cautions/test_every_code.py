"""Every caution has an input that draws it and a nearby one that does not.

Each other file in this folder has a table `PAIRS`, which gives those two inputs for each of its codes.
"""

import ast
import runpy
from pathlib import Path

import pytest
from helpers import ROOT

from stochfem.core.cautions import Cause

BUDGET = "analyses/error_budget/test_budget.py"
SOLID_BUDGET = "analyses/error_budget/test_solid_budget.py"
POSTERIOR = "analyses/updating/test_posterior.py"
UPDATING = "analyses/updating/test_model_errors.py"
# Tests that hold such a pair already, and are too slow to repeat.
COVERED_ELSEWHERE = {
    "software_changed": (
        "pipeline/planning/test_editions.py",
        "test_changed_software_draws_a_caution_until_a_flag_solves_again",
    ),
    "data_unsure": (
        "pipeline/planning/test_watching.py",
        "test_where_reading_cannot_be_followed_a_nearby_change_draws_a_caution",
    ),
    "mesh_error": (BUDGET, "test_a_coarse_mesh_is_corrected_and_the_line_that_it_names_ends_the_caution"),
    "field_error": (BUDGET, "test_the_dropped_terms_of_a_field_at_a_point"),
    "unconfirmed_limit": (SOLID_BUDGET, "test_a_point_force_is_not_trusted_and_a_spread_one_is"),
    "singular_places": (
        "analyses/error_budget/test_own_mesh_budget.py",
        "test_a_map_has_no_limit_only_at_a_point_source",
    ),
    "unexplained_readings": (POSTERIOR, "test_readings_that_no_input_explains_are_not_trusted"),
    "far_from_prior": (POSTERIOR, "test_a_posterior_far_out_in_the_prior_is_right_and_says_so"),
    "unconfirmed_posterior": (POSTERIOR, "test_too_few_runs_leave_the_posterior_unconfirmed"),
    "posterior_from_table": (POSTERIOR, "test_a_table_gives_the_posterior_of_its_surrogate_without_trust"),
    "failed_posterior_runs": (POSTERIOR, "test_runs_without_a_result_in_the_posterior_take_its_trust"),
    "unconverged_sampler": (POSTERIOR, "test_a_ridge_too_thin_for_the_sampler_is_not_trusted"),
    "long_posterior_tail": (POSTERIOR, "test_a_std_that_a_few_draws_decide_is_not_trusted"),
    "mesh_error_at_readings": (UPDATING, "test_a_coarse_mesh_spoils_precise_readings_and_leaves_the_prior_alone"),
    "field_error_at_readings": (UPDATING, "test_a_truncated_field_spoils_a_precise_reading"),
    "reading_without_limit": (UPDATING, "test_a_reading_under_a_point_force_is_not_trusted"),
    "unmeasured_at_readings": (UPDATING, "test_the_error_under_a_load_that_the_budget_lacks_is_not_taken_for_zero"),
    "uncorrected_prediction": (UPDATING, "test_a_large_error_in_a_prediction_leaves_the_posterior_alone"),
    "fitted_prior": (UPDATING, "test_a_prior_from_data_reaches_the_verdict"),
    "no_limit": (BUDGET, "test_a_point_force_and_a_clamped_corner_have_no_limit_and_their_neighbours_have"),
}


def test_every_code_has_a_pair():
    here = Path(__file__)
    tables = [runpy.run_path(str(path))["PAIRS"] for path in here.parent.glob("test_*.py") if path != here]
    covered = set(COVERED_ELSEWHERE).union(*tables)
    known = {cause.code for cause in Cause}
    assert not known - covered, f"no pair of inputs for {', '.join(sorted(known - covered))}"
    assert not covered - known, f"no such caution: {', '.join(sorted(covered - known))}"


@pytest.mark.parametrize("code", COVERED_ELSEWHERE)
def test_a_pair_that_lies_elsewhere_is_still_there(code):
    file, name = COVERED_ELSEWHERE[code]
    tree = ast.parse((ROOT / "tests" / file).read_text())
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    assert name in functions
    assert code in [node.value for node in ast.walk(functions[name]) if isinstance(node, ast.Constant)]
