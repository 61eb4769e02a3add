"""A flow model's outputs, each with the way back for a gradient."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.formula import Formula
from stochfem.models.sample import Gradient, Sample, Sites
from stochfem.numerics.fem.discharge import Crossing, Flowing, Outlet


@dataclass(frozen=True)
class Response:
    """`nodal` has the head, the water that leaves on balance as `discharge`, and the lifetime if it is asked for."""

    nodal: dict[str, Array]
    flowing: Flowing
    materials: Array


@dataclass
class Slopes:
    """Those of one output: by nodal values, named as in `Response` or `taken`; and by the flux at the Gauss points."""

    nodal: dict[str, Array] = field(default_factory=dict)
    flux: Array | None = None


@dataclass(frozen=True)
class Nodal:
    """The weighted sum of a value over some nodes or, without weights, a vector of them."""

    value: str
    nodes: Array
    weights: Array | None = None

    def __call__(self, sample: Sample, found: Response) -> Any:
        values = (found.flowing.taken if self.value == "taken" else found.nodal[self.value])[self.nodes]
        return values if self.weights is None else self.weights @ values

    def pull(self, gradient: Gradient, found: Response) -> Slopes:
        slopes = Slopes({self.value: np.bincount(self.nodes, self.weights, len(found.flowing.taken))})
        if self.value == "taken":
            slopes.flux = found.flowing.body.through_outflow(slopes.nodal["taken"])
        return slopes


@dataclass(frozen=True)
class Discharge:
    """What the heads take out at an outlet, less what the inflows bring in there; or what crosses a line beside it."""

    outlet: Outlet
    inflows: list[tuple[Formula, Sites, Array]]
    crossing: Crossing | None = None

    def __call__(self, sample: Sample, found: Response) -> float:
        entering = sum(np.sum(weights * sites(formula, sample)) for formula, sites, weights in self.inflows)
        leaving = self.outlet(found.flowing) - float(entering)
        return self.crossing(found.flowing) - leaving if self.crossing else leaving

    def pull(self, gradient: Gradient, found: Response) -> Slopes:
        sign, by_flux = (-1, self.crossing.by_flux) if self.crossing else (1, 0)
        for formula, sites, weights in self.inflows:
            gradient.add(sites, formula, -sign * weights)
        return Slopes({"taken": sign * self.outlet.by_taken}, by_flux + sign * self.outlet.by_flux)
