"""The one table of cautions: things that may change an answer or a decision. docs/cautions.md explains each."""

from collections.abc import Iterable, Sequence
from enum import Enum, unique

from pydantic import Field

from stochfem.core.records import Record

# Sentences that several cautions share.
_FINE_DETAIL = "The field is then too smooth, and an output that depends on its fine detail will vary too little."
_MORE_TERMS = "Raise the field's 'terms' or 'variance' until the answers no longer change."
_MORE_RUNS = "Add runs: raise 'design.size', or add rows if the model is a table. Only the new points are solved."
_SOLVE_CHANGED = "If that can change the results, run the study with --solve-changed. The old runs are kept."
_EXTRAPOLATING = "The answers are for the inputs as the study states them, so the surrogate may be extrapolating."


@unique
class Cause(Enum):
    """A kind of caution. Its value is the pattern of its text, with placeholders, and its remedy, which has none.

    A member's name in lower case is its code, which never changes.
    """

    # Stored runs of the user's own model
    SOFTWARE_CHANGED = (
        "The stored runs were made with another version of {names}, so the model might give other results today.",
        _SOLVE_CHANGED,
    )
    DATA_UNSURE = (
        "The model may read {names}, which has been created, deleted or changed since the first stored run was made. "
        "The stored runs may therefore be out of date.",
        _SOLVE_CHANGED + " If it cannot, list the file under 'model.unwatched'.",
    )
    SHARED_FILE = (
        "Parallel runs would have used the same file, {names}, so they were made one at a time. The results are "
        "right, but the study took longer.",
        "Let each run work in a folder of its own, such as one from tempfile.TemporaryDirectory().",
    )
    UNFOLLOWED_IMPORT = (
        "{script} imports {module} from a folder that is known only while the script runs. If you edit that module, "
        "stochfem will not notice, and will go on using the stored runs.",
        "List the module's files under 'model.files'.",
    )

    # Collapse
    MECHANISM_AT_SIDE = (
        "The failure mechanism for {name} reaches a side of the modelled ground {when}. That side may restrain it, so "
        "the real ground may fail sooner.",
        "Extend the ground on that side. If you give 'supports', fix the new side there too. If the side is a real "
        "wall or a plane of symmetry, add 'accept: [mechanism_at_side]' to the study.",
    )
    GROUND_FAILS = (
        "In {count} of {runs} runs the ground fails by itself, with no load on the footing, so {name} is 0 in those "
        "runs. A surrogate cannot follow such a jump well.",
        "Check the stability of the ground by its factor of safety before you rely on the bearing pressure.",
    )
    BOUNDS_APART = (
        "With every input at its mean, the lower and upper bounds on {name} are {lower} and {upper}, so this mesh "
        "does not determine its value closely.",
        "Raise 'cells' or 'refine' under 'model.mesh'. If a steep face has no cohesion, give it a little.",
    )
    IDLE_FOOTING = (
        "The footing has no effect: no output asks for its bearing pressure, and the factor of safety is computed "
        "without it.",
        "To load the ground, give the footing's load under 'loads' and remove the footing. To get its bearing "
        "pressure, add an output '{value: bearing}'.",
    )
    ANGLE_IN_RADIANS = (
        "The largest friction angle phi is only {angle:.2g} degrees, so it was probably not given in degrees.",
        "Give phi in degrees, not in radians or as its tangent.",
    )
    COHESION_UNIT = (
        "Material {number} has a cohesion c of {c:g}, and the heaviest soil has a unit weight of {weight:g}. These "
        "two values seem to be in units that do not match.",
        "Give c and 'weight' in matching units, such as kPa and kN/m3. If the values are intended, as for rock, "
        "add 'accept: [cohesion_unit]' to the study.",
    )
    DRY_GROUND = (
        "The highest point of the water table, at y = {level:g}, lies below the base of the model at y = {base:g}, so "
        "all the soil is dry.",
        "Give the water level as a y coordinate, not as a depth. If the soil really is dry, remove 'water'.",
    )
    WATER_WEIGHT = (
        "The unit weight of the water is {water:g} and that of the heaviest soil is {soil:g}, which is an unlikely "
        "ratio.",
        "Give 'water.weight' in the same unit as the soil's weight. Give the soil's total unit weight, not its "
        "buoyant one.",
    )

    RESTRAINED_FOOTING = (
        "The footing is kept from sliding and tilting, and with the soil at its mean that takes {restraint}. {effect}",
        "If the structure holds the footing, add 'accept: [restrained_footing]' to the study. If not, also multiply "
        "the output's 'scale' by the ratio of those two values. On clay you can instead give the load as a 'pressure' "
        "under 'loads', and ask for the factor of safety.",
    )
    WEIGHT_LEFT_OUT = (
        "No 'weight' is given for material {number}, so it is taken as weightless. {effect}",
        "Give every material its 'weight'. If one is meant to be weightless, write 'weight: 0'.",
    )
    LIGHTER_THAN_WATER = (
        "Material {number} lies under the water table with a unit weight of {weight:.3g}, less than the water's "
        "{water:g}, so the water lifts it. If that is its buoyant weight, {change}.",
        "Give the soil's total unit weight, with its pore water.",
    )
    SLOPING_POND = (
        "The water table lies {depth:.3g} above the ground near x = {x:.4g}, and slopes there, which a pond cannot. "
        "With the water lowered to the ground or to a level pond, {change}.",
        "Let 'water.level' follow the ground where water seeps out, and keep it level over a pond.",
    )

    # Inputs and users' tables
    UNUSED_INPUT = (
        "The model does not use {name}.",
        "Use it in the model, or remove it from the study.",
    )
    HIDDEN_NAME = (
        "The study defines '{name}', so in {where} that name no longer means {meaning}.",
        "Give the input another name.",
    )
    DEFAULT_ARGUMENT = (
        "The function does not take the constant '{name}', and keeps the default of its argument '{argument}'.",
        "Give the constant the name of that argument. If the model is not meant to use it, remove it.",
    )
    ANGLE_IN_DEGREES = (
        "In {where}, {function}() is taken of an angle of about {angle:.3g}. That looks like degrees, but the "
        "function takes radians.",
        "Convert the angle, as in tan(radians(phi)).",
    )
    LARGE_COV = (
        "{name} has a coefficient of variation (cov) of {cov:g}, which means {percent:g} %. For {cov:g} %, write "
        "{meant:g}.",
        "Give 'cov' as a fraction, not as a percentage. If so large a scatter is intended, give 'std' instead.",
    )
    OTHER_UNIT = (
        "{file} gives {column} in {found}, but the study says {unit}. stochfem does not convert units.",
        "Convert the column, or correct 'unit' in the study.",
    )
    REPEATED_VALUE = (
        "In {file}, {column} is {value} in {rows}, which is far from the other values. It is used as a real value; if "
        "it marks a missing value, add {declare}.",
        "If the number stands for a missing value, list it under 'missing', or leave those cells blank.",
    )
    OUTLIER = (
        "In {file}, {column} is {values} in {rows}, far from what the other rows suggest. It is used as it stands, "
        "and may distort the answers.",
        "Check it for a typing mistake or a wrong unit. If it is not a real value, leave the cell blank.",
    )
    CAPPED_VALUE = (
        "In {file}, {column} has its {end} value, {value}, in {rows}. That looks like the limit of an instrument or "
        "a solver. The true values would then lie beyond it, and the scatter would come out too small.",
        "Among observations or an input's data, write those values as bounds, such as >50. In a table of runs, replace "
        "them by your best estimates. If the quantity really ends there, add 'accept: [capped_value]' to the study.",
    )
    STRAY_INPUT = (
        "In {file}, {name} lies far beyond its distribution in {rows}, with a value such as {value:g}.",
        "Check those rows for a typing mistake or a wrong unit. If the number stands for a missing value, remove its "
        "row.",
    )
    TABLE_DISTRIBUTION = (
        "In {file}, {name} does not follow its distribution, or misses a tail of it: the rows have mean {mean:.4g} and "
        "std {std:.4g}, and the study states {stated_mean:.4g} and {stated_std:.4g}. " + _EXTRAPOLATING,
        "Correct the input's distribution, or make the runs at the points that 'stochfem design' writes.",
    )
    TABLE_CORRELATION = (
        "In {file}, {first} and {second} are not correlated as the study says. " + _EXTRAPOLATING,
        "Correct 'correlation' or 'copulas', or make the runs at the points that 'stochfem design' writes.",
    )
    TABLE_CONSTANT = (
        "The study gives {name} the constant value {value:g}, but its column in {file} has other values.",
        "Correct the constant, or give it a distribution if it varies between the runs.",
    )

    # Inputs from data
    SUMMARY_ROW = (
        "In {file}, {column} may be a statistic or a requirement in {rows}, since {reason}. It is used as a test "
        "result.",
        "Delete the rows of means, fractiles, required values and the like from the table.",
    )
    BLANK_LABELS = (
        "In {file}, {column} is blank in {rows}, so 'where' leaves out these {count:,} values. The label above them "
        "may be meant for them too.",
        "Write the label in every row of its group, and a dash in a row that has none.",
    )
    REPEATED_TESTS = (
        "The values in {rows} of {file} stand in {other} too, in the same order. They are counted twice, so the "
        "distribution seems better known than it is.",
        "List each test once: leave out the earlier issue of the file, or choose the rows with 'where'.",
    )
    CORRELATED_VALUES = (
        "Each value of {source} is like the one before it, with a correlation of {correlation:.2f}. The {count:,} "
        "values then tell about as much as {effective:,} independent tests, so the intervals would be too narrow.",
        "If they are readings along a sounding or a member, fit a random field with 'stochfem fit-field'. Otherwise "
        "keep one value for each batch, place or storm.",
    )
    REJECTED_FAMILY = (
        "The data of {name} ({source}) contradict a {family} distribution, with a p-value of {p_value}. {rival}",
        "Look at the probability paper in the report, and rank the families with 'stochfem fit-inputs'. If the values "
        "are of different materials or sites, choose one with 'where'.",
    )

    # Fields
    FEWER_TERMS = (
        "Field {name} keeps {terms} of the {asked} terms that the study asks for, because {why}.",
        "Lower 'terms' to the number that is kept, or give a finer 'grid' if the field has one.",
    )
    VARIANCE_LOST = (
        "Field {name}: its {terms} terms keep {percent:.1f} % of its variance, which is under 95 %. " + _FINE_DETAIL,
        _MORE_TERMS,
    )
    CONDITIONAL_VARIANCE_LOST = (
        "Field {name}: its {terms} terms keep {percent:.1f} % of the variance that remains after the observations, "
        "which is under 95 %. " + _FINE_DETAIL,
        _MORE_TERMS,
    )
    STRAY_OBSERVATION = (
        "Field {name}: the observation {value:g} at {point} lies {score:.1f} standard deviations from the field's "
        "mean, which is very unlikely. Check {rows} of {file}, and the unit.",
        "Convert the unit with 'transform' under 'observations', remove a wrong observation, or give the field the "
        "mean and the scatter of this site.",
    )
    CONTRADICTED_KERNEL = (
        "Field {name}: the observations in {rows} of {file} differ from their neighbours far more than the {kernel} "
        "kernel with this correlation length allows (chi-squared {chi2:,.0f} on {count} values). To pass through "
        "them, the field overshoots in between. Set the measurement 'error' of the observations to a value such as "
        "{error:.2g}.",
        "Add or raise 'error' or 'error_cov' under 'observations'. Or choose a rougher kernel, if there is one, "
        "or a shorter correlation length.",
    )
    OBSERVATIONS_OUTSIDE = (
        "{outside} of the {count} observations in {file} lie outside the field's domain {box}. Check the origin of "
        "their coordinates, and the sign of a depth.",
        "Give the observations in the model's coordinates, or widen the field's 'domain' to include them.",
    )
    FAR_FROM_SECTION = (
        "The hole {name} lies at a distance of {offset:.4g} from the line of the section, which is more than the "
        "length of that line. Its readings are still projected onto the line.",
        "Check that each point of 'section' is given as east, north. Or leave the hole out with 'where'.",
    )
    UNCERTAIN_PLACE = (
        "The readings of {holes} may lie elsewhere than they are taken to. {finding}.",
        "Take the step that the warning gives, or leave those holes out with 'where'. If the places are right as they "
        "are taken, add 'accept: [uncertain_place]' to the study.",
    )
    BOUNDS_LEFT_OUT = (
        "In {file}, {rows} are left out, though they hold bounds such as {bound}. Those are the most extreme readings, "
        "so the others are biased.",
        "Remove the bounds from 'missing'. They are then used as bounds.",
    )
    BOUNDS_NOT_HONOURED = (
        "Field {name} follows its bounds only roughly: {finding}.",
        "A probability that needs the field on the wrong side of a bound is too high. If that errs on the safe side, "
        "add 'accept: [bounds_not_honoured]' to the study. Else measure there with a test that reaches further.",
    )
    HOLES_AS_ONE = (
        "Field {name} does not vary along x, so the readings of its {count} holes are treated as if they all came "
        "from the same hole.",
        "Give the field 'axes: [x, y]', or [x, y, z] in a solid, and place the holes with 'holes' or 'section'. Or "
        "select one hole with 'where'.",
    )
    AXES_OUT_OF_ORDER = (
        "Field {name} lists its axes as [{axes}], so a point at which the model takes it is read in that order.",
        "List the axes in the order x, y, z, and the field's 'length' and 'domain' in that order too.",
    )
    OUTSIDE_DOMAIN = (
        "Field {name} is taken at {point}, outside its domain {box}. Its terms have the wrong variance there.",
        "Widen the field's 'domain' to every point at which a formula takes it.",
    )
    MESH_COARSE_FOR_FIELD = (
        "The mesh is too coarse for field {name}: it has cells of size {size:.3g} along {axis}, which is over half "
        "the correlation length of {length:g}. Such cells cannot follow the field's variation.",
        "Where the field matters, use cells of at most half the correlation length. Or check in a variant that a "
        "finer mesh changes little.",
    )

    # Models
    UNJOINED_NODES = (
        "The mesh has nodes that coincide but are not joined, {where}. They act as a crack. If the crack is intended, "
        "give the mesh 'cuts: [{cut}]'.",
        "Merge the nodes in the mesher (in Gmsh: Coherence), or declare the gap under 'model.mesh.cuts'.",
    )
    POINT_JOINT = (
        "Pieces of the mesh meet only {how}, {where}. The force or flow that passes between them is then zero, "
        "or depends on the size of the cells. If that is intended, give the mesh 'cuts: [{cut}]'.",
        "Let the pieces share whole sides of their cells, or declare the place under 'model.mesh.cuts'.",
    )
    UNJOINED_MEMBERS = (
        "Node '{node}' lies {where}, but is not joined to it, so no force passes between them.",
        "List the node among that member's nodes, or use one name for both nodes.",
    )
    DECK_IGNORED = (
        "{file} has {things}. Only the cells of its mesh are read, so these are missing from the model.",
        "If the model does not need them, remove them from a copy of the input deck. If it does, run the deck with "
        "your own solver as a 'command' model.",
    )
    DECK_UNKNOWN = (
        "{file} has {things}, which stochfem does not know. The mesh is read on the assumption that this does not "
        "change it.",
        "Look at the mesh with 'stochfem check STUDY.yaml --plot mesh.png'. If it is right, remove the keyword from a "
        "copy of the input deck.",
    )
    DECK_THICKNESS = (
        "{file} gives its sections a thickness of {found}, but the model uses a thickness of {thickness:g} throughout.",
        "Set 'model.thickness' to the thickness in the input deck. If the deck has several, scale the properties of "
        "each material by its thickness, and remove the thicknesses from the deck.",
    )
    ENTITY_NUMBER = (
        "Region {name} is taken as Gmsh's {entity} {name}, because {file} has no physical groups. A file in format "
        "version 2 loses its groups when it is saved with all elements.",
        "Write 'surface' or 'volume' before the number if you mean that. If you mean a physical group, export the "
        "mesh in format version 4.1.",
    )
    PARTLY_INSIDE = (
        "The {shape} given for {what} is not all on the boundary: {size} of {inside:.4g} lies inside the mesh and is "
        "left out. Only {size} of {outside:.4g} on the boundary is used.",
        "Limit it to the boundary with coordinates such as 'x', or use a separate group for each part.",
    )
    TOP_AND_BOTTOM = (
        "The place of {what} has neither a group nor a z, so it includes an area of {below:.4g} on the underside of "
        "the mesh, as well as {above:.4g} on its top.",
        "Add 'group: top' to the place, or its 'z'. If both sides are meant, give 'z' a range that holds both.",
    )
    OFF_THE_EDGES = (
        "The {shape} given for {what} does not follow the mesh: {size} of {through:.4g} runs through cells and is left "
        "out. Only {size} of {along:.4g} that lies between them is used.",
        "Make it a part of the mesh (add it to 'breaks', or embed it in Gmsh), or limit it with coordinates.",
    )
    ENDS_BETWEEN_NODES = (
        "The {shape} given for {what} ends between nodes, near {point}. Only nodes can be constrained, so {size} of "
        "{lost:.3g} is left free.",
        "Put nodes where it ends (in 'breaks', or in the mesher), or let it end at nodes.",
    )
    BOX_CUTS_CELLS = (
        "The box given for {what} cuts through cells, and a cell counts in full if its centre is inside. The box has "
        "{size} of about {asked:.3g}, and {size} of {amiss:.3g} is wrongly added or left out.",
        "Put lines of the mesh along the sides of the box, or make it a region in the mesher.",
    )
    HEADS_DIFFER = (
        "Boundaries {first} and {second} give different heads at {point}, and the later boundary is used "
        "there. At such a jump in head, the discharge grows without limit as the mesh is refined.",
        "Leave a length of boundary with no given head, or a gap, between the two. A sheet pile must also split the "
        "node where it meets the boundary.",
    )
    WELL_WITHOUT_SIZE = (
        "Boundary {number} {condition} at {shape}, which has no radius. It acts as a well that shrinks with the cells, "
        "so {consequence} no limit as the mesh is refined.",
        "Give the well its size: a box with 'breaks' at its sides, or a hole in the mesh. A square with sides of 1.69 "
        "radii acts as a round well. Or give its rate as 'pumping' instead of a head, and ask for heads away from it.",
    )
    UNEVEN_WELL = (
        "{name} is taken in the pumped well of boundary {number}. A real well has one water level, but here the head "
        "in it varies by {percent:.2g} % of the whole drop in head.",
        "Give the well as a box, and add a material with that box as its 'region' and a K that is 1e6 times the "
        "soil's. Or ask for a head outside the well.",
    )
    NEGATIVE_LIFETIME = (
        "The lifetime swings from node to node around {name}, and is even negative at {point}. The cells are too large "
        "for its steep changes, as at the edge of a well's catchment or where the water almost stands still.",
        "Give a 'dispersivity' of about the size of the cells, or use smaller cells, or ask for the 'mean' over a box.",
    )
    LIFETIME_JUMP = (
        "The lifetime jumps between materials near {point}, since the water flows along them at different speeds. It "
        "swings from node to node for about two cells from there, so a few finer meshes cannot correct {name}.",
        "Use thinner cells, so that three lie between the output and any place that the materials' boundary can take. "
        "Quadratic elements alone do not help. Or ask for the 'mean' over a box or a surface that reaches that "
        "boundary.",
    )
    SPLIT_CELL = (
        "The {shape} for the discharge {name} ends inside a cell that contains several layers. The flow through that "
        "cell is divided by size, which is inaccurate because the conductivities differ by a factor of "
        "{contrast:.0f}.",
        "Let it end at nodes outside those cells, or let the mesh follow the boundaries of the layers.",
    )
    OBLIQUE_LAYER = (
        "Layers whose conductivities differ by a factor of {contrast:.0f} share cells whose sides do not follow the "
        "layers. Water leaks through such cells, so a thin barrier lets too much of it pass.",
        "Mesh fixed layers as regions. Give a barrier of random thickness a fixed one on lines of the mesh, and "
        "multiply its K by the fixed over the random thickness. Cells under half as high as the layer still leak, but "
        "the error budget then measures that.",
    )
    LAYER_CUTS_CELLS = (
        "The boundary between two layers at {axis} = {level:g} cuts through cells, which then mix the two materials. "
        "This matters if either layer is thin, or if you ask for a value near that boundary.",
        "Add that level to the 'breaks' of the mesh's vertical axis, or as a line or a surface in the mesher.",
    )
    ABSENT_MATERIAL = (
        "Material {number} fills no cell, so it has no effect. The region of a later material may cover it, or its "
        "'bottom' may have been given as a depth instead of a level.",
        "Correct the material's 'region' or 'bottom', or remove the material.",
    )
    LOCKING = (
        "Linear elements are far too stiff at a Poisson's ratio of {nu:g} (volumetric locking). Give the mesh "
        "'elements: quadratic'.",
        "Add 'elements: quadratic' under 'model.mesh'.",
    )
    NEGATIVE_WEIGHT = (
        "A material has a negative unit weight, which acts upwards.",
        "For gravity, give 'weight' as a positive number.",
    )
    DEFAULT_ANALYSIS = (
        "The model has a thickness of {thickness:g}, as a plate has, but is solved in plane strain, which is the "
        "default. That makes a plate too stiff.",
        "Write 'analysis: stress' for a plate or a wall, or 'analysis: strain' for a slice of a long body.",
    )
    LARGEST_IS_LEAST = (
        "With every input at its mean, no point in the place of {name} moves along {direction}. 'largest' keeps the "
        "sign, so it gives the point that moves least.",
        "Reverse the direction, as in 'displacement: -y' for the largest settlement.",
    )
    Y_AS_VERTICAL = (
        "In three dimensions z points upwards, and y lies in plan. But {finding}, as if y were the vertical.",
        "Write z for the vertical. If y is meant, give a field its 'axes', or add 'accept: [y_as_vertical]'.",
    )
    POINT_IN_PLACE = (
        "The place over which {name} is taken includes a concentrated force or support at {point}. The "
        "stress there is infinite in theory, so on a fine enough mesh it becomes the largest.",
        "Exclude that point from the output with coordinates such as 'x', or spread the force over its real width.",
    )
    UNRESOLVED_FORMULA = (
        "The formula for {where}, '{formula}', has a jump or a narrow feature near {place} that the model's "
        "integration points miss: {evidence}.",
        "Give that feature a layer, a region or a load of its own, or put 'breaks' of the mesh or the beam, or nodes "
        "of the frame, at its edges. If its place is random, make it a layer's 'bottom', or write the jump as a ramp "
        "that is a few cells wide.",
    )
    MIXED_CELL = (
        "{name} depends on a place where materials meet, {why}.",
        "Put a line or a surface of the mesh at a fixed boundary of the layers. Where a random one lies, use "
        "'elements: quadratic' and cells no higher than the thinnest layer; quadrilaterals or hexahedra in level rows "
        "are far better there than triangles or tetrahedra. Take a stress inside one material, and not on its "
        "boundary.",
    )
    NOT_SATURATED = (
        "The soil is taken as saturated, but {percent:.3g} % of the flow lies above the water table, where the head is "
        "below {axis}. Near {point} the suction would be {suction:.3g}. An unconfined flow passes less water.",
        "Make the soil above the water table a layer of its own with a far lower K, or end the mesh there. The "
        "answers are then only as good as the water table that you give. If the mesh is a plan view, or its levels are "
        "not on the datum of the heads, add 'accept: [not_saturated]' to the study.",
    )
    SECOND_ORDER = (
        "The frame buckles at {factor:.3g} times its loads {when}. {effect}",
        "Make the members in compression stiffer, or run a second-order analysis as a 'python' or 'command' model.",
    )
    LARGE_DISPLACEMENT = (
        "The analysis takes displacements to be small, but {finding} {when}.",
        "Check the units of the moduli and the loads. If they are right, run a nonlinear analysis as a 'python' or "
        "'command' model.",
    )
    SHORT_RECORD = (
        "The analysis ends at {time:g} s, when the ground motion has released only {percent:.0f} % of its energy, so "
        "it may miss the peak of the response.",
        "Raise 'model.time' until it covers the whole motion.",
    )
    COARSE_TIME_STEP = (
        "Halving the time step changes the peak of {name} by {percent:.0f} % under the same ground motion.",
        "Halve 'model.step', and again if this caution remains.",
    )
    FAILS_AT_MEANS = (
        "The model fails at the means of its inputs: {reason}.",
        "Correct the cause. 'stochfem check' repeats that one run, so you can test the correction quickly.",
    )

    # Runs and surrogates
    DROPPED_RUNS = (
        "Failed runs were dropped: {failed} in all, which failed_runs.csv lists. Every answer is biased unless they "
        "failed for reasons that have nothing to do with the inputs, and the error estimates do not cover that bias.",
        "Correct the cause of the failures, and run the study again with --retry-failed.",
    )
    TARGET_MISSED = (
        "The target error of {target:g} was missed. The design stopped growing at its 'max_size' of {runs} runs, "
        "where the surrogate's {measure} error is {error:.2g}.",
        "Raise 'design.max_size' to allow more runs, or raise 'design.target_error' to accept this error.",
    )
    VALUE_NOT_RUN = (
        "No run with a result has {name} = {values}, which has a probability of {probability:.2g}. What the model "
        "does there is unknown, so any answer may be wrong.",
        "If the model fails there, correct the cause. If it is a table, add five such rows. Otherwise raise "
        "'design.size', and leave 'surrogate.method' at 'auto', which adds such runs.",
    )
    CONSTANT_OUTPUT = (
        "{name} is constant over the runs, so it has no variance and no Sobol' indices.",
        "Check that this output depends on the random inputs, and that it is not taken at a support.",
    )
    CONSTANT_DESIGN = (
        "{name} is constant over the runs of the design, but not over the validation runs. The design is too small to "
        "show how it varies.",
        _MORE_RUNS,
    )
    NO_PATTERN = (
        "The surrogate of {name} is poor: it found no pattern in the runs, and always predicts their mean. Its std of "
        "0 and its quantiles are therefore wrong.",
        "Raise 'design.size', or add rows if the model is a table. Or write 'surrogate: {method: none}' to take the "
        "statistics directly from the runs.",
    )
    POOR_SURROGATE = (
        "The surrogate of {name} is poor: its {measure} error is {error:.2g} of the variance{where}. The std, the "
        "quantiles and the Sobol' indices are rough at best.",
        _MORE_RUNS,
    )
    UNCHECKED_SURROGATE = (
        "The error of the surrogate of {name} is not measured between or beyond the points of its design, so the "
        "accuracy of its answers is unknown.",
        "Add 'validation: {size: 100}' to the study, which tests the surrogate on 100 further runs. If the model is a "
        "table, add rows at other values of the inputs.",
    )
    UNCERTAIN_STD = (
        "The std of {name} is known only to lie between {low:.3g} and {high:.3g}, which is its 95 % interval.",
        _MORE_RUNS,
    )
    ERROR_IN_TAIL = (
        "The error of the surrogate of {name} lies mostly in a tail or a small region that few runs reach, so it "
        "may be many times the {error:.2g} that was measured. The true std and Sobol' indices may lie far outside "
        "their intervals.",
        "Rely on the central quantiles, such as the median, or raise 'design.size'. For a probability in that tail, "
        "add 'active' to the 'methods' under 'reliability'.",
    )
    LONG_TAIL = (
        "The distribution of {name} has a very long tail (kurtosis {kurtosis:.0f}). Its std and Sobol' indices depend "
        "on extreme values that no run reached, and their true values may lie outside their intervals.",
        "Rely on its quantiles, which are safer, or make its logarithm the output.",
    )
    HEAVY_TAIL = (
        "{name} grows with {source}, whose tail is so heavy that it has moments only of orders below {index:.3g}. Part "
        "of the variance then lies beyond all the runs, so the std of {name} {fault}, and its Sobol' indices are in "
        "doubt. Its mean and std get no interval, and it has no skewness or kurtosis.",
        "Rely on its quantiles and probabilities. For its moments, cut that tail off with 'truncate' at what is "
        "physically possible.",
    )
    NOISY_INDICES = (
        "The model has random noise of its own in each run. The variance of that noise is included in every total "
        "Sobol' index that 'sensitivity' estimates by sampling, so those indices are too high.",
        "Use only the first-order indices from that sample, or remove 'sensitivity'.",
    )
    UNTRUSTED_PROBABILITY = (
        "The probability P({event}) by {method} on the {using} is not to be trusted: {doubts}.",
        "Take the step that the warning gives after its reason. If the entry under 'reliability' does not have "
        "'active' among its 'methods', you can also add that. It runs the model itself near the threshold, and "
        "usually needs 20 to 130 runs. If the model is a table, add rows near the threshold instead.",
    )
    NARX_DIVERGED = (
        "The NARX model's prediction diverged (grew without bound) for {validation} of {validation_runs} validation "
        "runs and {sample} of {sample_runs} sampled runs. These count as failures in a probability, but are left out "
        "of the moments, the densities and the errors.",
        "Lower 'surrogate.narx.tolerance', or change the candidate terms under 'surrogate.narx.equations'.",
    )
    POOR_NARX = (
        "The NARX model is poor: its predicted histories of {name} have a mean relative error of {error:.2g}.",
        "Under 'surrogate.narx.equations', add candidate terms that reflect the physics of the system.",
    )

    # The error budget
    MESH_ERROR = (
        "The mesh is too coarse for {name}: judging by {evidence}, a converged mesh would give {effects}. To reduce "
        "this error, write {change}.",
        "Make that change in the study file. Or use the best estimates of the error budget, which are corrected for "
        "the mesh. The table of answers shows those of scalar outputs.",
    )
    FIELD_ERROR = (
        "The random fields keep too few terms for {name}: with all their terms, they would give {effects}. To reduce "
        "this error, write {change}.",
        "Make that change in the study file. Or use the best estimates of the error budget, which are corrected for "
        "the missing terms. The table of answers shows those of scalar outputs.",
    )
    NO_LIMIT = (
        "{name} does not converge as the mesh is refined, so its numbers are valid for this mesh alone. The exact "
        "value is infinite under a point force, for a stress or a flux at a singular corner, where a modulus "
        "falls to 0 under a load, in a well without a size, and for the lifetime of water that comes to stand still.",
        "Spread a point force, a support or a well over its real width, or ask for a mean, or for the value a little "
        "away from the corner or the wall, and keep every modulus above 0. If the model has no such point, refine the "
        "mesh.",
    )
    SINGULAR_PLACES = (
        "The map {name} does not converge at {places}. Its values there, and so its extremes, are valid for this mesh "
        "alone. The error budget holds for the rest of the map.",
        "Read the map a few cells away from those places. For an event, give the model an output that is a mean over "
        "a region of fixed size, or round the corner or spread the force that makes the exact value infinite.",
    )
    UNCONFIRMED_LIMIT = (
        "{name} still changes with the mesh, and too few meshes can be afforded to show that it has a limit. Its "
        "interval assumes one. There is none under a point force, with a loaded support or a well that is a point or a "
        "line, for a stress at a re-entrant or clamped edge, and for the lifetime of water that flows to a point where "
        "it stands still.",
        "Spread such a force, support or well over its real size, or ask for a mean over a surface, or for a value a "
        "little inside the body. If the model has no such place, the interval holds.",
    )
    FEW_RUNS = (
        "Because of the {source} error, {what} of {name} has a standard error of {error}, which is large enough to "
        "matter. To reduce it, write {change}.",
        "Make that change in the study file. The stored runs are kept, and only new points are solved.",
    )
    FEW_DATA = (
        "The data leave the distributions of the inputs uncertain, so {what} of {name} has a standard error of "
        "{error}. {advice}.",
        "Quote the intervals, which allow for it. Only more tests make them narrower; more runs do not.",
    )
    FAMILY_DECIDES = (
        "The event '{event}' lies so far beyond the {count:,} values of {input} that the choice of family decides it. "
        "The {rival} family fits them about as well as the {stated}, and {would} give a probability of {rival_pf}, "
        "not {pf}.",
        "Run the other family as a variant, and quote both. If a code or the physics prescribes the family, write "
        "'accept: [family_decides]'.",
    )
    BUDGET_INCOMPLETE = (
        "The error budget is incomplete: {trouble}.",
        "If runs failed, correct the cause and run the study again with --retry-failed. Otherwise correct the entries "
        "under 'error_budget.finer', or change the mesh as the caution says.",
    )

    # Updating
    UNEXPLAINED_READINGS = (
        "The model cannot explain the readings: {why}. No updated answer is to be trusted.",
        "Check each reading's unit, its sign and its 'given' values. If they are right, the model or the priors are "
        "not. To allow for an imperfect model, raise 'error', or give it a distribution.",
    )
    FAR_FROM_PRIOR = (
        "The posterior lies {distance:.1f} standard deviations from the centre of the prior, mostly in {name}. It is "
        "right for the stated prior, but that prior made such readings very unlikely.",
        "Check the readings' units and the model. If they are right, widen the prior and see whether the answers hold.",
    )
    UNCONFIRMED_POSTERIOR = (
        "After {calls} runs, new runs have not confirmed the surrogate for {what}, so it is not to be trusted.",
        "If 'updating.max_runs' was reached, raise it. If not, change 'updating.seed'. Either way, the runs so far are "
        "used. An output with jumps or noise may never be confirmed.",
    )
    POSTERIOR_FROM_TABLE = (
        "A table cannot make new runs, so nothing has confirmed its surrogate where the posterior lies. The updated "
        "answers are not to be trusted until you have done so.",
        "Solve a few rows of posterior.csv with your own solver, and compare the outputs. If they differ by over a "
        "fifth of the posterior std, add those runs to the table.",
    )
    FAILED_POSTERIOR_RUNS = (
        "The model had no result at some points of the posterior. The updated answers include such points, with "
        "outputs that the surrogate has guessed.",
        "Correct the cause that failed_runs.csv gives and run the study with --retry-failed, or 'truncate' the inputs.",
    )
    UNCONVERGED_SAMPLER = (
        "Independent runs of the sampler disagree on the posterior, so it is not to be trusted. That happens when "
        "very precise readings leave a thin, curved region, or many separate ones.",
        "Check that 'error' includes the error of the model, and not only that of the instrument. If the figure of the "
        "pairs shows separate modes, 'truncate' the inputs to each in a variant, and weight those by their evidence.",
    )
    LONG_POSTERIOR_TAIL = (
        "The posterior of {names} has so long a tail that a few draws decide its std, which is not to be trusted.",
        "Rely on its quantiles and on the probabilities.",
    )

    # Updating: the model's own errors
    MESH_ERROR_AT_READINGS = (
        "The mesh changes the measured {name} by about {size:.2g}, which is not small beside the errors of the "
        "readings. Updating takes that for a property of the structure, so the posterior may be off by {shift:.2g} of "
        "its std.",
        "Refine the mesh until its error is well below that of the mean of the readings. If the model is no better "
        "than this anyway, give the readings a larger 'error'.",
    )
    FIELD_ERROR_AT_READINGS = (
        "The part of the fields that their terms leave out changes the measured {name} by about {size:.2g}, which is "
        "not small beside the errors of the readings. The posterior is then too narrow, and may be off by {shift:.2g} "
        "of its std.",
        _MORE_TERMS,
    )
    READING_WITHOUT_LIMIT = (
        "{name} is not seen to converge as the mesh is refined, so its readings cannot be compared with the model. "
        "Every updated answer holds for this mesh alone.",
        "Compare the readings with an output that has a limit, such as a mean over the length of the gauge.",
    )
    UNMEASURED_AT_READINGS = (
        "The error budget does not cover some readings of {names}: its runs lack their given load, or their component "
        "of a long map. The error of the mesh or of the fields there is unknown, and is in no updated interval.",
        "Run a variant whose own inputs have the given values, or give the measured point an output of its own, and "
        "compare its error budget with the readings' error.",
    )
    UNCORRECTED_PREDICTION = (
        "The updated mean and std of {name} are not corrected for {source}, whose error is not small beside that std.",
        "Refine the mesh, or give the fields more terms. The updated probabilities are corrected, and have their own "
        "verdicts.",
    )
    FITTED_PRIOR = (
        "Updating takes the fitted distribution of {names} as exact, so the updated stds and intervals leave out the "
        "uncertainty from few data.",
        "Judge its size by the part 'data' of the prior's error budget. To allow for it, state a wider distribution in "
        "place of 'data'.",
    )

    # Printed by a command, and in no summary
    CORRECTED_RUNS = (
        "An earlier release of stochfem gave other numbers for {cases}, because of a fault that is now fixed. Those "
        "runs are solved again.",
        "Check any numbers that you took from the earlier results. 'stochfem clean --delete' removes the old runs.",
    )
    WRONG_GRADIENT = (
        "The model's derivative {key} is {given:.4g}, but finite differences give {found:.4g}{how}. A wrong "
        "derivative spoils the surrogate.",
        "Check the derivative's sign and its unit, which is the output's unit divided by the input's.",
    )
    DROPPED_VARIANT = (
        "{folder} holds the results of a variant that the study no longer has, so it is not updated.",
        "Delete that folder, or add the variant to the study again.",
    )
    UNEXPLAINED_DIFFERENCE = (
        "{case}: {quantity} is {computed}, but {source} has {published}. The cause of the difference is unknown.",
        "Check that the study file that came with stochfem is unchanged. If it is, report the difference as a fault.",
    )
    IGNORED_COLUMNS = (
        "The surrogate depends only on the random inputs, so these columns are ignored: {columns}.",
        "To vary a constant, give it a distribution and run the study again.",
    )
    FAR_POINTS = (
        "{count} points, the first on line {line}, lie far out in the tails of the inputs' distributions. The "
        "surrogate extrapolates there, so its values may be wrong.",
        "Check the units of those points. If they are right, solve the model itself there.",
    )
    NO_FAMILY_FITS = (
        "The values of {name} contradict every family that was tried, even the {family} distribution that is printed.",
        "Look at the probability paper. If the values are of different materials or sites, choose one with --where. "
        "Otherwise try other families, as in --distribution scipy.genextreme,scipy.t.",
    )
    UNFITTED_COLUMNS = (
        "The field is fitted along {axes}, without the columns {columns}.",
        "If one of those columns is a coordinate, say which, as in --column y=Level.",
    )
    UNFITTED_TREND = (
        "The readings have a clear trend along {axis} that is not fitted. It makes the correlation length and the std "
        "come out too large.",
        "Fit the trend too, by giving its axis after --trend.",
    )
    UNFITTED_ERROR = (
        "About {percent:.0f} % of the readings' variance is noise that is not fitted. It passes for a short "
        "correlation length, so that averages vary too little. With it, the {kernel} kernel gets a length of "
        "{lengths}.",
        "Add --error.",
    )
    TWO_SCALES = (
        "The readings vary on more than one scale, which a single kernel cannot fit: a sample of more widely spaced "
        "readings gives a correlation length of {coarse}, not {fine}.",
        "Select a single stratum with --where. If the structure is larger than these lengths, use the longer length "
        "in the study.",
    )
    SMOOTHED_READINGS = (
        "Readings that are less than {distance:.2g} apart along {axis} are smoothed by the instrument. {consequence}",
        "Use the printed field for the soil. To see the smoothing, look at the variogram with --plot.",
    )
    MOSTLY_BOUNDS = (
        "{percent:.0f} % of the readings are bounds, so the mean and the std follow mainly from the shape of the "
        "{distribution} distribution beyond the measured values.",
        "Fit both distributions with --distribution, and run them as variants. Or use a test that reaches further.",
    )
    CONTRADICTED_FIT = (
        "The fitted field contradicts its own readings: {finding}.",
        "Fit one stratum or one zone at a time with --where, fit a trend with --trend, allow for noise with --error, "
        "or leave the kernel to be chosen.",
    )
    UNFIXED_LENGTH = (
        "The data cannot determine the correlation length{along}: {why}.",
        "Until you have more data, run the study with a short and a long correlation length as variants, and compare "
        "the answers.",
    )

    def __init__(self, pattern: str, remedy: str) -> None:
        self.pattern = pattern
        self.remedy = remedy

    @property
    def code(self) -> str:
        """The name by which a summary and the manual list this kind of caution."""
        return self.name.lower()

    def caution(self, about: str | None = None, **values: object) -> "Caution":
        """Return a caution of this kind with the values filled into its text. `about` names an output or a field."""
        return Caution(code=self.code, about=about, text=self.pattern.format(**values), remedy=self.remedy)


