"""Figures and a table that compare the variants of a study."""

from collections.abc import Callable, Sequence
from typing import Any, Final

import numpy as np

from stochfem.analyses.reliability.figures import draw_beta_curves
from stochfem.analyses.reliability.fragility_figure import draw_fragility, fragility_curves, fragility_rows
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.sensitivity.figures import MOST_BARS, draw_grouped_bars
from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.summary import ScalarOutput, Summary
from stochfem.core.figures import LINES, MARKERS, Plot, label
from stochfem.core.tables import CaptionedTable, Row, columns_of
from stochfem.study.comparison import Comparison

# If the study asks for no comparison, these plots are drawn for each output, with this many of the first cases.
_DEFAULT_PLOTS: Final = ("density", "indices")
_DEFAULT_CASES = 8
# A row of the legend holds about this many characters, and each entry takes this many beside its text.
_LEGEND_WIDTH = 90
_LEGEND_ENTRY_WIDTH = 8
# The axis of the runs is logarithmic if the largest design is over this many times the smallest.
_LOG_AXIS_RATIO = 25


class _ComparisonFigure:
    """The figure for one comparison of variants. Each method that returns a plot gives None if there are no data.

    `summaries` are by variant, and `details` by variant and output.
    """

    def __init__(
        self, name: str, comparison: Comparison, summaries: dict[str, Summary], details: dict[str, dict[str, Curves]]
    ) -> None:
        self.name = f"variants_{name}"
        self.kind = comparison.plot
        self.summaries = summaries
        self.details = details
        self.reference = comparison.reference
        self.exact_value = None if comparison.reference in summaries else comparison.reference_value
        self.output = comparison.output or next(iter(summaries["base"].outputs))
        # The cases under each label of the legend, without those in which the output is a vector or a constant.
        self.series: dict[str, list[str]] = {}
        # The case of each curve, by its label, for the plots that have one curve for each case.
        self.case_by_label: dict[str, str] = {}
        for title, members in comparison.series.items():
            cases = [case for case in members if self._has_varying_output(case)]
            if cases:
                self.series[title] = cases
            for case in cases:
                self.case_by_label[title if len(cases) == 1 else f"{title}: {case}"] = case
        base_output = summaries["base"].outputs.get(self.output)
        self.axis_label = label(self.output, base_output.unit if base_output else None)

    def _has_varying_output(self, case: str) -> bool:
        """Return whether the case has a summary in which the compared output is a scalar with a non-zero std."""
        output = self.summaries[case].scalars.get(self.output) if case in self.summaries else None
        return bool(output and output.std)

    def _output_in(self, case: str) -> ScalarOutput:
        """Return the answers for the compared output in one case."""
        return self.summaries[case].scalars[self.output]

    def _plot_with_legend(
        self, caption: str, rows: Sequence[Row], draw: Callable[[Any], None], height: float = 3.4
    ) -> Plot | None:
        """Return a plot in which `draw` fills one set of axes under a legend, or None if `rows` of data is empty."""

        def draw_with_legend(figure: Any) -> None:
            """Draw the axes, and above them a legend with as many columns as fit."""
            axes = figure.subplots()
            draw(axes)
            _, titles = axes.get_legend_handles_labels()
            entry_width = _LEGEND_ENTRY_WIDTH + max(map(len, titles))
            figure.legend(loc="outside upper center", ncols=max(1, _LEGEND_WIDTH // entry_width))

        return Plot(self.name, "variants", caption, columns_of(rows), draw_with_legend, height) if rows else None

    def plot(self) -> Plot | None:
        """Return the plot of the kind that the comparison asks for."""
        methods = {
            "density": self._density_plot,
            "indices": self._indices_plot,
            "beta": self._beta_plot,
            "fragility": self._fragility_plot,
        }
        return methods[self.kind]() if self.kind in methods else self._plot_against_runs(self.kind)

    def _density_plot(self) -> Plot | None:
        """Return the plot of the output's probability density in each case."""
        curves = {}
        rows: list[Row] = []
        for title, case in self.case_by_label.items():
            curve = self.details[case][self.output].density
            if curve:
                curves[title] = curve
                rows += [{"series": title, "value": x, "density": y} for x, y in np.transpose(curve).tolist()]

        def draw(axes: Any) -> None:
            """Draw one line for each density."""
            for i, (title, curve) in enumerate(curves.items()):
                axes.plot(*curve, LINES[i % 4], label=label(title))
            axes.set(xlabel=self.axis_label, ylabel="probability density", ylim=(0, None))

        return self._plot_with_legend(f"Probability densities of {self.output}.", rows, draw)

    def _indices_plot(self) -> Plot | None:
        """Return the bar chart of the largest total Sobol' indices in each case."""
        totals = {}
        rows: list[Row] = []
        for title, case in self.case_by_label.items():
            sobol = self._output_in(case).sobol
            if sobol:
                totals[title] = sobol.total
                rows += [{"series": title, "input": name, "total": index} for name, index in sobol.total.items()]
        names = list(dict.fromkeys(name for total in totals.values() for name in total))
        names = sorted(names, key=lambda name: -max(total.get(name) or 0 for total in totals.values()))[:MOST_BARS]
        series = {title: [total.get(name, np.nan) for name in names] for title, total in totals.items()}
        height = 1.2 + len(names) * (0.1 + 0.11 * len(series))
        axis_label = f"total Sobol' index of {self.output}"
        caption = f"Total Sobol' indices of {self.output}."
        return self._plot_with_legend(
            caption, rows, lambda axes: draw_grouped_bars(axes, names, series, axis_label), height
        )

    def _beta_plot(self) -> Plot | None:
        """Return the plot of the reliability index against the threshold, with a curve for each case and method."""
        curves: dict[str, list[ReliabilityRecord]] = {}
        for title, case in self.case_by_label.items():
            records = [record for record in self._output_in(case).reliability if record.beta is not None]
            has_several_methods = len({(record.method, record.using) for record in records}) > 1
            for record in records:
                name = f"{record.method} on the model" if record.using == "model" else f"{title}, {record.method}"
                curves.setdefault(name if has_several_methods else title, []).append(record)
        rows: list[Row] = []
        for title, records in curves.items():
            rows += [{"series": title, "threshold": record.threshold, "beta": record.beta} for record in records]
        caption = f"Reliability indices of {self.output}."
        axis_label = f"threshold of {self.axis_label}"
        return self._plot_with_legend(caption, rows, lambda axes: draw_beta_curves(axes, curves, axis_label))

    def _fragility_plot(self) -> Plot | None:
        """Return the plot of the output's fragility curves in each case."""
        curves = {}
        for title, case in self.case_by_label.items():
            curves.update(fragility_curves(self._output_in(case), f"{title}, "))
        caption = (
            f"Fragility of {self.output}. Marks show the share of the samples in each bin that fail, and lines the "
            "fitted lognormal curves."
        )
        return self._plot_with_legend(caption, fragility_rows(curves), lambda axes: draw_fragility(axes, curves))

    def _error_points(self, case: str) -> list[tuple[int, float]]:
        """Return (runs, the surrogate's error) for each round of a case's growing design, or for its only design."""
        output = self._output_in(case)
        if output.history:
            errors = [(entry.runs, entry.most_reliable()) for entry in output.history]
        else:
            errors = [(self.summaries[case].runs.design, output.error.most_reliable())]
        return [(runs, error[1]) for runs, error in errors if error]

    def _points(self, quantity: str, case: str) -> list[tuple[int, float]]:
        """Return a case's points (runs, value) for the `error`, the `mean` or the `std`.

        If the comparison has a reference, the value for a mean or a std is its relative error.
        """
        if quantity == "error":
            return self._error_points(case)
        runs = self.summaries[case].runs.design
        value = getattr(self._output_in(case), quantity)
        if not self.reference:
            return [(runs, value)]
        reference_value = self.exact_value
        if not reference_value:
            reference_output = self.summaries[self.reference].scalars.get(self.output)
            reference_value = getattr(reference_output, quantity) if reference_output else None
        return [(runs, abs(value / reference_value - 1))] if reference_value else []

    def _interval_bars(self, quantity: str, cases: list[str]) -> list[tuple[float, ...]]:
        """Return (runs, lower, upper) for the 95 % interval of the `mean` or the `std` in each case that has one."""
        interval_bars = []
        for case in cases:
            intervals = self._output_in(case).intervals
            if intervals:
                interval_bars.append((self.summaries[case].runs.design, *getattr(intervals, quantity)))
        return interval_bars

    def _plot_against_runs(self, quantity: str) -> Plot | None:
        """Return the plot of the surrogate's `error`, the `mean` or the `std` against the number of runs."""
        curves = {}
        rows: list[Row] = []
        for title, cases in self.series.items():
            curves[title] = sorted(point for case in cases for point in self._points(quantity, case))
            rows += [{"series": title, "runs": runs, quantity: value} for runs, value in curves[title]]
        drawn_curves = {title: points for title, points in curves.items() if points}
        is_relative = quantity == "error" or bool(self.reference)
        what = quantity
        if is_relative:
            what = "relative error" if quantity == "error" else f"relative error of the {quantity}"

        def draw(axes: Any) -> None:
            """Draw one line for each series, with the 95 % intervals unless the values are relative errors."""
            for i, (title, points) in enumerate(drawn_curves.items()):
                style = {"marker": MARKERS[i % 8], "linestyle": LINES[i % 4], "label": label(title)}
                (line,) = axes.plot(*np.transpose(points), **style)
                interval_bars = [] if is_relative else self._interval_bars(quantity, self.series[title])
                if interval_bars:
                    axes.vlines(*np.transpose(interval_bars), color=line.get_color(), linewidth=0.8)
            axes.set(xlabel="model runs", ylabel=f"{what} of {self.output if is_relative else self.axis_label}")
            sizes = [runs for points in curves.values() for runs, _ in points]
            x_scale = "log" if max(sizes) > _LOG_AXIS_RATIO * min(sizes) else "linear"
            axes.set(xscale=x_scale, yscale="log" if is_relative else "linear")
            axes.tick_params(axis="x", which="minor", labelbottom=False)

        caption = f"The {what} of {self.output} against the number of runs"
        if self.reference and quantity != "error":
            reference = self.reference if self.exact_value else f"the variant {self.reference}"
            caption += f", with {reference} as the reference"
        if not is_relative:
            caption += ", with 95 % intervals where they are known"
        unknown = [title for title in curves if title not in drawn_curves]
        if unknown:
            caption += f". It is not known for {', '.join(unknown)}"
        return self._plot_with_legend(f"{caption}.", rows, draw)


def _default_comparisons(summaries: dict[str, Summary]) -> dict[str, Comparison]:
    """Return the comparisons for a study that names none: each output's densities and indices in the first cases."""
    series = {case: [case] for case in list(summaries)[:_DEFAULT_CASES]}
    comparisons = {}
    for output in summaries["base"].outputs:
        for plot in _DEFAULT_PLOTS:
            comparisons[f"{plot}_{output}"] = Comparison(plot=plot, series=series, output=output)
    return comparisons


def comparison_plots(
    summaries: dict[str, Summary], details: dict[str, dict[str, Curves]], asked: dict[str, Comparison]
) -> list[Plot]:
    """Return the plots for the comparisons that the study `asked` for, or the default ones if it asked for none.

    `summaries` are by variant, and `details` by variant and output. A plot without data is left out.
    """
    comparisons = asked or _default_comparisons(summaries)
    plots = [_ComparisonFigure(name, comparison, summaries, details).plot() for name, comparison in comparisons.items()]
    return [plot for plot in plots if plot]


def comparison_table(summaries: dict[str, Summary]) -> CaptionedTable:
    """Return the table with the moments and the surrogate of each scalar output in each variant."""
    rows: list[Row] = []
    for case, summary in summaries.items():
        for name, output in summary.scalars.items():
            measure, error = output.error.most_reliable() or (None, None)
            rows.append(
                {
                    "variant": case,
                    "output": name,
                    "runs": summary.runs.design,
                    "mean": output.mean,
                    "std": output.std,
                    "method": output.surrogate.method,
                    "terms": output.surrogate.terms,
                    "degree": output.surrogate.degree,
                    "error by": measure,
                    "error": error,
                    "warnings": len(summary.warnings),
                }
            )
    return CaptionedTable(
        "variants", "variants", "The answers of each variant, before any correction.", columns_of(rows)
    )
