"""Which source of error is the largest, whether it matters, and what to write in the study to shrink it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.error_budget.moment_budget import (
    BETA_LIMIT,
    RANDOM_SOURCES,
    SOURCES,
    MomentBudgets,
    worst_component_budget,
)
from stochfem.analyses.error_budget.records import Budget, OutputChanges, Source
from stochfem.analyses.field_summary import FieldPicture, terms_to_reduce_loss
from stochfem.analyses.summary import Output, varies
from stochfem.core.cautions import Cause, Caution

# A remedy aims at an error this many times below the size that matters, and at least halves the error.
_MARGIN = 1.5
_LEAST_REDUCTION = 2.0
# The order of convergence for which a finer mesh is advised: the observed one within this range, or else the assumed.
_ORDER_RANGE = (0.5, 4)
_ASSUMED_ORDER = 1.4
# More refinements than this could hardly be solved.
_MOST_REFINEMENTS = 4
# This is added to a field's Sobol' index, since its truncated part may matter even if its kept terms do not.
_LEAST_FIELD_SHARE = 0.01


@dataclass(frozen=True)
class Remedies:
    """What is needed to word a remedy for one study."""

    mesh: Callable[[int], str]
    """A function from a number of mesh refinements to the text that asks for them in the study."""
    terms: Callable[[str, int], str]
    """A function from a field's name and a number of terms to the text that asks for them in the study."""
    pictures: Mapping[str, FieldPicture]
    """The eigenvalues of each field are read from its picture."""
    smoother_mesh: str | None = None
    """The text that asks for a smoother response, if cut cells make it too rough for a surrogate."""
    data: Callable[[str, MomentBudgets], str] | None = None
    """A function from an output's name and budgets to the words for how many more tests would halve its interval."""


