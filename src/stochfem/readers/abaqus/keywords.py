"""What each keyword and each type of element means for a mesh."""

import re
from dataclasses import dataclass


def _keyword_list(words: str) -> tuple[str, ...]:
    """Return the keywords in a comma-separated text, without their spaces."""
    return tuple("".join(word.split()) for word in words.split(","))


# These keywords make, move or remove nodes or elements, and are not read.
REFUSED = _keyword_list(
    """
    NFILL, NCOPY, NMAP, ELCOPY, IMPERFECTION, IMPORT, IMPORT NSET, IMPORT ELSET, IMPORT SURFACE, ADJUST, MODEL CHANGE,
    PARAMETER SHAPE VARIATION, SYMMETRIC MODEL GENERATION, SUBSTRUCTURE PROPERTY, PERIODIC MEDIA, NODAL THICKNESS,
    ELEMENT PROGRESSIVE ACTIVATION, ACTIVATE ELEMENTS, PARTICLE GENERATOR, MANIFEST
    """
)
# These keywords join or stiffen the elements in Abaqus. A mesh alone does not, so they draw a caution.
STRUCTURAL = _keyword_list(
    """
    TIE, EQUATION, MPC, COUPLING, KINEMATIC COUPLING, DISTRIBUTING COUPLING, RIGID BODY, EMBEDDED ELEMENT, CONTACT,
    CONTACT PAIR, SHELL TO SOLID COUPLING, FASTENER, REBAR, REBAR LAYER, FOUNDATION, PRE-TENSION SECTION,
    DISPLAY BODY, CYCLIC SYMMETRY MODEL, ENRICHMENT
    """
)
# The first words of the keywords that leave the geometry alone: materials, sections, conditions, procedures and output.
HARMLESS = _keyword_list(
    """
    HEADING, PREPRINT, PARAMETER, PHYSICAL CONSTANTS, UNIT SYSTEM, RESTART, AMPLITUDE, ORIENTATION, TRANSFORM, NORMAL,
    DISTRIBUTION, SOLID SECTION, SHELL, MEMBRANE SECTION, BEAM, TRUSS, FRAME SECTION, SECTION, HOURGLASS,
    TRANSVERSE SHEAR, MASS, ROTARY INERTIA, HEATCAP, NONSTRUCTURAL MASS, SPRING, DASHPOT, CONNECTOR, GAP, MATERIAL,
    ELASTIC, PLASTIC, DENSITY, DAMPING, EXPANSION, CONDUCTIVITY, SPECIFIC HEAT, LATENT HEAT, PERMEABILITY, POROUS,
    SORPTION, GEL, MOISTURE, MOHR COULOMB, DRUCKER PRAGER, CAP, CLAY, SOFT ROCK, CONCRETE, BRITTLE, CAST IRON,
    CRUSHABLE, TENSION, SHEAR, FAIL, DAMAGE, HYPER, HYPO, VISCO, CREEP, SWELLING, RATE DEPENDENT, CYCLIC HARDENING,
    POTENTIAL, DEFORMATION PLASTICITY, MULLINS, UNIAXIAL, BIAXIAL, PLANAR, VOLUMETRIC, TRIAXIAL, NO COMPRESSION,
    NO TENSION, EOS, ACOUSTIC, ELECTRICAL, DIELECTRIC, PIEZOELECTRIC, JOULE, INELASTIC HEAT, HEAT, DIFFUSIVITY,
    SOLUBILITY, USER, DEPVAR, SURFACE INTERACTION, SURFACE BEHAVIOR, SURFACE PROPERTY, FRICTION, COHESIVE BEHAVIOR,
    CONTACT, KINEMATIC, DISTRIBUTING, INITIAL CONDITIONS, BOUNDARY, CLOAD, DLOAD, DSLOAD, CFLUX, DFLUX, DSFLUX, CFLOW,
    DFLOW, DSFLOW, FLOW, SFLOW, FILM, SFILM, RADIATE, SRADIATE, TEMPERATURE, FIELD, STEP, END, STATIC, DYNAMIC,
    FREQUENCY, BUCKLE, GEOSTATIC, SOILS, COUPLED, MODAL, STEADY STATE, CONTROLS, SOLVER, TIME POINTS, FILTER, OUTPUT,
    NODE OUTPUT, NODE PRINT, NODE FILE, ELEMENT OUTPUT, EL PRINT, EL FILE, ENERGY, INTEGRATED OUTPUT, MONITOR, PRINT,
    FILE, CONSTRAINT CONTROLS, SUBMODEL
    """
)

