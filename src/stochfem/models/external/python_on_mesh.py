"""Model `python` in a study that names a `mesh`, which the function gets as a mesh of scikit-fem."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from stochfem.core.arrays import Array, Quantity
from stochfem.core.cautions import Caution
from stochfem.core.errors import InputError, StudyStopped, within
from stochfem.core.schema_blocks import Name, one_or_more
from stochfem.models.base import Variables
from stochfem.models.external.arguments import unread_arguments
from stochfem.models.external.field_values import FieldValues
from stochfem.models.external.on_mesh import OwnMeshModel, RunsOnOwnMesh
from stochfem.models.external.python import PythonModel, PythonSpec
from stochfem.models.own_mesh import NodesOrCells
from stochfem.models.protocols import USUAL_MEGABYTES, Effort, Footprint, HasFootprint, HasMeshError, Refinable
from stochfem.models.sample import Sample


class MeshedPythonSpec(RunsOnOwnMesh, PythonSpec, Refinable, HasFootprint):
    """The settings of a function that takes a mesh."""

    # Pydantic would take this key from the first base class, where it may hold anything.
    outputs: Annotated[list[Name], Field(min_length=1), one_or_more(str)]

    def check_names(self, variables: Variables) -> None:
        """Raise an InputError if a name is wrong, if a variable is called `mesh`, or if the function is vectorised."""
        if "mesh" in (*variables.input_names, *variables.field_axes):
            raise InputError("the function gets this as 'mesh', which is an input's name too; rename the input", "mesh")
        if self.vectorized:
            raise InputError("a function with a mesh solves one run at a time; remove this key", "vectorized")
        super().check_names(variables)

    def points_of_mesh(self, on: NodesOrCells) -> Array:
        """Return the nodes or the cell centres in the order of the function's mesh.

        That is the file's order, but for the nodes of a second-order mesh, which scikit-fem numbers in its own way.
        """
        own_mesh = self.own_mesh()
        with within("mesh"):
            return own_mesh.points(on) if on == "cells" else np.asarray(own_mesh.skfem().doflocs.T)

    def refined(self, refinements: int, quadratic: bool) -> Self:
        """Return a copy of the settings with the cells halved so many times. The function chooses the elements."""
        if refinements < 0:
            return self.model_copy(update={"mesh": self.mesh.coarsened({})})
        return self.model_copy(update={"mesh": self.mesh.model_copy(update={"refine": self.mesh.refine + refinements})})

    def refinement_advice(self, refinements: int) -> str:
        """Return the text on which `refine` halves the cells so many more times, as far as that fits."""
        size = self.mesh.size_for_costs()
        fitting = max(size.finer_footprints(), default=0)
        advice = f"'refine: {self.mesh.refine + max(1, min(refinements, fitting))}' under 'model.mesh'"
        if fitting:
            return advice
        cells = size.halved(1).cells
        return f"{advice} if your function can solve {cells:,.0f} cells, and else smaller cells where they matter"

    def footprint(self, finest: bool = False) -> Footprint:
        """Return modest estimates for the study's own mesh, or pessimistic ones for the error budget's finest."""
        size = self.mesh.size_for_costs()
        finer = size.finer_footprints()
        own = replace(size.footprint(), megabytes=USUAL_MEGABYTES)
        return finer[max(finer)] if finest and finer else own


class MeshedPythonModel(OwnMeshModel, PythonModel, HasMeshError):
    """Solves each run by calling the user's function with the mesh."""

    spec: MeshedPythonSpec

    def __init__(self, spec: MeshedPythonSpec, variables: Variables) -> None:
        super().__init__(spec, variables)
        own_mesh = self.own_mesh
        with within("mesh"):
            self._pickled_mesh = pickle.dumps(own_mesh.skfem())
        self._field_values = FieldValues(own_mesh.mesh)

    @cached_property
    def _efforts(self) -> dict[int, Effort]:
        """The pessimistic work on each mesh that the error budget may solve, by its number of halvings."""
        size = self.spec.mesh.size_for_costs()
        footprints = {0: size.footprint(), **size.finer_footprints()}
        if self.spec.mesh.can_be_merged():
            footprints[-1] = size.halved(-1).footprint()
        return {halvings: footprint.effort for halvings, footprint in footprints.items()}

    def effort(self, refinements: int = 0, quadratic: bool = False) -> Effort | None:
        """Return the work of a run with the cells halved so many times, or None if there is no such mesh to solve."""
        return None if quadratic else self._efforts.get(refinements)

    def unresolved_shares(self, means: Sample) -> dict[str, float]:
        """Return no share, since the function's formulas are not known."""
        return {}

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions on the function and on the mesh's joints. Parts that do not match raise an InputError."""
        with within("mesh"):
            on_joints = self.spec.mesh.check_joints(self.own_mesh.mesh)
        return super().cautions(samples) + on_joints

    def _check_mesh_argument(self, description: dict[str, Any], available: list[str]) -> None:
        """Raise an InputError unless the function takes the mesh and reads it, or it would show no mesh error."""
        function = self.spec.function
        if description["accepted"] is not None and "mesh" not in description["accepted"]:
            remedy = "add it to the arguments, or remove 'mesh' from the study"
            raise InputError(f"{function.name}() does not take the argument 'mesh'; {remedy}", "function")
        if unread_arguments(function.file, function.name, ["mesh"]):
            remedy = "solve on that mesh, or remove 'mesh' from the study"
            raise InputError(f"{function.name}() never reads its argument 'mesh'; {remedy}", "function")

    @cached_property
    def _vertex_weights(self) -> Array:
        """The linear shape function of each vertex of a cell at each of its nodes, shape (vertices, nodes)."""
        from skfem import ElementHex1, ElementLineP1, ElementQuad1, ElementTetP1, ElementTriP1

        element = self.own_mesh.skfem().elem()
        linear_elements = (ElementLineP1, ElementTriP1, ElementQuad1, ElementTetP1, ElementHex1)
        linear = next(each() for each in linear_elements if each.refdom is element.refdom)
        return np.array([linear.lbasis(element.doflocs.T, vertex)[0] for vertex in range(len(linear.doflocs))])

    def _in_order_of_file(self, values: Array) -> Array:
        """Return values at all the nodes of the function's mesh, or at its vertices alone, for the file's nodes."""
        mesh = self.own_mesh.skfem()
        rows = self.own_mesh.skfem_nodes()
        if len(values) < len(rows):
            at_vertices = values
            values = np.empty(len(rows))
            values[mesh.dofs.element_dofs] = self._vertex_weights.T @ at_vertices[mesh.t]
        ordered = np.empty(len(self.own_mesh.mesh.points))
        ordered[rows[rows >= 0]] = values[rows >= 0]
        if "line3" in self.own_mesh.mesh.cells:
            # A mesh of lines in scikit-fem lacks the middle nodes.
            lines = (self.own_mesh.location("nodes").cells or {})["line3"]
            ordered[lines[:, 2]] = ordered[lines[:, :2]].mean(axis=1)
        return ordered

    def _wrong_map(self, name: str, shape: tuple[int, ...], counts: list[int]) -> StudyStopped:
        """Return the error for an output under `maps` that has this shape, and not one of these numbers of values."""
        on = self.spec.maps[name]
        mesh = self.own_mesh.skfem()
        size = int(np.prod(shape))
        if on == "nodes" and size == mesh.nelements:
            remedy = f"it has one for each cell, so write 'maps: {{{name}: cells}}'"
        elif on == "cells" and size in (mesh.nvertices, mesh.doflocs.shape[1]):
            remedy = f"it has one for each node, so write 'maps: {{{name}: nodes}}'"
        elif on == "cells" and len(shape) == 2 and shape[0] == mesh.nelements:
            remedy = "average over the integration points of each cell, as in values.mean(axis=1)"
        elif on == "nodes" and len(shape) == 1 and size > min(counts):
            remedy = "take one component of a solution u at the vertices, as in u[basis.nodal_dofs[0]]"
        elif on == "cells" and len(shape) == 1 and size > mesh.nelements and not size % mesh.nelements:
            parts = size // mesh.nelements
            remedy = (
                "if the function splits the cells, as to_meshtri does, average them with "
                f"values.reshape({parts}, -1).mean(axis=0); else return one component"
            )
        elif size > min(counts):
            remedy = "return one component, or a magnitude"
        else:
            remedy = f"return a value for every one of the {on}, or remove {name} from 'maps'"
        given = f"the shape {shape}" if len(shape) > 1 else f"{size:,} value{'s' * (size != 1)}"
        needed = f"{counts[0]:,} {on}" + (f", of which {counts[1]:,} are vertices" if len(set(counts)) > 1 else "")
        return StudyStopped(f"the function returned {given} for the map {name}, but the mesh has {needed}; {remedy}")

    def _outputs_among(self, results: Mapping[str, Any]) -> dict[str, Quantity]:
        """Return the outputs among the function's results, with each map in the order of the mesh's file."""
        outputs = super()._outputs_among(results)
        mesh = self.own_mesh.skfem()
        for name, on in self.spec.maps.items():
            counts = [mesh.nelements] if on == "cells" else [mesh.doflocs.shape[1], int(mesh.nvertices)]
            values = np.atleast_1d(np.squeeze(outputs[name]))
            if values.ndim > 1 or len(values) not in counts:
                raise self._wrong_map(name, values.shape, counts)
            outputs[name] = values if on == "cells" else self._in_order_of_file(values)
        return outputs
