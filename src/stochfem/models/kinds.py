"""The table of model kinds."""

from stochfem.models.base import ModelSpec
from stochfem.models.beam import BeamSpec
from stochfem.models.building import BuildingSpec
from stochfem.models.external.command import CommandSpec
from stochfem.models.external.python import PythonSpec
from stochfem.models.flow.spec import FlowSpec
from stochfem.models.formula import FormulaSpec
from stochfem.models.frame import FrameSpec
from stochfem.models.plane.spec import PlaneSpec
from stochfem.models.table import TableSpec

KINDS: dict[str, type[ModelSpec]] = {
    "formula": FormulaSpec,
    "python": PythonSpec,
    "command": CommandSpec,
    "table": TableSpec,
    "plane": PlaneSpec,
    "beam": BeamSpec,
    "frame": FrameSpec,
    "flow": FlowSpec,
    "building": BuildingSpec,
}
