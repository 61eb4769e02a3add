"""Which source of error is the largest, whether it matters, and what to write in the study to shrink it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.error_budget.components import BETA_LIMIT, SOURCES, Components, budget_of
from stochfem.analyses.error_budget.records import Budget, Shifts, Source
from stochfem.analyses.field_summary import FieldPicture, terms_for
from stochfem.analyses.summary import Output, varies
from stochfem.core.cautions import Cause, Caution

# A change aims this many times below what matters.
_MARGIN = 1.5


@dataclass(frozen=True)
class Levers:
    """`mesh` gives the line for so many halvings, and `terms` that for a field and a number of terms."""

    mesh: Callable[[int], str]
    terms: Callable[[str, int], str]
    pictures: Mapping[str, FieldPicture]


class Advice:
    """For an output that has its probabilities."""

    def __init__(self, name: str, output: Output, found: Components, shifts: Shifts, levers: Levers) -> None:
        self._name, self._output, self._found, self._shifts, self._levers = name, output, found, shifts, levers
        self._k = found.worst

    def _betas(self, source: Source) -> list[float]:
        """A number that is in doubt has its own caution, which an error bar would only repeat."""
        events = [one for one in self._output.probabilities if one.trusted or source in ("mesh", "field")]
        return [part for one in events if (part := getattr(one.budget, source)) and one.beta is not None]

    def _excess(self, source: Source) -> float:
        return max([float(self._found.excess(source).max()), *(abs(part) / BETA_LIMIT for part in self._betas(source))])

    def _field(self) -> str:
        """The one whose dropped variance is likely to count the most."""
        totals = self._output.sobol.total if self._output.sobol else {}
        shares = {name: share for source, share in totals.items() for name in source.split("+")}

        def weight(name: str) -> float:
            picture = self._levers.pictures[name]
            return float(((shares.get(name) or 0) + 0.01) * (picture.volume / picture.eigenvalues.sum() - 1))

        return max(self._levers.pictures, key=weight)

    def _change(self, source: Source) -> str:
        factor = max(2.0, _MARGIN * self._excess(source))
        if source == "field":
            return self._levers.terms(name := self._field(), terms_for(self._levers.pictures[name], factor))
        if source != "mesh":
            is_drawn = source == "sampling" and any(record.using != "runs" for record in self._output.reliability)
            if is_drawn and self._excess(source) > self._found.excess(source).max():
                return "more 'samples' under 'reliability'"
            return "a larger 'size' under 'design'"
        if self._shifts.mesh and self._shifts.mesh.locks:
            return "'elements: quadratic' under 'model.mesh'"
        order = np.clip(np.nan_to_num(self._found.order[self._k], nan=1.4), 0.5, 4)
        return self._levers.mesh(min(4, math.ceil(math.log2(factor) / order)))

    def budget(self) -> Budget:
        if self._found.endless.any():
            return budget_of(self._found, "mesh", None)
        largest = max(SOURCES, key=self._excess)
        if self._excess(largest) <= (0 if varies(self._output) else 1):
            return budget_of(self._found, None, None)
        return budget_of(self._found, largest, self._change(largest))

    def _effects(self, source: Source) -> str:
        excess, effects = self._found.excess(source), []
        for row, what in enumerate(("mean", "std")):
            if excess[row, k := int(excess[row].argmax())] >= 1:
                written, where = self._found.written[row, k], f" in component {k + 1}" if excess.shape[1] > 1 else ""
                effects.append(
                    f"a {what} of {written + self._found.parts[source][row, k]:.3g}{where}, not {written:.3g}"
                )
        events = self._output.probabilities
        worst = max(events, key=lambda one: abs(getattr(one.budget, source) or 0), default=None)
        if worst and abs(beta := getattr(worst.budget, source) or 0) >= BETA_LIMIT:
            where = f" at {worst.threshold:g}" if len(events) > 1 else ""
            effects.append(f"a beta{where} that is {abs(beta):.2f} {'lower' if beta < 0 else 'higher'}")
        return "; ".join(effects)

    def cautions(self, has_poor_fit: bool) -> Iterator[Caution]:
        name = self._name
        if (endless := self._found.endless).any():
            yield Cause.NO_LIMIT.caution(name, name=f"Component {self._k + 1} of {name}" if len(endless) > 1 else name)
        elif self._excess("mesh") >= 1:
            evidence = "its bounds" if self._shifts.mesh and self._shifts.mesh.from_bounds else "finer ones"
            yield Cause.MESH_ERROR.caution(
                name, name=name, evidence=evidence, effects=self._effects("mesh"), change=self._change("mesh")
            )
        if self._excess("field") >= 1:
            effects, change = self._effects("field"), self._change("field")
            yield Cause.FIELD_ERROR.caution(name, name=name, effects=effects, change=change)
        source = max(SOURCES[2:], key=self._excess)
        if self._excess(source) >= 1 and not has_poor_fit:
            row, k = np.unravel_index((excess := self._found.excess(source)).argmax(), excess.shape)
            what, error = ("the mean", "the std")[row], self._found.parts[source][row, k]
            if excess.max() < 1:
                what, error = "a beta", max(self._betas(source))
            yield Cause.FEW_RUNS.caution(
                name, name=name, source=source, what=what, error=f"{error:.2g}", change=self._change(source)
            )
