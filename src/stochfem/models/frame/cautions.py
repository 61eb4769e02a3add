"""The checks of a frame: that its members are joined, its formulas are integrated, and linear theory holds."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import RunFailed
from stochfem.models.frame.analysis import LinearAnalysis
from stochfem.models.frame.layout import Layout
from stochfem.models.frame.varying import FINE, SECTION_KEYS
from stochfem.models.linear_theory import LARGE_ROTATION, is_normalised
from stochfem.models.sample import EvaluationPoints, Sample
from stochfem.models.theory import AFFECTED_SHARE, Effect, TheoryCheck
from stochfem.numerics.fem.second_order import DividedFrame, piece_counts

# A node within this share of a member's length from the member, or from its end, was probably meant to lie there.
_TOUCHING = 1e-4
# An output may change by this share of its size when the members are integrated much more finely.
_INTEGRATION_TOLERANCE = 1e-4
# The checks' own analyses have many more points or unknowns, and so up to this many times the round-off.
_ROUND_OFF_GROWTH = 1e4
# Below this multiple of its loads a frame is near to buckling, by EN 1993-1-1, 5.2.1.
_LEAST_CRITICAL_FACTOR = 10
# A critical load factor f amplifies by about 1 / f. It explains a change of up to this many times that, and is sought
# up to this limit.
_EXPLAINED_AMPLIFICATION = 2
_LARGEST_CRITICAL_FACTOR = 200
# Linear theory errs by about the axial strain, so by 5 % at this one.
_LARGE_STRAIN = 0.05


class _Run(NamedTuple):
    """One of the runs in which the frame is checked."""

    sample: Sample
    inputs: str
    """The words by which a caution names the run's inputs."""
    outputs: dict[str, float]


def frame_cautions(analysis: LinearAnalysis, samples: Sequence[Sample]) -> list[Caution]:
    """Return the cautions on a frame, given a few runs' inputs of which the first are the means."""
    layout = analysis.layout
    unjoined = [caution for node in range(len(layout.points)) for caution in _unjoined_cautions(layout, node)]
    runs = []
    round_off = dict.fromkeys(analysis.spec.outputs, 0.0)
    for i, sample in enumerate(samples):
        try:
            solution = analysis.solve(sample)
        except RunFailed:
            # A failed run is reported where the runs are made.
            continue
        outputs = {name: values.item() for name, values in analysis.outputs(solution).items()}
        if np.isfinite(solution.displacements).all():
            runs.append(_Run(sample, "one random draw of the inputs" if i else "every input at its mean", outputs))
            round_off = {name: max(size, round_off[name]) for name, size in analysis.round_off(solution).items()}

    # An output that passes through zero is judged by its largest value, and one that is always zero by its round-off.
    sizes = {name: max((abs(run.outputs[name]) for run in runs), default=0) for name in round_off}
    tolerances = {name: _INTEGRATION_TOLERANCE * sizes[name] + _ROUND_OFF_GROWTH * round_off[name] for name in sizes}
    first_cautions: dict[tuple[str, str | None], Caution] = {}
    is_physical = _is_physical(analysis, samples[0])
    for run in runs:
        cautions = list(_integration_cautions(analysis, run, tolerances))
        if is_physical:
            cautions += _theory_check(analysis, run.sample, f"with {run.inputs}", sizes, round_off).cautions()
        for caution in cautions:
            if (caution.code, None) not in first_cautions:
                first_cautions.setdefault((caution.code, caution.about), caution)
    return [*dict.fromkeys(unjoined), *first_cautions.values()]


def _is_physical(analysis: LinearAnalysis, means: Sample) -> bool:
    """Return whether the size of the frame's displacements has a meaning, which it lacks in a dimensionless study."""
    moduli = [section.E for section in analysis.spec.sections.values()]
    return not is_normalised(moduli, EvaluationPoints(analysis.layout.points), means)


def frame_theory_check(analysis: LinearAnalysis, sample: Sample, means: Sample, when: str) -> TheoryCheck:
    """Return what contradicts linear theory in one run."""
    solution = analysis.solve(sample)
    if not np.isfinite(solution.displacements).all() or not _is_physical(analysis, means):
        return TheoryCheck()
    at_means = analysis.outputs(analysis.solve(means))
    outputs = analysis.outputs(solution)
    sizes = {name: max(abs(values.item()), abs(at_means[name].item())) for name, values in outputs.items()}
    return _theory_check(analysis, sample, when, sizes, analysis.round_off(solution))