class Advice:
    """The largest source of error of one output, and its cautions. The output must already have its probabilities."""

    def __init__(
        self, name: str, output: Output, budgets: MomentBudgets, changes: OutputChanges, remedies: Remedies
    ) -> None:
        self._name = name
        self._output = output
        self._budgets = budgets
        self._mesh = changes.mesh
        self._remedies = remedies

    def _beta_errors(self, source: Source) -> list[float]:
        """Return the nonzero errors that a source causes in the output's reliability indices.

        An untrusted probability's errors of the surrogate and of sampling are left out, since it has its own caution.
        """
        errors = []
        for probability in self._output.probabilities:
            error = getattr(probability.budget, source)
            if error and probability.beta is not None and (probability.trusted or source not in RANDOM_SOURCES):
                errors.append(error)
        return errors

    def _largest_excess(self, source: Source) -> float:
        """Return a source's largest error in any moment or beta, as a multiple of the size that matters."""
        in_betas = [abs(error) / BETA_LIMIT for error in self._beta_errors(source)]
        return max([float(self._budgets.excess(source).max()), *in_betas])

    def _most_harmful_field(self) -> str:
        """Return the name of the field whose truncation is likely to take the most from the output's variance."""
        totals = self._output.sobol.total if self._output.sobol else {}
        shares = {name: share for block, share in totals.items() for name in block.split("+")}

        def lost_share(name: str) -> float:
            """Return the field's total Sobol' index times the ratio of its lost to its kept variance."""
            picture = self._remedies.pictures[name]
            lost_over_kept = picture.volume / picture.eigenvalues.sum() - 1
            return float(((shares.get(name) or 0) + _LEAST_FIELD_SHARE) * lost_over_kept)

        return max(self._remedies.pictures, key=lost_share)

    def _mesh_remedy(self, reduction: float) -> str:
        """Return what to write in the study to make the mesh's error this many times smaller."""
        if self._mesh and self._mesh.locks:
            return "'elements: quadratic' under 'model.mesh'"
        observed = self._budgets.order[self._budgets.worst_component]
        order = np.clip(np.nan_to_num(observed, nan=_ASSUMED_ORDER), *_ORDER_RANGE)
        return self._remedies.mesh(min(_MOST_REFINEMENTS, math.ceil(math.log2(reduction) / order)))

    def _remedy(self, source: Source) -> str:
        """Return what to write in the study so that a source of error no longer matters."""
        excess = self._largest_excess(source)
        reduction = max(_LEAST_REDUCTION, _MARGIN * excess)
        if source == "data":
            assert self._remedies.data
            return self._remedies.data(self._name, self._budgets)
        if source == "mesh":
            return self._mesh_remedy(reduction)
        if source == "field":
            field = self._most_harmful_field()
            picture = self._remedies.pictures[field]
            terms = terms_to_reduce_loss(picture, reduction)
            if not picture.point_count:
                return self._remedies.terms(field, terms)
            more_points = f"more points for {field} under 'model.points', or a finer 'model.mesh'"
            if terms <= len(picture.eigenvalues):
                return more_points
            return f"'method: points' and {self._remedies.terms(field, terms)}; beyond that, {more_points}"
        has_its_own_samples = any(record.using != "runs" for record in self._output.reliability)
        is_worst_in_a_beta = excess > self._budgets.excess(source).max()
        if source == "sampling" and has_its_own_samples and is_worst_in_a_beta:
            return "more 'samples' under 'reliability'"
        if source == "surrogate" and self._remedies.smoother_mesh:
            return f"{self._remedies.smoother_mesh}, and then a larger 'size' under 'design'"
        return "a larger 'size' under 'design'"

    def budget(self) -> Budget:
        """Return the output's budget for the summary, with its largest source of error and the remedy for that."""
        if self._budgets.has_no_limit:
            return worst_component_budget(self._budgets, "mesh", None)
        largest = max(SOURCES, key=self._largest_excess)
        # An output that does not vary is given a largest source only if that matters.
        ignored_excess = 0 if varies(self._output) else 1
        if self._largest_excess(largest) <= ignored_excess:
            return worst_component_budget(self._budgets, None, None)
        return worst_component_budget(self._budgets, largest, self._remedy(largest))

    def _describe_corrections(self, source: Source) -> str:
        """Return the words for a source's corrections that matter, such as "a mean of 2.1, not 1.8"."""
        excess = self._budgets.excess(source)
        phrases = []
        for row, moment in enumerate(("mean", "std")):
            component = int(excess[row].argmax())
            if excess[row, component] >= 1:
                uncorrected = self._budgets.uncorrected[row, component]
                corrected = uncorrected + self._budgets.parts[source][row, component]
                where = f" in component {self._budgets.components[component] + 1}" if excess.shape[1] > 1 else ""
                low, high = self._budgets.interval[:, row, component]
                if low < uncorrected < high:
                    phrases.append(f"a {moment} anywhere from {low:.3g} to {high:.3g}{where}, beside {uncorrected:.3g}")
                else:
                    phrases.append(f"a {moment} of {corrected:.3g}{where}, not {uncorrected:.3g}")
        events = self._output.probabilities
        corrections = [getattr(event.budget, source) or 0 for event in events]
        largest = max(corrections, key=abs, default=0)
        if abs(largest) >= BETA_LIMIT:
            where = f" at {events[corrections.index(largest)].threshold:g}" if len(events) > 1 else ""
            direction = "lower" if largest < 0 else "higher"
            phrases.append(f"a beta{where} that is {abs(largest):.2f} {direction}")
        return "; ".join(phrases)

    def _standard_error_caution(self, source: Source) -> Caution:
        """Return the caution on a source's worst standard error: that of a moment if one matters, or else of a beta."""
        excess = self._budgets.excess(source)
        row, component = np.unravel_index(excess.argmax(), excess.shape)
        quantity = ("the mean", "the std")[row]
        error = self._budgets.parts[source][row, component]
        if excess.max() < 1:
            quantity = "a beta"
            error = max(self._beta_errors(source))
        words = {"name": self._name, "what": quantity, "error": f"{error:.2g}"}
        remedy = self._remedy(source)
        if source == "data":
            return Cause.FEW_DATA.caution(self._name, advice=remedy[0].upper() + remedy[1:], **words)
        return Cause.FEW_RUNS.caution(self._name, source=source, change=remedy, **words)

    def cautions(self, has_poor_fit: bool) -> Iterator[Caution]:
        """Yield a caution for the mesh, the fields, the data, and the larger of the other errors, if it matters.

        An output that `has_poor_fit` gets none of the last kind, since it has one on its surrogate already.
        """
        name = self._name
        divergent = self._budgets.divergent
        if self._budgets.singular_places:
            yield Cause.SINGULAR_PLACES.caution(name, name=name, places=self._budgets.singular_places)
        if self._budgets.has_no_limit:
            number = self._budgets.components[self._budgets.worst_component] + 1
            subject = f"Component {number} of {name}" if len(divergent) > 1 else name
            yield Cause.NO_LIMIT.caution(name, name=subject)
        elif self._largest_excess("mesh") >= 1:
            evidence = "its bounds" if self._mesh and self._mesh.from_bounds else "finer ones"
            effects = self._describe_corrections("mesh")
            remedy = self._remedy("mesh")
            yield Cause.MESH_ERROR.caution(name, name=name, evidence=evidence, effects=effects, change=remedy)
        if self._mesh and self._mesh.is_unconfirmed and not self._budgets.has_no_limit:
            yield Cause.UNCONFIRMED_LIMIT.caution(name, name=name)
        if self._largest_excess("field") >= 1:
            effects = self._describe_corrections("field")
            yield Cause.FIELD_ERROR.caution(name, name=name, effects=effects, change=self._remedy("field"))
        if self._largest_excess("data") >= 1:
            yield self._standard_error_caution("data")
        source = max(RANDOM_SOURCES, key=self._largest_excess)
        if self._largest_excess(source) >= 1 and not has_poor_fit:
            yield self._standard_error_caution(source)
