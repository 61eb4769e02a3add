"""The table of model kinds. Every job imports it, so a kind imports a slow library only where it uses it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from stochfem.models.base import Model, ModelSpec, Variables
from stochfem.models.beam.model import BeamModel
from stochfem.models.beam.spec import BeamSpec
from stochfem.models.building import BuildingModel, BuildingSpec
from stochfem.models.collapse.model import CollapseModel
from stochfem.models.collapse.spec import CollapseSpec
from stochfem.models.elasticity.model import ElasticModel
from stochfem.models.elasticity.spec import PlaneSpec, SolidSpec
from stochfem.models.external.command import CommandModel, CommandSpec
from stochfem.models.external.command_on_mesh import MeshedCommandModel, MeshedCommandSpec
from stochfem.models.external.python import PythonModel, PythonSpec
from stochfem.models.external.python_on_mesh import MeshedPythonModel, MeshedPythonSpec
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
# The kinds whose `mesh` is optional have further protocols with one, and so have classes of their own for that.
KINDS_WITH_MESH = {
    "python": Kind(MeshedPythonSpec, MeshedPythonModel),
    "command": Kind(MeshedCommandSpec, MeshedCommandModel),
}


def _kind(name: str, mesh: object) -> Kind:
    """Return the classes of a model of this kind, which has this `mesh` or None."""
    return KINDS[name] if mesh is None else KINDS_WITH_MESH.get(name, KINDS[name])


def spec_class(data: Mapping[str, Any]) -> type[ModelSpec]:
    """Return the class of the settings for a study's `model` section, whose `kind` is a known one."""
    return _kind(data["kind"], data.get("mesh")).spec


def build_model(spec: ModelSpec, variables: Variables) -> Model:
    """Return the model that these settings describe."""
    constructor: Callable[..., Model] = _kind(spec.kind, getattr(spec, "mesh", None)).model
    return constructor(spec, variables)


def supports(spec: ModelSpec, protocol: type) -> bool:
    """Return whether the model of these settings will have a protocol, without building that model."""
    return issubclass(_kind(spec.kind, getattr(spec, "mesh", None)).model, protocol)
