"""Which figures and tables a case gets."""

from typing import Any

from stochfem.report import outputs as figures
from stochfem.report.fields import FieldFigures
from stochfem.report.histories import fragility_curves, fragility_plot, narx_table, trajectory_plots
from stochfem.report.plot import Plot
from stochfem.report.structure import ModelFigures
from stochfem.report.tables import Listing
from stochfem.report.vectors import VectorFigures
from stochfem.summary.trust import varies

Summary = dict[str, Any]


def case_plots(
    summary: Summary, details: dict[str, Any], prepared: dict[str, Any], units: dict[str, str]
) -> list[Plot]:
    plots = ModelFigures(prepared["sketch"], units).plots() if prepared["sketch"] else []
    plots += trajectory_plots(details[":trajectories"], units) if "narx" in summary else []
    for name, picture in prepared["pictures"].items():
        plots += FieldFigures(name, picture, units.get(name)).plots()
    for name, output in summary["outputs"].items():
        extra, sobol = details[name], output["sobol"]
        if not varies(output):
            continue
        if "components" in output:
            plots += VectorFigures(name, output, extra, prepared["locations"].get(name)).plots()
        else:
            plots.append(figures.density_plot(name, output, extra["density"]))
        if extra.get("predicted"):
            where = " at the component that varies most" * ("components" in output)
            plots.append(figures.predicted_plot(name, output["unit"], extra["predicted"], where))
        if curves := fragility_curves(output):
            plots.append(fragility_plot(name, curves))
        if sobol:
            plots.append(figures.indices_plot(name, sobol, ", over all components" * ("components" in output)))
            plots += [figures.group_indices_plot(name, sobol["groups"])] if sobol["groups"] else []
            plots += [figures.mode_indices_plot(name, sobol["modes"])] if sobol["modes"] else []
            plots += [figures.effects_plot(name, extra["effects"], units)] if extra.get("effects") else []
        if "history" in output:
            plots.append(figures.growth_plot(name, output["history"], summary["runs"]["target_error"]))
        records = [record for record in output["reliability"] if record["beta"] is not None]
        if len({record["threshold"] for record in records}) > 1:
            plots.append(figures.reliability_plot(name, output["unit"], records))
    return plots


def _with_interval(value: Any, interval: Any) -> dict[str, Any]:
    low, high = interval or (None, None)
    return {"value": value, "95 % from": low, "95 % to": high}


def _statistics(name: str, output: Summary) -> list[dict[str, Any]]:
    intervals, head = output.get("intervals") or {}, {"output": name, "unit": output["unit"]}
    moments = [(key, output[key], intervals.get(key)) for key in ("mean", "std", "skewness", "kurtosis")]
    quantiles = [
        (f"{100 * float(level):g} % quantile", value, intervals.get("quantiles", {}).get(level))
        for level, value in output["quantiles"].items()
    ]
    return [
        head
        | {"statistic": key}
        | ({"unit": None} if key in ("skewness", "kurtosis") else {})
        | _with_interval(value, interval)
        for key, value, interval in moments + quantiles
    ]


def _surrogate(name: str, output: Summary) -> dict[str, Any]:
    fit, error = output["surrogate"], output["error"]
    return {
        "output": name,
        **{key: fit.get(key) for key in ("method", "polynomials", "logarithm")},
        "validation error": error["validation"],
        "cross-validation error": error["cv"],
        "corrected LOO error": error["loo"],
        "1 - Q2": None if error.get("q2") is None else 1 - error["q2"],
        "1 - R2": None if error.get("r2") is None else 1 - error["r2"],
        **{key: fit.get(key) for key in ("terms", "degree", "q", "candidates")},
        "principal components": fit.get("principal_components"),
        **{f"sparsity by {key}": value for key, value in fit.get("sparsity", {}).items()},
    }


