"""The table of model kinds."""

from stochfem.models.base import ModelSpec
from stochfem.models.beam import BeamSpec
from stochfem.models.formula import FormulaSpec
from stochfem.models.frame import FrameSpec
from stochfem.models.plane.spec import PlaneSpec

KINDS: dict[str, type[ModelSpec]] = {
    "formula": FormulaSpec,
    "plane": PlaneSpec,
    "beam": BeamSpec,
    "frame": FrameSpec,
}