def _unjoined_cautions(layout: Layout, node: int) -> Iterator[Caution]:
    """Yield a caution for each member that this node touches without being joined to it.

    Members that cross without a node, as braces do, are usual and draw no caution.
    """
    members = layout.frame.members
    lengths = layout.frame.lengths
    point = layout.points[node]
    starts = layout.points[members[:, 0]]
    chords = layout.points[members[:, 1]] - starts
    fractions = (((point - starts) * chords).sum(axis=1) / lengths**2).clip(0, 1)
    distances = np.linalg.norm(starts + fractions[:, None] * chords - point, axis=1)
    neighbours = {other for member in layout.members if node in member for other in member}
    for member in np.flatnonzero(distances < _TOUCHING * lengths).tolist():
        ends = layout.members[member]
        fraction = fractions[member]
        nearest_end = ends[round(fraction)]
        is_at_end = min(fraction, 1 - fraction) < _TOUCHING
        # A very short member may join two nodes at one place. If none does, only the first node reports them.
        if node in ends or (is_at_end and (nearest_end in neighbours or nearest_end < node)):
            continue
        where = f"at node '{layout.names[nearest_end]}'" if is_at_end else f"on {layout.describe_member(member)}"
        yield Cause.UNJOINED_MEMBERS.caution(node=layout.names[node], where=where)


def _integration_cautions(analysis: LinearAnalysis, run: _Run, tolerances: dict[str, float]) -> Iterator[Caution]:
    """Yield a caution for each output that changes when the members are integrated much more finely."""
    varying = analysis.members.varying
    if not varying:
        return
    try:
        finer = {name: values.item() for name, values in analysis.outputs(analysis.solve(run.sample, FINE)).items()}
    except RunFailed:
        # The further points have found a section that is out of range.
        finer = dict.fromkeys(run.outputs, np.nan)
    changed = [name for name, value in run.outputs.items() if not abs(finer[name] - value) <= tolerances[name]]
    if not changed:
        return
    misfits = [(misfit, member) for member, formulas in varying.items() for misfit in formulas.misfits(run.sample)]
    misfit, member = max(misfits, key=lambda pair: pair[0].share)
    section = analysis.layout.section_names[member]
    for name in changed:
        result = (
            "the run fails" if np.isnan(finer[name]) else f"{name} is {finer[name]:.5g}, not {run.outputs[name]:.5g}"
        )
        yield Cause.UNRESOLVED_FORMULA.caution(
            name,
            where=f"{misfit.where} of section '{section}'" if misfit.where in SECTION_KEYS else misfit.where,
            formula=misfit.formula.text,
            place="({:.4g}, {:.4g})".format(*misfit.point),
            evidence=f"with many more of them and {run.inputs}, {result}",
        )


def _theory_check(
    analysis: LinearAnalysis, sample: Sample, when: str, sizes: dict[str, float], round_off: dict[str, float]
) -> TheoryCheck:
    """Return what contradicts linear theory in one run. Each output's change is judged against its size."""
    pieces = analysis.members.pieces(sample, piece_counts(analysis.frame))
    divided = DividedFrame(analysis.frame, pieces, analysis.nodal_loads(sample)[0])
    large = list(_large_displacements(analysis.layout, divided))
    breaches = [Cause.LARGE_DISPLACEMENT.caution(finding=finding, when=when) for finding in large[:1]]
    factor = divided.critical_factor(_LARGEST_CRITICAL_FACTOR)
    if factor <= 1:
        effect = "It cannot carry them, so no output of the linear analysis holds."
        breaches.append(Cause.SECOND_ORDER.caution(factor=factor, when=when, effect=effect))
    if breaches:
        return TheoryCheck(breaches)
    effects = {}
    for name, change in analysis.read(divided.second_order_change()).items():
        noise = _ROUND_OFF_GROWTH * round_off[name]
        if abs(change) <= noise:
            continue
        share = abs(change) / (sizes[name] + noise / AFFECTED_SHARE)
        percent = f"{100 * share:.0f} %" if share > AFFECTED_SHARE else f"{100 * share:.2g} %"
        if factor < max(_LEAST_CRITICAL_FACTOR, _EXPLAINED_AMPLIFICATION / share):
            effect = f"The linear analysis leaves out the bending by the axial forces, about {percent} of {name}."
            caution = Cause.SECOND_ORDER.caution(name, factor=factor, when=when, effect=effect)
        else:
            finding = f"the axial forces, acting on the displaced members, change {name} by {percent}"
            caution = Cause.LARGE_DISPLACEMENT.caution(name, finding=finding, when=when)
        effects[name] = Effect(change, share, caution)
    return TheoryCheck(effects=effects)


def _large_displacements(layout: Layout, divided: DividedFrame) -> Iterator[str]:
    """Yield the words for the largest rotation and for the largest axial strain, each if it is over its limit."""
    for amounts, limit, words in (
        (divided.rotations, LARGE_ROTATION, "{} turns by {:.3g} radians"),
        (divided.strains, _LARGE_STRAIN, "{} has an axial strain of {:.3g}"),
    ):
        piece = np.abs(amounts).argmax()
        if abs(amounts[piece]) > limit:
            yield words.format(layout.describe_member(divided.members[piece]), abs(amounts[piece]))
