"""The base of the models whose cells may hold several layers: `plane`, `solid` and `flow`."""

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from stochfem.core.errors import InputError, RunFailed
from stochfem.models.base import Variables
from stochfem.models.conforming import conforming_outputs, with_quadratic_cells
from stochfem.models.layers import Cut, Layers
from stochfem.models.meshed_model import MeshedModel
from stochfem.models.protocols import MixesLayers, NoConformingMesh
from stochfem.models.sample import Gradient, Sample
from stochfem.numerics.fem.mesh import Mesh

# Layers whose moduli or conductivities differ by the factor c have at most (1 + c)^2 / (4 c) times as much in parallel
# as in series. Up to this contrast that is under 3 %, and the way in which a cell mixes them does not matter.
HARMLESS_CONTRAST = 1.4
# Halving irregular cut cells may leave their error as it is, or even double it. So this multiple of it is uncertain.
_DOUBT_OF_CUT_CELLS = 2


class ModelWithLayers(MeshedModel, MixesLayers):
    """A model on a mesh that need not follow the boundaries between its layers."""

    layers: Layers

    @abstractmethod
    def __init__(self, spec: Any, variables: Variables, mesh: Mesh | None = None) -> None:
        super().__init__(spec, mesh)
        self._variables = variables

    def on_mesh(self, mesh: Mesh, materials: list[Any]) -> Self:
        """Return the same problem on a mesh that is derived from its own, with these materials."""
        mesh = replace(mesh, origin=replace(mesh.origin, is_checked=True))
        return type(self)(self.spec.model_copy(update={"materials": materials}), self._variables, mesh)

    @abstractmethod
    def _contrast(self, sample: Sample, cuts: list[Cut]) -> float:
        """Return the largest ratio between the moduli, or the conductivities, of layers that share these cells."""

    def cuts_irregular_cells(self, sample: Sample) -> bool:
        """Return whether unlike layers of this run share triangles, tetrahedra, or cells that are not in level rows."""
        cuts = self.layers.irregular_cuts(sample)
        return bool(cuts) and self._contrast(sample, cuts) > HARMLESS_CONTRAST

    def solve_along_layers(self, sample: Sample) -> Mapping[str, Any]:
        """Return the outputs of a run on a mesh that follows its boundaries, or raise NoConformingMesh."""
        return conforming_outputs(self, sample)

    def _mixing_shares(self, sample: Sample) -> dict[str, float]:
        """Return the share of each scalar output by which it changes on a mesh that follows this run's boundaries."""
        model = with_quadratic_cells(self)
        own = model.solve(replace(sample, means=lambda: None))
        conforming = model.solve_along_layers(sample)
        return {
            name: float(abs(conforming[name] - value) / max(abs(value), abs(conforming[name])))
            for name, value in own.items()
            if not np.ndim(value) and value
        }

    def unresolved_shares(self, means: Sample) -> dict[str, float]:
        """Return the share of each output by which jumps of formulas, and irregular cut cells, can change it."""
        shares = super().unresolved_shares(means)
        with suppress(InputError, RunFailed, NoConformingMesh):
            if self.cuts_irregular_cells(means):
                for name, share in self._mixing_shares(means).items():
                    shares[name] = shares.get(name, 0) + _DOUBT_OF_CUT_CELLS * share
        return shares

    def smoother_mesh(self, means: Sample) -> str | None:
        """Return what to write in the study if a random boundary cuts irregular cells, which makes outputs rough."""
        is_random = Gradient(means).any_is_random(*self.layers.bottoms)
        if not (is_random and self.cuts_irregular_cells(means)):
            return None
        if self.mesh.is_linear:
            return "'elements: quadratic' under 'model.mesh'"
        return str(self.spec.refinement_advice(1))
