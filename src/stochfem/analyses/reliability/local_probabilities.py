"""The probability of an event at each node or cell of an output by itself, and its map."""

from typing import Any, ClassVar

import numpy as np

from stochfem.analyses.context import Context
from stochfem.analyses.interface import Need, Task
from stochfem.analyses.maps import Maps
from stochfem.analyses.reliability.records import Mode
from stochfem.analyses.summary import Output
from stochfem.core.arrays import Array
from stochfem.core.figures import LINES, Plot, label
from stochfem.core.records import Numbers, Record
from stochfem.numerics.designs.sampling import standard_normal_blocks, stream
from stochfem.numerics.surrogates.measures import varying_components
from stochfem.numerics.surrogates.vector import VectorFit

# At most about this many values are computed, with a number of samples in the range below.
_VALUES = 2e9
_SAMPLES_RANGE = (10_000, 100_000)
# A share is resolved if so many samples fail, which gives it a coefficient of variation of about 0.3.
_FEWEST_FAILURES = 10
# A figure has maps of at most this many events.
_MOST_MAPS = 2


class LocalProbabilities(Record):
    """The result of the task `local_probabilities`."""

    output: str
    events: list[Mode]
    pf: Numbers
    """The share of the samples that fail, shape (events, components), or NaN where the surrogate is too poor."""
    samples: int
    on_surrogate: bool
    """Whether the samples are those of the surrogate. Otherwise they are the design's runs."""

    def columns(self) -> dict[str, Array]:
        """Return the first event's probabilities as `pf`. Several events are also named like `pf above 0.02`."""
        named = {f"pf {_in_words(event)}": pf for event, pf in zip(self.events, self.pf, strict=True)}
        return {"pf": self.pf[0]} | (named if len(named) > 1 else {})


def _in_words(event: Mode) -> str:
    """Return an event's side and threshold, such as `above 0.02`."""
    return f"{event.side} {event.threshold:.15g}"


def _shares_of_runs(solved: Array, events: list[Mode]) -> Array:
    """Return the share of the runs in which each event happens in each component."""
    return np.array([(event.sign * solved > event.signed_threshold).mean(axis=0) for event in events])


def _shares_of_samples(fit: VectorFit, events: list[Mode]) -> tuple[Array, int]:
    """Return the share of a sample of the surrogate in which each event happens in each component, and its size."""
    variables = fit.standardised_variables.joint.size
    points = standard_normal_blocks(_SAMPLES_RANGE[1], variables, stream(0, "local probabilities"))
    scores = np.concatenate([fit.score_values(u) for u in points])
    groups = fit.component_groups
    work = max(groups.components_to_compute(scores, event.sign, event.signed_threshold) for event in events)
    samples = int(float(f"{np.clip(_VALUES / max(work, 1), *_SAMPLES_RANGE):.1g}"))
    signs = np.array([event.sign for event in events])
    thresholds = np.array([event.signed_threshold for event in events])
    counts = np.zeros((len(events), len(fit.centre)))
    for sign in np.unique(signs):
        counts[signs == sign] = groups.counts_above(scores[:samples], sign, thresholds[signs == sign])
    return counts / samples, samples


class LocalProbabilitiesTask(Task):
    """The probability of some events in each component of a vector output by itself."""

    name: ClassVar[str] = "local_probabilities"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES,)
    result_type: ClassVar[type[Record]] = LocalProbabilities

    output: str
    events: list[Mode]

    def compute(self, context: Context) -> LocalProbabilities:
        """Return the shares of a sample of the surrogate that fail, or else those of the design's runs.

        A poorly fitted component has no probability, unless the threshold lies further from its runs than their range.
        """
        _, outputs = context.design().good()
        solved = outputs[self.output].reshape(len(outputs[self.output]), -1)
        pf = _shares_of_runs(solved, self.events)
        samples = len(solved)
        fit = context.surrogates().outputs.get(self.output)
        if isinstance(fit, VectorFit):
            shares, samples = _shares_of_samples(fit, self.events)
            solved = context.design().good_with_added()[1][self.output]
            pf = np.where(varying_components(solved), shares, pf)
            thresholds = np.array([[event.threshold] for event in self.events])
            distances = np.maximum(solved.min(axis=0) - thresholds, thresholds - solved.max(axis=0))
            pf[fit.poor_components & (distances < np.ptp(solved, axis=0))] = np.nan
        return LocalProbabilities(
            output=self.output, events=self.events, pf=pf, samples=samples, on_surrogate=isinstance(fit, VectorFit)
        )


def _caption(local: LocalProbabilities, output: Output, maps: Maps, least: float, shown: int) -> str:
    """Return a caption that says how the probabilities were computed, and what they leave out."""
    source = "samples of the surrogate" if local.on_surrogate else "runs"
    caption = (
        f"The probability of failure of {local.output} at each {maps.place} by itself, as a share of "
        f"{local.samples:,} {source}. Values below {least:.2g} are not resolved. It is not corrected for the mesh or "
        "for the truncation of the fields. Failure anywhere is at least as likely."
    )
    if not (local.pf[:shown] >= least).any():
        caption += f" No {maps.place} has a value that is resolved."
    if not all(event.trusted for event in output.probabilities):
        caption += " The probability of failure anywhere is in doubt, and so are these."
    if np.isnan(local.pf[:shown]).any():
        caption += f" In the {maps.gaps} the surrogate is too poor to give one."
    if shown < len(local.events):
        caption += f" The table and the VTU file have all {len(local.events)} events."
    return caption + maps.remark


def local_probability_plot(local: LocalProbabilities, output: Output, maps: Maps) -> Plot:
    """Return the figure of the first events' probabilities at each node or cell, on a logarithmic scale."""
    count = min(len(local.events), _MOST_MAPS if maps.mesh else len(LINES))
    shown = {
        f"{local.output} {_in_words(event)}": pf for event, pf in zip(local.events[:count], local.pf, strict=False)
    }
    least = min(_FEWEST_FAILURES / local.samples, 0.5)
    # The scale ends at a power of ten, and spans at least one decade if it can.
    top = min(0, np.ceil(np.log10(max(np.nan_to_num(local.pf[:count]).max(), 10 * least))))

    def draw(figure: Any) -> None:
        """Draw a map, or else a curve, for each event."""
        from matplotlib import colormaps

        if maps.mesh is None:
            axes = figure.subplots()
            for (title, pf), line in zip(shown.items(), LINES, strict=False):
                axes.plot(*maps.curve(np.maximum(pf, least / 10)), line, label=label(title))
            axes.set(xlabel=maps.axis, ylabel="probability", ylim=(least, 1.2 * 10**top), yscale="log")
            figure.legend(loc="outside upper center", ncols=2)
            return
        colours = colormaps["YlOrRd"].with_extremes(under="white")
        images = {f"P({label(title)})": np.log10(np.maximum(pf, least / 10)) for title, pf in shown.items()}
        scale = {"cmap": colours, "vmin": np.log10(least), "vmax": top}
        for bar in maps.draw(figure, images, peak_of=local.pf[:count].max(axis=0), extend="min", **scale):
            powers = range(int(np.ceil(np.log10(least))), int(top) + 1)
            bar.set_ticks(powers, labels=[f"$10^{{{power}}}$" for power in powers])

    caption = _caption(local, output, maps, least, count)
    numbers = maps.coordinates | local.columns()
    return Plot(f"local_probability_{local.output}", "answers", caption, numbers, draw, maps.height(count))