class Caution(Record):
    """A warning about something that may change an answer or a decision, with its remedy."""

    code: str = Field(json_schema_extra={"enum": [cause.code for cause in Cause]})
    """The kind of caution. Codes never change, so a script may test them."""
    about: str | None
    """The output or the field that the caution concerns, if it concerns one."""
    text: str
    """What happened, and why it matters."""
    remedy: str
    """What to do about it."""
    affects: tuple[str, ...] | None = None
    """For a caution on an assumption, the outputs that it puts in doubt. Default: the one it is about, or else all."""


def group_by_code(cautions: Iterable[Caution]) -> dict[str, list[Caution]]:
    """Return the cautions of each code, with the codes in the order in which they first appear."""
    groups: dict[str, list[Caution]] = {}
    for caution in cautions:
        groups.setdefault(caution.code, []).append(caution)
    return groups


def caution_lines(cautions: list[Caution], notes: Sequence[str] = ()) -> list[str]:
    """Return the lines to print in a terminal: the notes, and then the cautions of each code with their remedy once."""
    lines = [f"Note: {note}" for note in notes]
    for code, group in group_by_code(cautions).items():
        lines += [f"Warning: {caution.text}" for caution in group]
        lines.append(f"  Remedy ({code}): {group[0].remedy}")
    return lines
