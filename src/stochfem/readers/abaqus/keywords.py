"""What each keyword and each type of element means for a plane mesh."""

import re
from dataclasses import dataclass


def _table(words: str) -> tuple[str, ...]:
    return tuple("".join(word.split()) for word in words.split(","))


# They make, move or remove nodes or elements, and are not read.
REFUSED = _table(
    """
    NFILL, NCOPY, NMAP, ELCOPY, IMPERFECTION, IMPORT, IMPORT NSET, IMPORT ELSET, IMPORT SURFACE, ADJUST, MODEL CHANGE,
    PARAMETER SHAPE VARIATION, SYMMETRIC MODEL GENERATION, SUBSTRUCTURE PROPERTY, PERIODIC MEDIA, NODAL THICKNESS,
    ELEMENT PROGRESSIVE ACTIVATION, ACTIVATE ELEMENTS, PARTICLE GENERATOR, MANIFEST
    """
)
# They join or stiffen the elements in Abaqus, which a mesh alone does not.
STRUCTURAL = _table(
    """
    TIE, EQUATION, MPC, COUPLING, KINEMATIC COUPLING, DISTRIBUTING COUPLING, RIGID BODY, EMBEDDED ELEMENT, CONTACT,
    CONTACT PAIR, SHELL TO SOLID COUPLING, FASTENER, REBAR, REBAR LAYER, FOUNDATION, PRE-TENSION SECTION,
    DISPLAY BODY, CYCLIC SYMMETRY MODEL, ENRICHMENT
    """
)
# The first words of the keywords that leave the geometry alone: materials, sections, conditions, procedures and output.
HARMLESS = _table(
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

_AREA = re.compile(r"(CPEG?|CPS|CG?AX|DCC?AX|ACAX|DCC?2D|AC2D|M3D|R3D|STRI|DS|S)([34689])(?!\d\d)[A-Z5]*")
_KINDS = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_ANALYSES = {"CPE": "strain", "CPEG": "strain", "CPS": "stress"}
_LINE = re.compile(r"(?:T[23]D|R2D|RAX|RB2D|DC1D)([23])[A-Z]*|(?:B[23]|PIPE[23]|SAX|MAX)([123])[A-Z]*")
# Elements beside the mesh, which add nothing to a static stiffness or a steady flow, and those that do.
_IDLE = re.compile(r"MASS|ROTARYI|HEATCAP|DASHPOT[12A]")
_STIFF = re.compile(r"SPRING[12A]|CONN[23]D2|JOINTC|GAP[A-Z]+|DCOUP[23]D")


@dataclass(frozen=True)
class ElementType:
    """`kind` is a key of `CORNERS`, `line`, `idle` or `stiff`. The nodes of the last two are not read."""

    kind: str
    nodes: int = 0
    analysis: str | None = None


def element_type(name: str) -> ElementType | None:
    if area := _AREA.fullmatch(name):
        analysis = "axisymmetric" if area[1].endswith("AX") else _ANALYSES.get(area[1])
        return ElementType(_KINDS[int(area[2])], int(area[2]), analysis)
    if line := _LINE.fullmatch(name):
        return ElementType("line", 3 if line[1] == "3" or line[2] == "2" else 2)
    if _IDLE.fullmatch(name):
        return ElementType("idle")
    return ElementType("stiff") if _STIFF.fullmatch(name) else None