def _indices(name: str, sobol: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for key in sorted(sobol["total"], key=lambda key: -(sobol["total"][key] or 0)):
        rows.append({"output": name, "input": key})
        for kind in ("first", "total"):
            low, high = sobol.get("intervals", {}).get(kind, {}).get(key) or (None, None)
            rows[-1] |= {kind: sobol[kind][key], f"{kind}, 95 % from": low, f"{kind}, 95 % to": high}
    return rows


def _reliability(name: str, record: dict[str, Any]) -> dict[str, Any]:
    row = {"output": name} | {key: record[key] for key in ("side", "threshold", "method", "using", "pf", "beta")}
    row |= {"trusted": record["trusted"], "cov": record["cov"]}
    for key, title in (("interval", "sampling"), ("surrogate_interval", "surrogate")):
        row |= dict(zip((f"{title}, 95 % from", f"{title}, 95 % to"), record.get(key) or (None, None), strict=True))
    return row | {"Breitung": record.get("breitung"), "calls": record["calls"]}


def _design_point(name: str, record: dict[str, Any]) -> list[dict[str, Any]]:
    head = {"output": name} | {key: record[key] for key in ("side", "threshold", "using")}
    values, factors = record["design_point"], record["importance_factors"]
    names = dict.fromkeys([*factors, *(key for key in values if "[" not in key)])
    return [head | {"input": key, "value": values.get(key), "importance factor": factors.get(key)} for key in names]


def case_tables(summary: Summary, described: dict[str, list[dict[str, Any]]]) -> list[Listing]:
    outputs = summary["outputs"].items()
    records = [(name, record) for name, output in outputs for record in output["reliability"]]
    searched = {(n, r["side"], r["threshold"], r["using"]): (n, r) for n, r in records if "design_point" in r}
    fields = [
        row
        | {key.replace("_", " "): value for key, value in summary["fields"][row["field"]].items() if key != "domain"}
        for row in described["fields"]
    ]
    interactions = [
        {"output": name, "inputs": inputs, "index": share}
        for name, output in outputs
        for inputs, share in (output["sobol"] or {}).get("interactions", {}).items()
    ]
    groups = [
        {"output": name, "group": group} | {key.replace("_", " "): share for key, share in shares.items()}
        for name, output in outputs
        for group, shares in (output["sobol"] or {}).get("groups", {}).items()
    ]
    sampled = [
        row for name, output in outputs if "sampled_sobol" in output for row in _indices(name, output["sampled_sobol"])
    ]
    indices = [
        row
        for name, output in outputs
        if output["sobol"]
        for row in _indices(name, output["sobol"] | {"intervals": (output.get("intervals") or {}).get("sobol", {})})
    ]
    tried = [
        {"output": name} | {key.replace("_", " "): value for key, value in entry.items()}
        for name, output in outputs
        for entry in output["surrogate"].get("tried", [])
    ]
    tables = [
        (
            "statistics",
            "answers",
            "Moments and quantiles.",
            [row for pair in outputs if "components" not in pair[1] for row in _statistics(*pair)],
        ),
        ("inputs", "inputs", "The inputs. Moments and quantiles are those after any truncation.", described["inputs"]),
        ("correlation", "inputs", "Correlations, joined by a Gaussian copula.", described["correlation"]),
        ("fields", "fields", "The random fields and their discretisation.", fields),
        (
            "surrogates",
            "surrogate",
            "Errors are mean squares over the output's variance.",
            [_surrogate(*p) for p in outputs],
        ),
        (
            "tried",
            "surrogate",
            "What the automatic choice tried. A trial fits three quarters of the runs and predicts the rest.",
            tried,
        ),
        ("groups", "sensitivity", "Sobol' indices of groups of inputs.", groups),
        ("indices", "sensitivity", "Sobol' indices, from the surrogate.", indices),
        ("sampled_indices", "sensitivity", "Sobol' indices, by sampling the model.", sampled),
        ("interactions", "sensitivity", "Sobol' indices of second and higher order.", interactions),
        ("reliability", "reliability", "Failure probabilities.", [_reliability(*pair) for pair in records]),
        (
            "design_points",
            "reliability",
            "Design points.",
            [row for pair in searched.values() for row in _design_point(*pair)],
        ),
    ]
    return [Listing.of_rows(*table) for table in tables if table[3]] + (
        [narx_table(summary["narx"])] if "narx" in summary else []
    )
