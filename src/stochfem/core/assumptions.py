"""The one table of assumptions: what models and methods take to be true, and a user's problem may break.

A checked assumption names the cautions that its checks raise. An unchecked one is stated in the report of each study
that relies on it. docs/assumptions.md lists both, beside the limits of the methods of reliability and the surrogates.
"""

from enum import Enum, unique
from typing import NamedTuple

from stochfem.core.cautions import Cause


class CheckedAssumption(NamedTuple):
    """An assumption that every run checks. A caution on it puts the outputs that it affects in doubt."""

    statement: str
    causes: tuple[Cause, ...]
    is_on_resolution: bool = False
    """Whether a breach adds an error of the mesh or of a field's truncation, which the error budget can measure.

    The intervals are then kept, since they already say that they leave out an error that was not measured.
    """


CHECKED_ASSUMPTIONS = [
    CheckedAssumption("the stored runs are up to date", (Cause.DATA_UNSURE,)),
    CheckedAssumption(
        "the values are in matching units",
        (
            Cause.LARGE_COV,
            Cause.OTHER_UNIT,
            Cause.ANGLE_IN_DEGREES,
            Cause.ANGLE_IN_RADIANS,
            Cause.COHESION_UNIT,
            Cause.WATER_WEIGHT,
        ),
    ),
    CheckedAssumption(
        "the study says what was meant",
        (
            Cause.HIDDEN_NAME,
            Cause.DEFAULT_ARGUMENT,
            Cause.AXES_OUT_OF_ORDER,
            Cause.ABSENT_MATERIAL,
            Cause.NEGATIVE_WEIGHT,
            Cause.DEFAULT_ANALYSIS,
            Cause.LARGEST_IS_LEAST,
            Cause.Y_AS_VERTICAL,
            Cause.IDLE_FOOTING,
            Cause.DRY_GROUND,
            Cause.WEIGHT_LEFT_OUT,
            Cause.LIGHTER_THAN_WATER,
            Cause.SLOPING_POND,
            Cause.ENTITY_NUMBER,
        ),
    ),
    CheckedAssumption(
        "every number in a table is a real value",
        (Cause.REPEATED_VALUE, Cause.OUTLIER, Cause.CAPPED_VALUE, Cause.STRAY_INPUT, Cause.SUMMARY_ROW),
    ),
    CheckedAssumption("a row with a blank label is not of the group above it", (Cause.BLANK_LABELS,)),
    CheckedAssumption("an input's data are independent tests", (Cause.REPEATED_TESTS, Cause.CORRELATED_VALUES)),
    CheckedAssumption("an input's data follow its family of distributions", (Cause.REJECTED_FAMILY,)),
    CheckedAssumption(
        "the table's runs follow the study's inputs",
        (Cause.TABLE_DISTRIBUTION, Cause.TABLE_CORRELATION, Cause.TABLE_CONSTANT),
    ),
    CheckedAssumption("the runs cover every value of a discrete input", (Cause.VALUE_NOT_RUN,)),
    CheckedAssumption("the NARX model follows the runs", (Cause.NARX_DIVERGED, Cause.POOR_NARX)),
    CheckedAssumption(
        "the observations belong to the field",
        (
            Cause.STRAY_OBSERVATION,
            Cause.CONTRADICTED_KERNEL,
            Cause.OBSERVATIONS_OUTSIDE,
            Cause.FAR_FROM_SECTION,
            Cause.UNCERTAIN_PLACE,
            Cause.BOUNDS_LEFT_OUT,
            Cause.HOLES_AS_ONE,
        ),
    ),
    CheckedAssumption("a Gaussian field can describe the bounds", (Cause.BOUNDS_NOT_HONOURED,)),
    CheckedAssumption("a field is taken only within its domain", (Cause.OUTSIDE_DOMAIN,)),
    CheckedAssumption(
        "a field's terms keep nearly all of its variance",
        (Cause.VARIANCE_LOST, Cause.CONDITIONAL_VARIANCE_LOST),
        is_on_resolution=True,
    ),
    CheckedAssumption(
        "the cells are fine enough",
        (Cause.MESH_COARSE_FOR_FIELD, Cause.LOCKING, Cause.LAYER_CUTS_CELLS, Cause.NEGATIVE_LIFETIME),
        is_on_resolution=True,
    ),
    CheckedAssumption("a formula is smooth within a cell", (Cause.UNRESOLVED_FORMULA,)),
    CheckedAssumption(
        "the mesh follows the layers closely enough",
        (Cause.MIXED_CELL, Cause.SPLIT_CELL, Cause.OBLIQUE_LAYER, Cause.LIFETIME_JUMP),
    ),
    CheckedAssumption("parts that touch are joined", (Cause.UNJOINED_NODES, Cause.POINT_JOINT, Cause.UNJOINED_MEMBERS)),
    CheckedAssumption(
        "the mesh holds all of the deck's structure", (Cause.DECK_IGNORED, Cause.DECK_UNKNOWN, Cause.DECK_THICKNESS)
    ),
    CheckedAssumption(
        "each place follows the mesh",
        (
            Cause.PARTLY_INSIDE,
            Cause.TOP_AND_BOTTOM,
            Cause.OFF_THE_EDGES,
            Cause.ENDS_BETWEEN_NODES,
            Cause.BOX_CUTS_CELLS,
        ),
    ),
    CheckedAssumption(
        "the exact output is finite", (Cause.HEADS_DIFFER, Cause.WELL_WITHOUT_SIZE, Cause.POINT_IN_PLACE)
    ),
    CheckedAssumption("a well has one water level", (Cause.UNEVEN_WELL,)),
    CheckedAssumption("the soil is saturated", (Cause.NOT_SATURATED,)),
    CheckedAssumption("the structure is linear", (Cause.SECOND_ORDER, Cause.LARGE_DISPLACEMENT)),
    CheckedAssumption("the time steps follow the whole earthquake", (Cause.SHORT_RECORD, Cause.COARSE_TIME_STEP)),
    CheckedAssumption("the sides of the mesh do not restrain the ground", (Cause.MECHANISM_AT_SIDE,)),
    CheckedAssumption("the footing stays in place by itself", (Cause.RESTRAINED_FOOTING,)),
]
# The assumption that each code of a caution is on. The other cautions are on none.
ASSUMPTION_BY_CODE = {cause.code: assumption for assumption in CHECKED_ASSUMPTIONS for cause in assumption.causes}


