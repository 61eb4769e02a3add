"""A member whose section or pressure varies along it, and the quadrature that follows them in each run."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.formula import Formula
from stochfem.models.frame.breakpoints import switches_of
from stochfem.models.frame.fields import MemberFields
from stochfem.models.frame.spec import FrameSection
from stochfem.models.sample import Sample, require_between
from stochfem.numerics.fem.crossings import crossings
from stochfem.numerics.fem.flexibility import MemberIntegrals, MemberValues, integrate_member
from stochfem.numerics.fem.panels import (
    ORDER,
    Accuracy,
    Panels,
    PiecewisePolynomial,
    even_edges,
    refined,
    side_by_side,
    with_edges,
)

SECTION_KEYS = ("E", "A", "I", "nu")
# A formula's switches are evaluated at the ends of this many cells in each starting panel, to find their zeros.
_SEARCH_CELLS = 16
# A formula of fields gets this many times the tolerance, since the fields' panels are made for about that accuracy.
_FIELD_TOLERANCE_RATIO = 100
# Runs are integrated in batches with about this many Gauss points together, which fit the processor's cache.
_BATCH_POINTS = 60_000
# The first batch has this many runs, since the number of points in a run is not yet known.
_FIRST_BATCH_RUNS = 64

# A function that gives a formula's values at shares of the member's length, in one batch of runs.
_Evaluator = Callable[[Formula, Array], Any]


class Quadrature(NamedTuple):
    """The number of equal panels from which the integration along a member starts, and the limits of their halving."""

    panels: int
    accuracy: Accuracy


# The tolerance is on the polynomials through the Gauss points. The error of their integrals is nearer to its square.
USUAL = Quadrature(1, Accuracy(tolerance=1e-6, narrowest=1e-7, most_panels=1024))
# The usual quadrature is checked against this one. The number of its panels is prime, so that their edges are new.
FINE = Quadrature(1021, Accuracy(tolerance=1e-7, narrowest=1e-8, most_panels=4096))


class Pressure(NamedTuple):
    """One load's pressure on one member."""

    load: int
    """The load's number in the study, counted from 0."""
    formula: Formula
    sign: int
    """1 if the load lists the member's nodes in the member's own order, else -1."""


class Misfit(NamedTuple):
    """The amount by which the usual quadrature's polynomials miss a formula."""

    share: float
    """The integral of the misfit, as a share of the formula's own."""
    where: str
    """The words for the formula's place in the study."""
    formula: Formula
    point: Array
    """The coordinates at which the most is missed."""


def rigidities(section: FrameSection, evaluate: Callable[[Formula], Any], sample: Sample) -> tuple[Any, Any, Any]:
    """Return a section's EA, EI and G As, or raise RunFailed if a formula, as `evaluate` gives it, is out of range.

    A bar has an EI of 0, and a member without shear strain has an infinite G As.
    """
    values = {}
    for key in section.given(*SECTION_KEYS):
        formula: Formula = getattr(section, key)
        values[key] = evaluate(formula)
        lower, upper = (-1, 0.5) if key == "nu" else (0, np.inf)
        require_between(key, formula, values[key], sample, lower, upper)
    axial = values["E"] * values["A"]
    bending = values["E"] * values["I"] if section.I else 0.0
    shear = section.shear_factor * axial / (2 * (1 + values["nu"])) if section.nu else np.inf
    return axial, bending, shear