# The name of a plane element, which captures its family and its number of nodes.
_PLANE = re.compile(r"(CPEG?|CPS|CG?AX|DCC?AX|ACAX|DCC?2D|AC2D|M3D|R3D|STRI|DS|S)([34689])(?!\d\d)[A-Z5]*")
_KIND_BY_NODE_COUNT = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_ANALYSIS_BY_FAMILY = {"CPE": "strain", "CPEG": "strain", "CPS": "stress"}
# The name of a solid element, which captures its number of nodes.
_SOLID = re.compile(r"(?:C|DCC?|AC|EC|EMC|Q|F)3D(\d+)[A-Z]*")
_SOLID_KINDS = {4: "tetra", 10: "tetra10", 8: "hexahedron", 20: "hexahedron20", 27: "hexahedron27"}
_SOLID_KINDS |= {5: "pyramid", 6: "wedge", 15: "wedge"}
# The name of a line element, which captures either its number of nodes (as for a truss) or its order (as for a beam).
_LINE = re.compile(r"(?:T[23]D|R2D|RAX|RB2D|DC1D)([23])[A-Z]*|(?:B[23]|PIPE[23]|SAX|MAX)([123])[A-Z]*")
# Elements beside the mesh that add nothing to a static stiffness or a steady flow.
_NO_STIFFNESS = re.compile(r"MASS|ROTARYI|HEATCAP|DASHPOT[12A]")
# Elements beside the mesh that do add stiffness: springs, connectors, gaps and couplings.
_SPRING = re.compile(r"SPRING[12A]|CONN[23]D2|JOINTC|GAP[A-Z]+|DCOUP[23]D")


@dataclass(frozen=True)
class ElementType:
    """What an Abaqus element type means for a mesh."""

    kind: str
    """A key of `CELL_TYPES`, or "wedge", "pyramid", "spring" or "no stiffness"."""
    dimension: int = 0
    """The number of its own dimensions, which is 2 for a shell too."""
    node_count: int = 0
    """The number of nodes. It is 0 for the last two kinds, whose nodes are not read."""
    analysis: str | None = None
    """The analysis that the type implies, if any: "strain", "stress" or "axisymmetric"."""


def element_type(name: str) -> ElementType | None:
    """Return the meaning of an Abaqus element type such as CPE4R, or None for one that a mesh cannot have."""
    solid = _SOLID.fullmatch(name)
    if solid and int(solid[1]) in _SOLID_KINDS:
        node_count = int(solid[1])
        return ElementType(_SOLID_KINDS[node_count], 3, node_count)
    plane = _PLANE.fullmatch(name)
    if plane:
        family = plane[1]
        node_count = int(plane[2])
        analysis = "axisymmetric" if family.endswith("AX") else _ANALYSIS_BY_FAMILY.get(family)
        return ElementType(_KIND_BY_NODE_COUNT[node_count], 2, node_count, analysis)
    line = _LINE.fullmatch(name)
    if line:
        is_quadratic = line[1] == "3" or line[2] == "2"
        return ElementType("line3", 1, 3) if is_quadratic else ElementType("line", 1, 2)
    if _NO_STIFFNESS.fullmatch(name):
        return ElementType("no stiffness")
    if _SPRING.fullmatch(name):
        return ElementType("spring")
    return None


def refusal_of_type(name: str) -> str:
    """Return the reason why elements of this type are not read, and the remedy."""
    return (
        f"elements of type {name or '(none)'} are not plane or solid continuum elements; remove them, or give them a "
        "type such as CPE4 or C3D8"
    )
