"""The table of model kinds. Every job imports it, so a kind imports a slow library only where it uses it."""

from collections.abc import Callable
from typing import NamedTuple

from stochfem.models.base import Model, ModelSpec, Variables
from stochfem.models.beam.model import BeamModel
from stochfem.models.beam.spec import BeamSpec
from stochfem.models.building import BuildingModel, BuildingSpec
from stochfem.models.collapse.model import CollapseModel
from stochfem.models.collapse.spec import CollapseSpec
from stochfem.models.elasticity.model import ElasticModel
from stochfem.models.elasticity.spec import PlaneSpec, SolidSpec
from stochfem.models.external.command import CommandModel, CommandSpec
from stochfem.models.external.python import PythonModel, PythonSpec
from stochfem.models.flow.model import FlowModel
from stochfem.models.flow.spec import FlowSpec
from stochfem.models.formula import FormulaModel, FormulaSpec
from stochfem.models.frame.model import FrameModel
from stochfem.models.frame.spec import FrameSpec
from stochfem.models.table import TableModel, TableSpec


class Kind(NamedTuple):
    spec: type[ModelSpec]
    model: type[Model]


KINDS = {
    "formula": Kind(FormulaSpec, FormulaModel),
    "python": Kind(PythonSpec, PythonModel),
    "command": Kind(CommandSpec, CommandModel),
    "table": Kind(TableSpec, TableModel),
    "plane": Kind(PlaneSpec, ElasticModel),
    "solid": Kind(SolidSpec, ElasticModel),
    "beam": Kind(BeamSpec, BeamModel),
    "frame": Kind(FrameSpec, FrameModel),
    "flow": Kind(FlowSpec, FlowModel),
    "collapse": Kind(CollapseSpec, CollapseModel),
    "building": Kind(BuildingSpec, BuildingModel),
}


def build_model(spec: ModelSpec, variables: Variables) -> Model:
    """Return the model that these settings describe."""
    constructor: Callable[..., Model] = KINDS[spec.kind].model
    return constructor(spec, variables)


def supports(spec: ModelSpec, protocol: type) -> bool:
    """Return whether the model of these settings will have a protocol, without building that model."""
    return issubclass(KINDS[spec.kind].model, protocol)