class VaryingMember:
    """A member between two `ends`, shaped (2, 2), along which the named `coordinates` and `fields` vary."""

    def __init__(
        self,
        ends: Array,
        section: FrameSection,
        pressures: Sequence[Pressure],
        coordinates: Collection[str],
        fields: Collection[str],
    ) -> None:
        self._ends = ends
        self._length = float(np.linalg.norm(ends[1] - ends[0]))
        self._section = section
        self._pressures = pressures
        self._formulas: dict[str, Formula] = {key: getattr(section, key) for key in section.given(*SECTION_KEYS)}
        self._formulas |= {f"the pressure of load {pressure.load + 1}": pressure.formula for pressure in pressures}
        self._names = list(dict.fromkeys(name for formula in self._formulas.values() for name in formula.names))
        self._field_names = [name for name in self._names if name in fields]
        switches = [switches_of(formula, coordinates, fields) for formula in self._formulas.values()]
        self._switches = list(dict.fromkeys(switch for of_formula in switches for switch in of_formula))
        self._fields: MemberFields | None = None

    def _member_fields(self, sample: Sample) -> MemberFields | None:
        """Return the fields that the member uses, or None if it uses none. They are set up in the first call."""
        if self._field_names and self._fields is None:
            self._fields = MemberFields(self._ends, {name: sample.fields[name] for name in self._field_names})
        return self._fields

    def _evaluator(self, sample: Sample, runs: slice) -> _Evaluator:
        """Return the function that evaluates a formula along the member in these runs of a sample."""
        member_fields = self._member_fields(sample)
        fields = {name: member_fields.in_runs(name, sample, runs) for name in self._field_names if member_fields}
        inputs = {}
        for name in self._names:
            if name in sample.values and name not in fields:
                column = np.reshape(sample.values[name], (-1, 1))
                inputs[name] = column[runs] if len(column) > 1 else column

        def evaluate(formula: Formula, positions: Array) -> Any:
            """Return the formula's values at these shares of the member's length."""
            arguments = {name: field(positions) for name, field in fields.items() if name in formula.names}
            for axis, start, end in zip(AXES, *self._ends, strict=False):
                if axis in formula.names and axis not in fields:
                    arguments[axis] = start + positions * (end - start)
            return formula(arguments | inputs)

        return evaluate

    def _values(self, evaluate: _Evaluator, sample: Sample, load: int | None, positions: Array) -> MemberValues:
        """Return the flexibilities at the positions, and the pressure of one load or, for None, of all loads."""
        axial, bending, shear = rigidities(self._section, lambda formula: evaluate(formula, positions), sample)
        pressures = [part for part in self._pressures if load in (None, part.load)]
        pressure = sum(part.sign * evaluate(part.formula, positions) for part in pressures)
        return MemberValues(1 / axial, 1 / bending if self._section.I else bending, 1 / shear, np.asarray(pressure))

    def _sampled(
        self, sample: Sample, runs: slice, quadrature: Quadrature, load: int | None = None
    ) -> tuple[Array, MemberValues]:
        """Return the edges of panels that follow the formulas in these runs, and the values at their Gauss points."""
        evaluate = self._evaluator(sample, runs)
        edges = even_edges(quadrature.panels)
        grid = even_edges(_SEARCH_CELLS * quadrature.panels)
        accuracy = quadrature.accuracy
        if self._fields:
            edges = with_edges(self._fields.edges, edges)
            grid = side_by_side(grid, Panels.between(self._fields.edges).positions.reshape(1, -1))
            accuracy = accuracy._replace(tolerance=_FIELD_TOLERANCE_RATIO * accuracy.tolerance)
        breakpoints = even_edges(1)
        for formula, is_periodic in self._switches:
            zeros = crossings(partial(evaluate, formula), grid, breakpoints, is_periodic, accuracy.most_panels)
            breakpoints = with_edges(breakpoints, zeros)
        if self._switches:
            edges = with_edges(edges, breakpoints[:, 1:])
        edges, values = refined(edges, partial(self._values, evaluate, sample, load), accuracy)
        return edges, MemberValues(*values)

    def _batches(self, sample: Sample, quadrature: Quadrature, load: int | None) -> Iterator[MemberIntegrals]:
        """Yield the integrals for successive batches of runs, whose size keeps the memory bounded."""
        total = sample.runs or 1
        start = 0
        size = _FIRST_BATCH_RUNS
        while start < total:
            stop = min(start + size, total)
            edges, values = self._sampled(sample, slice(start, stop), quadrature, load)
            yield integrate_member(self._length, Panels.between(edges), values, stop - start)
            start = stop
            size = max(_FIRST_BATCH_RUNS, _BATCH_POINTS // (ORDER * edges.shape[1]))

    def integrals(self, sample: Sample, quadrature: Quadrature = USUAL, load: int | None = None) -> MemberIntegrals:
        """Return the stiffnesses in each run, with the end forces under one load or, for None, under all loads."""
        return MemberIntegrals.joined(self._batches(sample, quadrature, load))

    def pieces(self, sample: Sample, count: int) -> Iterator[MemberIntegrals]:
        """Yield the integrals of so many equal pieces of the member, for a single run."""
        edges, values = self._sampled(sample, slice(0, 1), USUAL._replace(panels=count))
        panels = Panels.between(edges)
        owners = (count * (panels.lefts + panels.widths / 2)[0]).astype(int)
        for piece in range(count):
            is_inside = owners == piece
            own_panels = Panels(count * panels.lefts[:, is_inside] - piece, count * panels.widths[:, is_inside])
            own_values = MemberValues(*(part[:, is_inside] for part in values))
            yield integrate_member(self._length / count, own_panels, own_values, runs=1)

    def misfits(self, sample: Sample) -> Iterator[Misfit]:
        """Yield for each formula what the usual quadrature misses of it in a single run, as many more points show."""
        run = slice(0, 1)
        evaluate = self._evaluator(sample, run)
        edges, _ = self._sampled(sample, run, USUAL)
        fine = Panels.between(with_edges(edges, even_edges(_SEARCH_CELLS * FINE.panels)))
        for where, formula in self._formulas.items():

            def integrand(positions: Array, formula: Formula = formula, key: str = where) -> list[Array]:
                """Return the formula's values, or their reciprocals if those are what is integrated."""
                values = evaluate(formula, positions)
                return [1 / values if key in ("E", "A", "I") else values]

            polynomial = PiecewisePolynomial(edges, Panels.between(edges).evaluate(integrand)[0])
            (exact,) = fine.evaluate(integrand)
            missed = fine.integrals(np.abs(exact - polynomial(fine.positions.reshape(1, -1)).reshape(exact.shape)))
            size = fine.integral(np.abs(exact)).item()
            position = (fine.lefts + fine.widths / 2)[0, missed.argmax()]
            point = self._ends[0] + position * (self._ends[1] - self._ends[0])
            yield Misfit(missed.sum() / size if size else 0, where, formula, point)
