"""Model `command` in a study that names a `mesh`."""

from stochfem.models.external.command import CommandModel, CommandSpec
from stochfem.models.external.on_mesh import OwnMeshModel, RunsOnOwnMesh


class MeshedCommandSpec(RunsOnOwnMesh, CommandSpec):
    """The settings of a command that has a mesh."""


class MeshedCommandModel(OwnMeshModel, CommandModel):
    """Runs a program whose deck gets the fields at the nodes or the cells of a mesh."""

    spec: MeshedCommandSpec