@unique
class Unchecked(Enum):
    """An assumption that no run can check. Its value is its statement, and its name in lower case is its code."""

    STATED_DISTRIBUTIONS = (
        "The inputs follow the stated distributions, also far in their tails, and are independent unless the study "
        "correlates them."
    )
    CONSISTENT_UNITS = (
        "All numbers are in one consistent set of units. A unit is only a label, and nothing is converted."
    )
    EXACT_MODEL = "The model itself has no error. To allow for one, multiply its result by a further random input."
    GAUSSIAN_COPULA = (
        "Correlated inputs for which no other copula is stated have a Gaussian one, under which their extremes seldom "
        "occur together."
    )
    STATED_COPULAS = (
        "The inputs under 'copulas' depend on each other as the stated family says, also far in their tails. Another "
        "family with the same tau can change a small probability many times over."
    )
    STATIONARY_FIELD = (
        "A field has the stated kernel and correlation length throughout its domain, and does not vary along the "
        "axes that it lacks."
    )
    RUNS_SHOW_THE_RESPONSE = (
        "The outputs behave between and beyond the runs as the runs suggest. A narrow peak or a long tail that no run "
        "came near is in no mean, std or index."
    )
    NO_UNSEEN_MODE = (
        "There is no way of failing that the design's runs do not show. With n runs, one may have a probability of up "
        "to 3/n. The method 'active' looks for one, if the model can be run."
    )
    NO_HIDDEN_MODE = (
        "Further ways of failing were sought along each input and field. One that needs three or more inputs at once, "
        "or a narrow band of failure, may have been missed."
    )
    CONVERGED_SOLVER = (
        "Any mesh, time step or tolerance inside your solver is fine enough, as far as the error budget has not "
        "measured it. A run that has not converged reports a failure."
    )
    CONVERGED_STEPS = (
        "Your function solves on the mesh that it is given, whose error was measured. Any time step or tolerance "
        "inside it is fine enough. A run that has not converged reports a failure."
    )
    UNCHANGED_SURROUNDINGS = (
        "The environment variables and the servers that your solver reads are as they were when the runs were stored."
    )
    LINEAR_ELASTIC = (
        "The materials are linear elastic, and the supports and the joints hold in tension as in compression. "
        "Nothing yields, cracks, creeps or lifts off."
    )
    SMALL_DISPLACEMENTS = (
        "The displacements are small: nothing buckles out of the plane. The body is free "
        "of stress before its weight and its loads act, so the displacements include those under its own weight."
    )
    SLENDER_BEAM = "A beam without Timoshenko's theory is slender, so that its shear deformation is negligible."
    STABLE_MEMBERS = (
        "No member buckles out of the frame's plane, and no bar buckles or goes slack. Second-order effects in the "
        "plane are left out. They draw a caution only if they exceed 5 % in a typical run, or move a reliability "
        "index by more than 0.1."
    )
    TWO_DIMENSIONS = (
        "The body, its loads and its random fields are the same all along the third axis, or all round the axis of "
        "revolution. Its boundaries lie where the mesh ends."
    )
    BOUNDED_BODY = (
        "The body ends where its mesh ends, so ground that reaches further is represented only by the conditions on "
        "its boundary."
    )
    STEADY_SATURATED_FLOW = (
        "The flow is steady, saturated and follows Darcy's law. Saturation is checked only where the given heads "
        "show that the last coordinate is the elevation."
    )
    ASSOCIATED_FLOW = (
        "The soil is a perfectly plastic Mohr-Coulomb material that dilates at its friction angle, and has no tension "
        "crack. The base of the mesh is firm rock. The pore pressure is hydrostatic below any water table."
    )
    FOOTING_IN_PLACE = (
        "The footing can neither slide nor tilt, and what that adds is checked only at the means. A footing that ends "
        "at a side is half of a symmetric one. A factor of safety leaves the footing and its load out."
    )
    SHEAR_BUILDING = (
        "The floors are rigid, the storeys neither degrade nor become unstable under gravity, and all units are SI."
    )

    @property
    def code(self) -> str:
        """The name by which a summary and the manual list this assumption."""
        return self.name.lower()
