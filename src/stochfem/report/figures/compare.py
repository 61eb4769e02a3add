"""Figures and a table that compare the variants of a study."""

from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from stochfem.analyses.reliability.figures import draw_beta_curves
from stochfem.analyses.reliability.fragility_figure import draw_fragility, fragility_curves, fragility_rows
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.sensitivity.figures import MOST_BARS, bars
from stochfem.analyses.statistics.records import Curves
from stochfem.analyses.summary import ScalarOutput, Summary
from stochfem.core.figures import LINES, MARKERS, Plot, label
from stochfem.core.tables import CaptionedTable, Row, columns_of
from stochfem.study.comparison import Comparison

_USUAL: Final = ("density", "indices")


class _Comparison:
    """`summaries` are by variant, and `details` by variant and output."""

    def __init__(
        self, name: str, asked: Comparison, summaries: dict[str, Summary], details: dict[str, dict[str, Curves]]
    ) -> None:
        self.name, self.summaries, self.details, self.reference = (
            f"variants_{name}",
            summaries,
            details,
            asked.reference,
        )
        self.exact = None if asked.reference in summaries else asked.reference_value
        self.output = output = asked.output or next(iter(summaries["base"].outputs))
        usable = {
            case for case, summary in summaries.items() if output in summary.scalars and summary.scalars[output].std
        }
        self.series = {
            title: kept for title, members in asked.series.items() if (kept := [m for m in members if m in usable])
        }
        self.curves = {
            title if len(members) == 1 else f"{title}: {case}": case
            for title, members in self.series.items()
            for case in members
        }
        base = summaries["base"].outputs.get(output)
        self.label = label(output, base.unit if base else None)

    def of(self, case: str) -> ScalarOutput:
        return self.summaries[case].scalars[self.output]

    def plot(self, caption: str, rows: Sequence[Row], draw: Any, height: float = 3.4) -> Plot | None:
        def with_legend(figure: Any) -> None:
            draw(axes := figure.subplots())
            titles = axes.get_legend_handles_labels()[1]
            figure.legend(loc="outside upper center", ncols=max(1, 90 // (8 + max(map(len, titles)))))

        return Plot(self.name, "variants", caption, columns_of(rows), with_legend, height) if rows else None

    def density(self) -> Plot | None:
        curves = {
            title: density
            for title, case in self.curves.items()
            if (density := self.details[case][self.output].density)
        }

        def draw(axes: Any) -> None:
            for i, (title, curve) in enumerate(curves.items()):
                axes.plot(*curve, LINES[i % 4], label=label(title))
            axes.set(xlabel=self.label, ylabel="probability density", ylim=(0, None))

        rows: list[Row] = [
            {"series": t, "value": x, "density": d}
            for t, curve in curves.items()
            for x, d in np.transpose(curve).tolist()
        ]
        return self.plot(f"Densities of {self.output}.", rows, draw)

    def indices(self) -> Plot | None:
        totals = {title: sobol.total for title, case in self.curves.items() if (sobol := self.of(case).sobol)}
        names = list(dict.fromkeys(name for total in totals.values() for name in total))
        names = sorted(names, key=lambda name: -max(total.get(name) or 0 for total in totals.values()))[:MOST_BARS]
        series = {title: [total.get(name, np.nan) for name in names] for title, total in totals.items()}
        rows: list[Row] = [
            {"series": title, "input": name, "total": share}
            for title, total in totals.items()
            for name, share in total.items()
        ]
        height = 1.2 + len(names) * (0.1 + 0.11 * len(series))
        what = f"total Sobol' index of {self.output}"
        return self.plot(
            f"Total Sobol' indices of {self.output}.", rows, lambda axes: bars(axes, names, series, what), height
        )

    def beta(self) -> Plot | None:
        curves: dict[str, list[ReliabilityRecord]] = {}
        for title, case in self.curves.items():
            records = [record for record in self.of(case).reliability if record.beta is not None]
            several = len({(record.method, record.using) for record in records}) > 1
            for record in records:
                name = f"{record.method} on the model" if record.using == "model" else f"{title}, {record.method}"
                curves.setdefault(name if several else title, []).append(record)
        rows: list[Row] = [
            {"series": t, "threshold": r.threshold, "beta": r.beta} for t, records in curves.items() for r in records
        ]
        caption = f"Reliability indices of {self.output}."
        return self.plot(caption, rows, lambda axes: draw_beta_curves(axes, curves, f"threshold of {self.label}"))

    def fragility(self) -> Plot | None:
        curves = {
            k: v
            for title, case in self.curves.items()
            for k, v in fragility_curves(self.of(case), f"{title}, ").items()
        }
        caption = f"Fragility of {self.output}: the share that fails in bins (marks), and lognormal curves (lines)."
        return self.plot(caption, fragility_rows(curves), lambda axes: draw_fragility(axes, curves))

    def _points(self, quantity: str, case: str) -> list[tuple[int, float]]:
        output, runs = self.of(case), self.summaries[case].runs.design
        if quantity == "error":
            rounds = [(entry.runs, entry.leading()) for entry in output.history or []] or [
                (runs, output.error.leading())
            ]
            return [(size, error[1]) for size, error in rounds if error]
        value = getattr(output, quantity)
        if not self.reference:
            return [(runs, value)]
        if self.exact:
            return [(runs, abs(value / self.exact - 1))]
        other = self.summaries[self.reference].scalars.get(self.output)
        return [(runs, abs(value / getattr(other, quantity) - 1))] if other and getattr(other, quantity) else []

    def _intervals(self, quantity: str, cases: list[str]) -> list[tuple[float, ...]]:
        """The runs and the two ends, for each case that has an interval."""
        return [
            (self.summaries[case].runs.design, *getattr(intervals, quantity))
            for case in cases
            if (intervals := self.of(case).intervals)
        ]

    def draw(self, plot: str) -> Plot | None:
        special = {"density": self.density, "indices": self.indices, "beta": self.beta, "fragility": self.fragility}
        return special[plot]() if plot in special else self.against_runs(plot)

    def against_runs(self, quantity: str) -> Plot | None:
        curves = {
            title: sorted(p for case in cases for p in self._points(quantity, case))
            for title, cases in self.series.items()
        }
        relative = quantity == "error" or self.reference
        what = (
            "relative error" if quantity == "error" else f"relative error of the {quantity}" if relative else quantity
        )

        def draw(axes: Any) -> None:
            for i, (title, points) in enumerate((title, points) for title, points in curves.items() if points):
                style = {"marker": MARKERS[i % 8], "linestyle": LINES[i % 4], "label": label(title)}
                (line,) = axes.plot(*np.transpose(points), **style)
                if not relative and (ends := self._intervals(quantity, self.series[title])):
                    axes.vlines(*np.transpose(ends), color=line.get_color(), linewidth=0.8)
            axes.set(xlabel="model runs", ylabel=f"{what} of {self.output if relative else self.label}")
            sizes = [size for points in curves.values() for size, _ in points]
            axes.set(xscale="log" if max(sizes) > 25 * min(sizes) else "linear", yscale="log" if relative else "linear")
            axes.tick_params(axis="x", which="minor", labelbottom=False)

        rows: list[Row] = [
            {"series": title, "runs": runs, quantity: value}
            for title, points in curves.items()
            for runs, value in points
        ]
        caption = f"The {what} of {self.output} by the number of runs"
        if self.reference and quantity != "error":
            caption += f", against {self.reference if self.exact else f'the variant {self.reference}'}"
        if not relative:
            caption += ", with 95 % intervals where they are known"
        if lacking := [title for title, points in curves.items() if not points]:
            caption += f". It is not known for {', '.join(lacking)}"
        return self.plot(f"{caption}.", rows, draw)


def comparison_plots(
    summaries: dict[str, Summary], details: dict[str, dict[str, Curves]], asked: dict[str, Comparison]
) -> list[Plot]:
    first = {case: [case] for case in list(summaries)[:8]}
    usual = {
        f"{plot}_{name}": Comparison(plot=plot, series=first, output=name)
        for name in summaries["base"].outputs
        for plot in _USUAL
    }
    plots = [
        _Comparison(name, wanted, summaries, details).draw(wanted.plot) for name, wanted in (asked or usual).items()
    ]
    return [plot for plot in plots if plot]


def comparison_table(summaries: dict[str, Summary]) -> CaptionedTable:
    rows: list[Row] = []
    for case, summary in summaries.items():
        for name, output in summary.scalars.items():
            measure, error = output.error.leading() or (None, None)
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
    return CaptionedTable("variants", "variants", "Every variant's answers.", columns_of(rows))
