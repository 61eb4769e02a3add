"""Random fields along one member, as piecewise polynomials that can be evaluated anywhere in any run."""

from collections.abc import Mapping

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.sample import Sample
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.fem.panels import (
    ORDER,
    Accuracy,
    Function,
    Panels,
    PiecewisePolynomial,
    even_edges,
    refined,
    with_edges,
)
from stochfem.numerics.fields.field import RandomField

# The panels are chosen to suit this many realisations, and then serve every run.
_TRIAL_REALISATIONS = 4
# The tolerance is looser than for a formula, since the errors of a field's many panels differ in sign.
_ACCURACY = Accuracy(tolerance=2e-5, narrowest=1e-7, most_panels=1024)
# A field's mean is a formula too. It is compared with its polynomials at this many points, to find a narrow feature.
_MEAN_CHECK_POINTS = 10_000
_MEAN_TOLERANCE = 1e-3
# A jump of the mean is enclosed in a very narrow panel. In one under this width, the field is taken to be constant.
_MEAN_ACCURACY = _ACCURACY._replace(tolerance=1e-8)
_JUMP_WIDTH = 1e-6


class MemberFields:
    """Some fields with their modes at the Gauss points of panels along a member.

    No panel is longer than half a correlation length, so the points also follow the part that an expansion leaves out.
    """

    def __init__(self, ends: Array, fields: Mapping[str, RandomField]) -> None:
        self._ends = ends
        self._fields = fields
        chord = ends[1] - ends[0]
        lengths_spanned = max(np.linalg.norm(chord[field.axes] / field.kernel.lengths) for field in fields.values())
        edges = even_edges(int(np.clip(np.ceil(2 * lengths_spanned), 1, _ACCURACY.most_panels)))
        for field in fields.values():
            edges = self._following_mean(field, edges)
        self.edges, _ = refined(edges, self._trial_realisations, _ACCURACY)
        positions = Panels.between(self.edges).positions
        self._points = {name: self._coordinates(field, positions) for name, field in fields.items()}
        self._expansions = {name: field.at(self._points[name]) for name, field in fields.items()}

    def _coordinates(self, field: RandomField, positions: Array) -> Array:
        """Return the coordinates, along a field's axes, of these shares of the member's length."""
        start, end = self._ends[:, field.axes]
        return np.asarray(start + positions.reshape(-1, 1) * (end - start))

    def _trial_realisations(self, positions: Array) -> list[Array]:
        """Return a few realisations of each field at the positions, which are the same ones in every call."""
        realisations = []
        for field in self._fields.values():
            xi = stream(0, "panels").standard_normal((_TRIAL_REALISATIONS, field.terms))
            values = field.at(self._coordinates(field, positions))(xi)
            # The reciprocal shows the detail where a modulus is small, which is where it matters.
            realisations += [values, 1 / values] if field.lognormal else [values]
        return realisations

    def _following_mean(self, field: RandomField, edges: Array) -> Array:
        """Return the edges with further ones wherever the polynomials would miss a feature of the field's mean."""

        def mean(positions: Array) -> list[Array]:
            """Return the field's mean at the positions."""
            return [field.moments(self._coordinates(field, positions))[0]]

        checked = (np.arange(_MEAN_CHECK_POINTS)[None] + 0.5) / _MEAN_CHECK_POINTS
        (exact,) = mean(checked)
        while np.ptp(exact) and edges.size < _ACCURACY.most_panels:
            edges, (values,) = refined(edges, mean, _MEAN_ACCURACY)
            misfits = np.abs(PiecewisePolynomial(edges, values)(checked) - exact)
            finer = with_edges(edges, checked[:, [misfits.argmax()]])
            if misfits.max() <= _MEAN_TOLERANCE * np.abs(exact).max() or finer.size == edges.size:
                break
            edges = finer
        return edges

    def in_runs(self, name: str, sample: Sample, runs: slice) -> Function:
        """Return the named field in these runs of a sample, as a function of the share of the member's length."""
        field = self._fields[name]
        expansion = self._expansions[name]
        is_rough = name in sample.truncated_parts
        # A lognormal field's logarithm is interpolated, which keeps the field positive.
        if sample.at_means:
            means = field.mean(self._points[name])[None]
            values = np.log(means) if field.lognormal else means
        else:
            values = np.reshape(sample.values[name], (-1, field.terms))[runs] @ expansion.modes.T + expansion.offset
            if is_rough:
                values += sample.truncated_parts[name](self._points[name], expansion)
            if not field.lognormal:
                values = expansion.physical(values)
        by_panel = values.reshape(len(values), -1, ORDER).copy()
        is_jump = np.diff(self.edges[0]) < _JUMP_WIDTH
        by_panel[:, is_jump] = by_panel[:, is_jump].mean(axis=2, keepdims=True)
        polynomial = PiecewisePolynomial(self.edges, by_panel)

        def field_values(positions: Array) -> Array:
            """Return the field's physical values at the positions."""
            interpolated = polynomial(positions)
            if is_rough:
                # A polynomial through rough values overshoots, and could leave the range that a section may have.
                interpolated = interpolated.clip(values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True))
            return np.exp(interpolated) if field.lognormal else interpolated

        return field_values
