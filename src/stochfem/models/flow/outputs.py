"""The output operators of a flow model, which compute an output from a run's response, with their adjoints."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.formula import Formula
from stochfem.models.sample import EvaluationPoints, Gradient, Sample
from stochfem.numerics.fem.discharge import Crossing, FlowSolution, Outlet


@dataclass(frozen=True)
class Response:
    """The solution of one run."""

    nodal: dict[str, Array]
    """At each node: the 'head', the net outflow as 'discharge', and the 'lifetime' if an output asks for it."""
    flow: FlowSolution
    """The flux at the Gauss points, and the water that the prescribed heads take out."""
    properties: Array
    """The properties of the materials at the Gauss points."""
    pumped: Array
    """The water that each pumped well takes at each node, with the shape (wells, nodes)."""


@dataclass
class ResponseDerivatives:
    """The derivatives of one output with respect to a run's response. Those that are left out are zero."""

    nodal: dict[str, Array] = field(default_factory=dict)
    """The derivatives by nodal quantities, under their names in `Response.nodal`."""
    flux: Array | None = None
    """The derivatives by the flux at the Gauss points."""
    head_outflow: Array | float = 0.0
    """The derivatives by the water that a prescribed head takes out at each node, apart from any inflow."""
    pumped: Array | None = None
    """The derivatives by `Response.pumped`."""
    properties: Array | float = 0.0
    """The derivatives by `Response.properties`."""


@dataclass(frozen=True)
class NodalOperator:
    """An output that is the weighted sum of a quantity over some nodes or, without weights, its values there."""

    quantity: str
    nodes: Array
    weights: Array | None = None

    def __call__(self, sample: Sample, response: Response) -> Any:
        """Return the output's value, before its `scale`."""
        values = response.nodal[self.quantity][self.nodes]
        return values if self.weights is None else self.weights @ values

    def adjoint(self, gradient: Gradient, response: Response) -> ResponseDerivatives:
        """Return the output's derivatives with respect to the response. The gradient is not changed."""
        d_values = np.bincount(self.nodes, self.weights, len(response.flow.head_outflow))
        return ResponseDerivatives({self.quantity: d_values})


class Inflow(NamedTuple):
    """The part of a prescribed inflow that enters through an outlet, as a formula with a quadrature rule."""

    formula: Formula
    points: EvaluationPoints
    weights: Array


class ScreenPart(NamedTuple):
    """A part of a pumped well's screen, whose share of the water is (part . K) / (whole . K) for the horizontal K."""

    well: int
    """The well's row in `Response.pumped`."""
    entries: Array
    """The rows of the properties whose sum stands for K."""
    part: Array
    whole: Array

    def share(self, response: Response) -> tuple[float, Array]:
        """Return the share in one run, and its derivatives by K at the Gauss points."""
        conductivity = response.properties[self.entries].sum(axis=0)
        total = self.whole @ conductivity
        share = float(self.part @ conductivity / total)
        return share, (self.part - share * self.whole) / total


@dataclass(frozen=True)
class DischargeOperator:
    """An output that is the net water which leaves through an outlet, or which crosses a surface inside the mesh.

    The net outflow is what the prescribed heads and the pumped wells take out, less what the `inflows` bring in. With
    a `crossing`, the outlet is the boundary behind that surface, and what leaves there does not cross it.
    """

    outlet: Outlet
    inflows: list[Inflow]
    screens: list[ScreenPart]
    crossing: Crossing | None = None
    pumped_behind: Array | None = None
    """With a crossing, the share of each entry of `Response.pumped` that is taken behind it."""

    def __call__(self, sample: Sample, response: Response) -> float:
        """Return the discharge, before the output's `scale`."""
        entering = sum(np.sum(weights * points(formula, sample)) for formula, points, weights in self.inflows)
        pumped = sum(screen.share(response)[0] * response.pumped[screen.well].sum() for screen in self.screens)
        if self.pumped_behind is not None:
            pumped += np.vdot(self.pumped_behind, response.pumped)
        leaving = self.outlet(response.flow) + float(pumped - entering)
        return self.crossing(response.flow) - leaving if self.crossing else leaving

    def adjoint(self, gradient: Gradient, response: Response) -> ResponseDerivatives:
        """Return the discharge's derivatives by the response, and add the inflows' direct effect to the gradient."""
        sign = -1 if self.crossing else 1
        d_flux = self.crossing.derivative_wrt_flux if self.crossing else 0
        for formula, points, weights in self.inflows:
            gradient.add_formula(points, formula, -sign * weights)
        d_pumped = np.zeros_like(response.pumped) if self.pumped_behind is None else -self.pumped_behind
        d_properties: Any = np.zeros_like(response.properties) if self.screens else 0.0
        for screen in self.screens:
            d_pumped[screen.well], d_share = screen.share(response)
            d_properties[screen.entries] += response.pumped[screen.well].sum() * d_share
        return ResponseDerivatives(
            flux=d_flux + sign * self.outlet.derivative_wrt_flux,
            head_outflow=sign * self.outlet.derivative_wrt_head_outflow,
            pumped=d_pumped,
            properties=d_properties,
        )
