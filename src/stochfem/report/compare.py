"""Figures and a table that compare the variants of a study."""

from typing import Any

import numpy as np

from stochfem.report.histories import draw_fragility, fragility_curves, fragility_rows
from stochfem.report.outputs import MOST_BARS, bars, beta_curves
from stochfem.report.plot import LINES, MARKERS, Plot, label
from stochfem.report.tables import Listing
from stochfem.summary.trust import leading_error

# case: (summary, details)
Cases = dict[str, tuple[dict[str, Any], dict[str, Any]]]


class _Comparison:
    def __init__(
        self, name: str, cases: Cases, output: str, series: dict[str, list[str]], reference: str | None
    ) -> None:
        self.name, self.cases, self.output, self.reference = f"variants_{name}", cases, output, reference
        usable = {
            case
            for case, (summary, _) in cases.items()
            if (found := summary["outputs"].get(output)) and "components" not in found and found["std"]
        }
        self.series = {
            title: kept for title, members in series.items() if (kept := [m for m in members if m in usable])
        }
        self.curves = {
            title if len(members) == 1 else f"{title}: {case}": case
            for title, members in self.series.items()
            for case in members
        }
        self.label = label(output, cases["base"][0]["outputs"].get(output, {}).get("unit"))

    def of(self, case: str) -> dict[str, Any]:
        return self.cases[case][0]["outputs"][self.output]

    def plot(self, caption: str, rows: list[dict[str, Any]], draw: Any, height: float = 3.4) -> Plot | None:
        def with_legend(figure: Any) -> None:
            draw(axes := figure.subplots())
            titles = axes.get_legend_handles_labels()[1]
            figure.legend(loc="outside upper center", ncols=max(1, 90 // (8 + max(map(len, titles)))))

        return (
            Plot(self.name, "variants", caption, Listing.of_rows("", "", "", rows).columns, with_legend, height)
            if rows
            else None
        )

    def density(self) -> Plot | None:
        curves = {title: self.cases[case][1][self.output]["density"] for title, case in self.curves.items()}

        def draw(axes: Any) -> None:
            for i, (title, curve) in enumerate(curves.items()):
                axes.plot(*curve, LINES[i % 4], label=label(title))
            axes.set(xlabel=self.label, ylabel="probability density", ylim=(0, None))

        rows = [
            {"series": t, "value": x, "density": d}
            for t, curve in curves.items()
            for x, d in np.transpose(curve).tolist()
        ]
        return self.plot(f"Densities of {self.output}.", rows, draw)

    def indices(self) -> Plot | None:
        totals = {
            title: self.of(case)["sobol"]["total"] for title, case in self.curves.items() if self.of(case)["sobol"]
        }
        names = list(dict.fromkeys(name for total in totals.values() for name in total))
        names = sorted(names, key=lambda name: -max(total.get(name, 0) for total in totals.values()))[:MOST_BARS]
        series = {title: [total.get(name, np.nan) for name in names] for title, total in totals.items()}
        rows = [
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
        curves: dict[str, list[dict[str, Any]]] = {}
        for title, case in self.curves.items():
            records = [record for record in self.of(case)["reliability"] if record["beta"] is not None]
            several = len({(record["method"], record["using"]) for record in records}) > 1
            for record in records:
                name = (
                    f"{record['method']} on the model" if record["using"] == "model" else f"{title}, {record['method']}"
                )
                curves.setdefault(name if several else title, []).append(record)
        rows = [
            {"series": t, "threshold": r["threshold"], "beta": r["beta"]}
            for t, records in curves.items()
            for r in records
        ]
        caption = f"Reliability indices of {self.output}."
        return self.plot(caption, rows, lambda axes: beta_curves(axes, curves, f"threshold of {self.label}"))

    def fragility(self) -> Plot | None:
        curves = {
            k: v
            for title, case in self.curves.items()
            for k, v in fragility_curves(self.of(case), f"{title}, ").items()
        }
        caption = f"Fragility of {self.output}: the share that fails in bins (marks), and lognormal curves (lines)."
        return self.plot(caption, fragility_rows(curves), lambda axes: draw_fragility(axes, curves))

    def _points(self, quantity: str, case: str) -> list[tuple[int, float]]:
        output, runs = self.of(case), self.cases[case][0]["runs"]["design"]
        if quantity == "error":
            rounds = [(entry["runs"], {"error": entry}) for entry in output.get("history", [])] or [(runs, output)]
            return [(size, error[1]) for size, entry in rounds if (error := leading_error(entry))]
        return [
            (
                runs,
                abs(output[quantity] / self.of(self.reference)[quantity] - 1) if self.reference else output[quantity],
            )
        ]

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
                axes.plot(*np.transpose(points), marker=MARKERS[i % 8], linestyle=LINES[i % 4], label=label(title))
            axes.set(xlabel="model runs", ylabel=f"{what} of {self.output if relative else self.label}")
            sizes = [size for points in curves.values() for size, _ in points]
            axes.set(xscale="log" if max(sizes) > 25 * min(sizes) else "linear", yscale="log" if relative else "linear")
            axes.tick_params(axis="x", which="minor", labelbottom=False)

        rows = [
            {"series": title, "runs": runs, quantity: value}
            for title, points in curves.items()
            for runs, value in points
        ]
        against = f", against the variant {self.reference}" if self.reference and quantity != "error" else ""
        return self.plot(f"The {what} of {self.output} by the number of runs{against}.", rows, draw)


def comparison_plots(cases: Cases, asked: dict[str, dict[str, Any]]) -> list[Plot]:
    outputs = list(cases["base"][0]["outputs"])
    first = {case: [case] for case in list(cases)[:8]}
    usual = {
        f"{kind}_{name}": {"plot": kind, "series": first, "output": name}
        for name in outputs
        for kind in ("density", "indices")
    }
    plots = []
    for name, wanted in (asked or usual).items():
        comparison = _Comparison(name, cases, wanted["output"] or outputs[0], wanted["series"], wanted.get("reference"))
        kind = str(wanted["plot"])
        plots.append(getattr(comparison, kind)() if hasattr(comparison, kind) else comparison.against_runs(kind))
    return [plot for plot in plots if plot]


def comparison_table(summaries: dict[str, dict[str, Any]]) -> Listing:
    rows = [
        {
            "variant": case,
            "output": name,
            "runs": summary["runs"]["design"],
            "mean": output["mean"],
            "std": output["std"],
        }
        | {key: output["surrogate"][key] for key in ("method", "terms", "degree")}
        | dict(zip(("error by", "error"), leading_error(output) or (None, None), strict=True))
        | {"warnings": len(summary["warnings"])}
        for case, summary in summaries.items()
        for name, output in summary["outputs"].items()
        if "components" not in output
    ]
    return Listing.of_rows("variants", "variants", "Every variant's answers.", rows)
