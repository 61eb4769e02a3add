"""The one table of cautions: things that may change an answer or a decision. docs/cautions.md explains each."""

from collections.abc import Sequence
from enum import Enum, unique

from pydantic import Field

from stochfem.core.records import Record

_FINE_DETAIL = "An output that depends on fine detail will vary too little; keep more terms."
_MORE_TERMS = "Raise the field's 'terms' or 'variance' until the answers no longer change."
_MORE_RUNS = "Raise 'design.size', or add rows if the model is a table. Only the new points are solved."
_SOLVE_CHANGED = "If that can change the results, run the study with --solve-changed. The old runs are kept."
_EXTRAPOLATING = "The answers hold for the stated inputs, and the surrogate may be extrapolating."


@unique
class Cause(Enum):
    """Each has the pattern of its text, and its remedy. Its name in lower case is its code, which never changes."""

    # Stored runs of the user's own model
    SOFTWARE_CHANGED = (
        "Stored runs were made with another version of {names}, so they may not be what the model gives today.",
        _SOLVE_CHANGED,
    )
    DATA_UNSURE = (
        "Stored runs may have read {names}, which has come, gone or changed since the first of them.",
        _SOLVE_CHANGED + " If it cannot, list the file under 'model.unwatched'.",
    )
    SHARED_FILE = (
        "Parallel runs would have used the same file, {names}, so they were made one at a time. The results are right.",
        "Let each run work in a folder of its own, such as one from tempfile.TemporaryDirectory().",
    )
    UNFOLLOWED_IMPORT = (
        "{script} imports {module} from a folder that shows only when it runs, so an edit there solves nothing again.",
        "List the module's files under 'files'.",
    )

    # Collapse
    MECHANISM_AT_SIDE = (
        "The mechanism of {name} reaches a side of the ground {when}, so a wider one may fail sooner.",
        "Extend the ground on that side, and hold it if you give 'supports'. If it is a wall, nothing is wrong.",
    )
    GROUND_FAILS = (
        "The ground fails by itself in {count} of {runs} runs, so {name} is 0 there.",
        "Read the factor of safety first. A surrogate follows such a jump badly.",
    )
    BOUNDS_APART = (
        "The bounds of {name} at the means are {lower} and {upper}, so the mesh does not settle it.",
        "Raise 'cells' or 'refine' under 'model.mesh'. A steep face with no cohesion needs a little.",
    )
    IDLE_FOOTING = (
        "No output asks for the footing's pressure, and the factor of safety leaves the footing out.",
        "Give its load under 'loads' and remove it, or add an output '{value: bearing}'.",
    )
    ANGLE_IN_RADIANS = (
        "The largest phi is {angle:.2g} degrees.",
        "Give phi in degrees, not in radians or as its tangent.",
    )
    COHESION_UNIT = (
        "Material {number} has a c of {c:g}, and the heaviest soil weighs {weight:g}. These seem to be in other units.",
        "Give c and 'weight' in matching units, such as kPa and kN/m3. If so meant, as for rock, nothing is wrong.",
    )
    DRY_GROUND = (
        "The water's level, at most {level:g}, lies below the base at {base:g}, so all the soil is dry.",
        "Give the level as a y, and not as a depth. If the soil is dry, remove 'water'.",
    )
    WATER_WEIGHT = (
        "The water weighs {water:g}, and the heaviest soil {soil:g}.",
        "Give 'water.weight' in the soil's unit, and the soil's total weight, not its buoyant one.",
    )

    # Inputs and users' tables
    UNUSED_INPUT = ("The model does not use {name}.", "Use it in the model, or remove it from the study.")
    LARGE_COV = (
        "{name} has a cov of {cov:g}, which is {percent:g} %. For {cov:g} %, write {meant:g}.",
        "Give 'cov' as a fraction; or, if it is meant, give 'std' in its place.",
    )
    OTHER_UNIT = (
        "{file} gives {column} in {found}, but the study says {unit}. No unit is converted.",
        "Convert the column, or correct 'unit' in the study.",
    )
    REPEATED_VALUE = (
        "In {file}, {column} is {value} in {rows}, far from the rest. It is taken as real; if it marks a missing "
        "value, add {declare}.",
        "Declare the marker under 'missing', or leave those cells blank.",
    )
    OUTLIER = (
        "In {file}, {column} is {values} in {rows}, far from what the other rows suggest.",
        "Check it for a slip or another unit. If it is no result, leave the cell blank.",
    )
    STRAY_INPUT = (
        "In {file}, {name} lies far beyond its distribution in {rows}, with a value such as {value:g}.",
        "Correct a slip or a unit. If the value marks a missing one, remove its row.",
    )
    TABLE_DISTRIBUTION = (
        "In {file}, {name} does not follow its distribution: the rows have mean {mean:.4g} and std {std:.4g}, the "
        "study {stated_mean:.4g} and {stated_std:.4g}. " + _EXTRAPOLATING,
        "Correct the input, or make the runs at the points that 'stochfem design' writes.",
    )
    TABLE_CORRELATION = (
        "In {file}, {first} and {second} are not correlated as the study says. " + _EXTRAPOLATING,
        "Correct 'correlation', or make the runs at the points that 'stochfem design' writes.",
    )
    TABLE_CONSTANT = (
        "In {file}, {name} is not the constant {value:g} of the study.",
        "Correct the constant, or give it a distribution if the runs vary it.",
    )

    # Fields
    FEWER_TERMS = (
        "Field {name} keeps {terms} of the {asked} terms asked for: {why}.",
        "Lower 'terms' to that number, or give a finer 'grid' if the field has one.",
    )
    VARIANCE_LOST = (
        "Field {name}: {terms} terms keep {percent:.1f} % of its variance, under 95 %. " + _FINE_DETAIL,
        _MORE_TERMS,
    )
    CONDITIONAL_VARIANCE_LOST = (
        "Field {name}: {terms} terms keep {percent:.1f} % of the variance that the observations leave, under 95 %. "
        + _FINE_DETAIL,
        _MORE_TERMS,
    )
    STRAY_OBSERVATION = (
        "Field {name}: the observation {value:g} at {point} lies {score:.1f} standard deviations from the field's "
        "mean. Check {rows} of {file}, and the unit.",
        "Correct the unit by 'transform', remove a wrong observation, or give the field the site's mean and spread.",
    )
    CONTRADICTED_KERNEL = (
        "Field {name}: {rows} of {file} differ from their neighbours far more than a {kernel} kernel of this length "
        "allows (chi-squared {chi2:,.0f} on {count} values), so the field overshoots between them. Give the "
        "observations an 'error', such as {error:.2g}, in place of any that they have.",
        "Add or raise 'error' or 'error_cov' under 'observations', or take a rougher kernel or a shorter length.",
    )
    OBSERVATIONS_OUTSIDE = (
        "{outside} of the {count} observations in {file} lie outside the field's domain {box}. Check their origin, "
        "and the sign of a depth.",
        "Give the observations in the model's coordinates, or widen the field's 'domain' to hold them.",
    )
    FAR_FROM_SECTION = (
        "The hole {name} lies {offset:.4g} from the section, which is further than the section is long.",
        "Give the section as east, north; or leave the hole out by 'where'.",
    )
    HOLES_AS_ONE = (
        "{name} does not vary along x, so its {count} holes are taken to have met the very same soil.",
        "Give the field 'axes: [x, y]' and place the holes, or keep one hole by 'where'.",
    )
    MESH_COARSE_FOR_FIELD = (
        "The mesh is too coarse for field {name}: it has cells of {size:.3g} along {axis}, over half the correlation "
        "length of {length:g}. Refine it where the field matters.",
        "Use cells of at most half the correlation length, or check in a variant that a finer mesh changes little.",
    )

    # Models
    UNJOINED_NODES = (
        "The mesh has nodes that coincide but are not joined, {where}. They act as a crack; if it is meant, give the "
        "mesh 'cuts: [{cut}]'.",
        "Merge the nodes in the mesher (in Gmsh: Coherence), or declare the gap under 'model.mesh.cuts'.",
    )
    POINT_JOINT = (
        "Pieces of the mesh meet only in a point, {where}, so what passes between them depends on the cells' size or "
        "is nothing. If that is meant, give the mesh 'cuts: [{cut}]'.",
        "Let the pieces share a stretch of boundary, or declare the place under 'model.mesh.cuts'.",
    )
    UNJOINED_MEMBERS = (
        "Node '{node}' lies {where}, but is not joined to it.",
        "List the node among that member's nodes, or use one name for both nodes.",
    )
    DECK_IGNORED = (
        "{file} has {things}. Only its plane elements are read, so the model is without these.",
        "Remove them from a copy of the deck if the model does not need them, or run the deck as a 'command' model.",
    )
    DECK_UNKNOWN = (
        "{file} has {things}, which the reader does not know and takes to leave the mesh alone.",
        "Look at the mesh with 'stochfem check --plot', and remove the keyword from a copy of the deck.",
    )
    DECK_THICKNESS = (
        "{file} gives its sections a thickness of {found}, but the model has {thickness:g} throughout.",
        "Set 'thickness' to the deck's. For several, scale each material by its own, and remove them from the deck.",
    )
    ENTITY_NUMBER = (
        "Region {name} is taken as Gmsh's surface {name}. {file} has no physical groups, which version 2 loses when it "
        "is saved with all elements.",
        "Write 'surface' before the number if that is meant; else export the mesh as version 4.1.",
    )
    PARTLY_INSIDE = (
        "Of the place of {what}, a length of {inside:.4g} lies inside the mesh and is left out. The {outside:.4g} on "
        "the boundary count.",
        "Limit the place to the boundary with 'x' or 'y', or use a group for each part.",
    )
    OFF_THE_EDGES = (
        "Of the line of {what}, a length of {through:.4g} runs through cells and is left out. A length of "
        "{along:.4g} follows their edges.",
        "Make it a line of the mesh (in 'breaks', or in Gmsh: embed it), or limit it with 'x' or 'y'.",
    )
    ENDS_BETWEEN_NODES = (
        "The stretch of {what} ends inside the edge around ({x:.8g}, {y:.8g}). Only nodes can be held, so a length of "
        "{lost:.3g} is left free.",
        "Put a node where it ends (in 'breaks', or as a point in the mesher), or end it at a node.",
    )
    BOX_CUTS_CELLS = (
        "The box of {what} takes whole cells by their centres. It has an area of about {asked:.3g}, and {amiss:.3g} "
        "is added or left out.",
        "Put lines of the mesh along its sides, or make it a region in the mesher.",
    )
    HEADS_DIFFER = (
        "Boundaries {first} and {second} give different heads at ({x:.8g}, {y:.8g}), where the later one counts. The "
        "discharge near there grows without end as the cells shrink.",
        "Leave a stretch or a gap between them; a sheet pile must part the boundary's node too.",
    )
    SPLIT_CELL = (
        "The stretch of {name} ends inside a cell that layers share. That cell's water is split by length, though the "
        "conductivities differ {contrast:.0f} times.",
        "End the stretch at a node outside those cells, or put lines of the mesh at the layers' boundaries.",
    )
    OBLIQUE_LAYER = (
        "Layers whose conductivities differ {contrast:.0f} times share cells whose sides do not follow them. Water "
        "leaks through such cells, so a thin barrier passes too much.",
        "Mesh the layers as regions, or use cells that are thinner than the layer; check with a finer mesh.",
    )
    LAYER_CUTS_CELLS = (
        "The layers' boundary at y = {level:g} cuts through cells, which then mix the two materials. Put a line of "
        "the mesh there if either layer is thin, or if you ask for a value near it.",
        "Add that level to the 'breaks' of the mesh's y axis, or as a line in the mesher.",
    )
    ABSENT_MATERIAL = (
        "Material {number} fills no cell. A later region covers an earlier one; 'bottom' is a level, not a depth.",
        "Correct its 'region' or 'bottom', or remove it.",
    )
    LOCKING = (
        "Linear cells are far too stiff at nu = {nu:g}; give the mesh 'elements: quadratic'.",
        "Add 'elements: quadratic' under 'model.mesh'.",
    )
    NEGATIVE_WEIGHT = (
        "A material has a negative weight, which acts upwards; gravity needs a positive one.",
        "Give 'weight' as a positive number.",
    )
    POINT_IN_PLACE = (
        "The place of {name} holds a point force or support at ({x:.8g}, {y:.8g}). The stress there has no limit, and "
        "becomes the largest on a mesh that is fine enough.",
        "Keep that point out of the place with 'x' or 'y', or spread its force over its real width.",
    )
    FAILS_AT_MEANS = (
        "The model fails at the means of its inputs: {reason}.",
        "Mend the cause; 'stochfem check' repeats that one run.",
    )

    # Runs and surrogates
    DROPPED_RUNS = (
        "Failed runs were dropped: {failed}, in failed_runs.csv. Every answer is biased unless they failed for "
        "reasons that have nothing to do with the inputs, and no error estimate covers where they lie.",
        "Mend the cause, and run the study again with --retry-failed.",
    )
    TARGET_MISSED = (
        "The target error of {target:g} was missed: after {runs} runs, which is max_size, the {measure} error is "
        "{error:.2g}. Raise max_size.",
        "Raise 'design.max_size' or 'design.target_error'.",
    )
    CONSTANT_OUTPUT = (
        "{name} is constant over the runs, so it has no Sobol' indices.",
        "Check that the random inputs reach this output, and that it is not taken at a support.",
    )
    CONSTANT_DESIGN = ("{name} is constant over the design, but not over the validation runs; add runs.", _MORE_RUNS)
    NO_PATTERN = (
        "The surrogate of {name} is poor: it found no pattern in the runs, and holds their mean alone. Its std of 0 "
        "and its quantiles are wrong; add runs, or take them from the runs with 'method: none'.",
        "Raise 'design.size', add rows to a table, or write 'surrogate: {method: none}'.",
    )
    POOR_SURROGATE = (
        "The surrogate of {name} is poor: its {measure} error is {error:.2g} of the variance{where}. Its std, "
        "quantiles and Sobol' indices are rough at best; add runs.",
        _MORE_RUNS,
    )
    UNCHECKED_SURROGATE = (
        "The surrogate of {name} has no estimate of its error; add 'validation: {{size: 100}}' to get one.",
        "Add 'validation: {size: 100}' to the study.",
    )
    UNCERTAIN_STD = ("The std of {name} is known only to lie between {low:.3g} and {high:.3g}; add runs.", _MORE_RUNS)
    ERROR_IN_TAIL = (
        "The error of the surrogate of {name} lies mostly in a tail that few runs reach, so it may be many times the "
        "{error:.2g} that was measured. Its std and Sobol' indices may lie far outside their intervals.",
        "Quote its central quantiles, or raise 'design.size'. For a probability in that tail, use 'active'.",
    )
    LONG_TAIL = (
        "{name} has a very long tail (kurtosis {kurtosis:.0f}). Its std and Sobol' indices rest on values that no run "
        "reached, and may lie outside their intervals; its quantiles are the safer guide.",
        "Quote its quantiles, or make its logarithm the output.",
    )
    NOISY_INDICES = (
        "Each run of the model has noise of its own, whose share is in every total index that 'sensitivity' samples.",
        "Read only the first-order indices of that sample, or remove 'sensitivity'.",
    )
    UNTRUSTED_PROBABILITY = (
        "P({event}) by {method} on the {using} is not to be trusted: {doubts}.",
        "Follow the advice in each doubt. An entry without 'active' among its 'methods' can add it: it asks the model "
        "itself, mostly in 20 to 100 runs.",
    )
    NARX_DIVERGED = (
        "{validation} of {validation_runs} validation runs and {sample} of {sample_runs} sampled runs diverged in "
        "free run. They count as failures, but the moments, densities and errors are without them. Lower the "
        "tolerance, or offer other terms.",
        "Lower 'surrogate.narx.tolerance', or change the terms under 'equations'.",
    )
    POOR_NARX = (
        "The NARX model is poor: the mean trajectory error of {name} is {error:.2g}; offer other terms.",
        "Add terms that follow the physics under 'surrogate.narx.equations'.",
    )

    # The error budget
    MESH_ERROR = (
        "The mesh is too coarse for {name}: {evidence} point to {effects}. Write {change}.",
        "Make the change that the caution names, or quote the budget's best estimates, which allow for the mesh.",
    )
    FIELD_ERROR = (
        "The fields keep too few terms for {name}: the dropped ones point to {effects}. Write {change}.",
        "Make the change that the caution names, or quote the budget's best estimates, which allow for all terms.",
    )
    NO_LIMIT = (
        "{name} does not settle as the cells shrink, so its numbers are those of this mesh alone. No limit exists "
        "under a point force, or for a stress or a flux in a corner.",
        "Spread a point force or support over its real width, or ask for a mean over a stretch, or for the value a "
        "little away from the corner. If there is no such point, refine the mesh.",
    )
    FEW_RUNS = (
        "The {source} leaves {what} of {name} with a standard error of {error}. Write {change}.",
        "Make the change that the caution names. Only new points are solved.",
    )
    BUDGET_INCOMPLETE = (
        "The error budget is incomplete: {trouble}.",
        "If runs failed, mend the cause and use --retry-failed. Otherwise correct 'finer'.",
    )

    # Printed by a command, and in no summary
    CORRECTED_RUNS = (
        "An earlier release gave other numbers for {cases}, through a fault that is now mended. Those runs are solved "
        "again.",
        "Check what you took from the earlier results. 'stochfem clean --delete' removes the old runs.",
    )
    WRONG_GRADIENT = (
        "{key} is {given:.4g}, but finite differences give {found:.4g}{how}.",
        "Check its sign and its units, which are the output's over the input's. A wrong gradient spoils a fit.",
    )
    DROPPED_VARIANT = (
        "{folder} is from a variant that the study no longer has, and is not updated.",
        "Delete that folder, or give the study the variant again.",
    )
    UNEXPLAINED_DIFFERENCE = (
        "{case}: {quantity} is {computed}, where {source} has {published}; cause unknown.",
        "Check that the shipped study is unchanged. If it is, report the difference as a fault.",
    )
    IGNORED_COLUMNS = (
        "Only random inputs count, so these columns are ignored: {columns}.",
        "To vary a constant, give it a distribution and run the study again.",
    )
    FAR_POINTS = (
        "{count} points, the first on line {line}, lie at the very edge of their distributions, where the surrogate "
        "extrapolates. Check their units.",
        "Solve the model itself at those points.",
    )
    UNFITTED_COLUMNS = (
        "The field is fitted along {axes}, without the columns {columns}.",
        "If one is a coordinate, name it, as in --column y=Level.",
    )
    UNFITTED_TREND = (
        "The readings have a plain trend along {axis}, which passes for a long correlation and a large std.",
        "Name it after --trend.",
    )
    TWO_SCALES = (
        "One kernel does not fit all the scales: a thinner sample has the length {coarse}, not {fine}.",
        "Keep one stratum by --where. For a structure larger than these lengths, write the longer one.",
    )
    UNFIXED_LENGTH = (
        "The data cannot fix the length{along}: {why}.",
        "Until there are more data, run the study with a short and a long length as variants.",
    )

    def __init__(self, pattern: str, remedy: str) -> None:
        self.pattern, self.remedy = pattern, remedy

    @property
    def code(self) -> str:
        return self.name.lower()

    def caution(self, about: str | None = None, **values: object) -> "Caution":
        return Caution(code=self.code, about=about, text=self.pattern.format(**values), remedy=self.remedy)


class Caution(Record):
    code: str = Field(json_schema_extra={"enum": [cause.code for cause in Cause]})
    about: str | None
    """The output or the field that it concerns, if it concerns one."""
    text: str
    remedy: str


def caution_lines(cautions: list[Caution], notes: Sequence[str] = ()) -> list[str]:
    """For a terminal: those of one code together, with their remedy once. Notes merely inform, and come first."""
    lines = [f"Note: {note}" for note in notes]
    for code in dict.fromkeys(caution.code for caution in cautions):
        alike = [caution for caution in cautions if caution.code == code]
        lines += [f"Warning: {caution.text}" for caution in alike]
        lines.append(f"  Remedy ({code}): {alike[0].remedy}")
    return lines
