"""Eight harder studies for `benchmarks/updating.py`. The method was adjusted after a first run of them.

The readings are invented. Do not change a problem to suit a result.
"""

from updating_reference import Problem  # isort: skip

from typing import Any

import numpy as np
from updating_problems import lognormal, study

from stochfem.models.sample import Sample

# The prior's surrogate is not judged, so it is the cheapest there is.
LINEAR = {"method": "ols", "degree": 1}


def normal(mean: float, std: float) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "std": std}


def gumbel(mean: float, cov: float) -> dict[str, Any]:
    return {"distribution": "gumbel", "mean": mean, "cov": cov}


def beta(mean: float, std: float, lower: float, upper: float) -> dict[str, Any]:
    return {"distribution": "beta", "mean": mean, "std": std, "lower": lower, "upper": upper}


def series(output: str, given: str, readings: dict[float, float], **error: float) -> list[dict[str, Any]]:
    """Return one measurement for each of the readings, whose keys are the values of the input named by `given`."""
    return [{"output": output, "values": [value], "given": {given: at}, **error} for at, value in readings.items()]


def footing_test() -> Problem:
    """Return a strip footing on correlated soil parameters, with a hyperbolic load test. The units are kPa and mm."""
    return Problem(
        study(
            inputs={
                "phi": beta(30, 3, 20, 42),
                "c": {"distribution": "gamma", "mean": 10, "cov": 0.35},
                "E": lognormal(30e3, 0.35),
                "q": gumbel(420, 0.2),
            },
            correlation={"kind": "copula", "pairs": [["phi", "c", -0.4], ["phi", "E", 0.5]]},
            model={
                "kind": "formula",
                "define": {
                    "friction": "tan(radians(phi))",
                    "Nq": "exp(pi * friction) * tan(radians(45 + phi / 2))**2",
                    "capacity": "c * (Nq - 1) / friction + 18 * Nq + 18 * 1.5 * (Nq - 1) * friction",
                },
                "outputs": {
                    "settlement": "2000 * q / E / max(1 - 0.8 * q / capacity, 0.2)",
                    "safety": "capacity / q",
                },
            },
            surrogate=LINEAR,
            measurements=series("settlement", "q", {150: 12.6, 300: 31.5, 450: 55.4}, error_cov=0.05),
            events=[{"output": "safety", "below": 1}],
        )
    )


def chloride() -> Problem:
    """Return a quay wall with a chloride profile of unknown error, from a core at 15 years. Depths are in mm."""
    return Problem(
        study(
            inputs={
                "t": 50,
                "surface": lognormal(3, 0.35),
                "D": lognormal(150, 0.4),
                "ageing": beta(0.45, 0.1, 0, 1),
                "cover": normal(55, 7) | {"truncate": [30, None]},
                "critical": beta(0.6, 0.15, 0.2, 2),
            },
            model={
                "kind": "formula",
                "define": {"content": "surface * (1 - erf(cover / (2 * sqrt(D * (0.0767 / t)**ageing * t))))"},
                "outputs": {"chloride": "content", "margin": "critical - content"},
            },
            surrogate=LINEAR,
            measurements=[
                {
                    "output": "chloride",
                    "values": values,
                    "error": error,
                    "given": {"t": 15, "cover": depth},
                }
                for depth, values, error in [
                    (8, [2.21, 1.74, 2.05, 1.88], lognormal(0.2, 0.6)),
                    (20, [0.71, 0.58], 0.1),
                    (32, [0.13], 0.04),
                ]
            ],
            events=[{"output": "margin", "below": 0}],
        )
    )


def fatigue_crack() -> Problem:
    """Return a weld whose crack, in mm, grows by Paris's law. Two inspections find nothing, and a third finds it."""
    return Problem(
        study(
            inputs={
                "years": 30,
                "initial": {"distribution": "exponential", "mean": 0.15},
                "C": lognormal(2.5e-13, 0.5),
                "stress": {"distribution": "weibull", "mean": 40, "cov": 0.12},
                "Y": {"distribution": "uniform", "lower": 1, "upper": 1.3},
            },
            model={
                "kind": "formula",
                "define": {"growth": "C * (Y * stress * sqrt(pi))**3 * 5e5 * years / 2"},
                # The crack stops at the plate's thickness of 25 mm.
                "outputs": {"depth": "max(initial**-0.5 - growth, 0.2)**-2"},
            },
            surrogate=LINEAR,
            measurements=[
                {"output": "depth", "below": 0.8, "error": 0.2, "given": {"years": 8}},
                {"output": "depth", "below": 0.8, "error": 0.2, "given": {"years": 16}},
                {"output": "depth", "values": [1.1], "error": 0.15, "given": {"years": 24}},
            ],
            events=[{"output": "depth", "above": 15}],
        )
    )


def damage_location() -> Problem:
    """Return a simply supported girder with a damaged section. Its frequencies fit two mirrored places."""
    frequencies = {
        f"f{n}": f"{4 * n**2} * sqrt(stiffness / (1 + 2 * flexibility * sin({n} * pi * place)**2))" for n in (1, 2, 3)
    }
    return Problem(
        study(
            inputs={
                "place": {"distribution": "triangular", "lower": 0, "mode": 0.65, "upper": 1},
                "flexibility": {"distribution": "loguniform", "lower": 0.01, "upper": 0.2},
                "stiffness": lognormal(1, 0.06),
                "P": gumbel(400, 0.2),
            },
            model={
                "kind": "formula",
                # The load stands at 0.3 of the span of 20 m, and the damage lowers the resistance of its section.
                "define": {"moment": "20 * P * min(0.7 * place, 0.3 * (1 - place))"},
                "outputs": frequencies | {"utilisation": "moment * (1 + 4 * flexibility) / 5000"},
            },
            surrogate=LINEAR,
            measurements=[
                {"output": name, "values": [value], "error_cov": 0.007}
                for name, value in zip(frequencies, [3.86, 14.95, 36.2], strict=True)
            ],
            events=[{"output": "utilisation", "above": 1}],
        )
    )


def creep() -> Problem:
    """Return a prestressed box girder that sags, in mm, far more than its creep model predicts."""
    return Problem(
        study(
            inputs={
                "years": 60,
                "phi": lognormal(1.9, 0.2),
                "E": normal(36, 2.5),
                "half_time": {"distribution": "gamma", "mean": 3, "cov": 0.3},
                "balanced": beta(0.7, 0.025, 0.55, 0.8),
            },
            model={
                "kind": "formula",
                "define": {"coefficient": "phi * (years / (half_time + years))**0.6"},
                "outputs": {"sag": "4000 / E * (1 - balanced * (1 - 0.03 * coefficient)) * (1 + coefficient)"},
            },
            surrogate=LINEAR,
            measurements=series("sag", "years", {0: 37, 2: 128, 6: 171, 15: 201}, error=4),
            events=[{"output": "sag", "above": 238}],
        )
    )


def preconsolidation() -> Problem:
    """Return a clay under a staged fill, in kPa and mm. The last stage lies near the kink at which the clay yields."""
    return Problem(
        study(
            inputs={
                "Cc": lognormal(0.45, 0.25),
                "Cr": lognormal(0.05, 0.3),
                "e0": normal(1.2, 0.12),
                "OCR": {"distribution": "uniform", "lower": 1.1, "upper": 2.6},
                "fill": normal(70, 6),
            },
            correlation={"kind": "copula", "pairs": [["Cc", "Cr", 0.6], ["Cc", "e0", 0.7], ["Cr", "e0", 0.4]]},
            model={
                "kind": "formula",
                "define": {"ratio": "1 + fill / 60"},
                "outputs": {
                    "settlement": "6000 / (1 + e0) * (Cr * log10(ratio) + (Cc - Cr) * max(log10(ratio / OCR), 0))"
                },
            },
            surrogate=LINEAR,
            measurements=series("settlement", "fill", {18: 15, 36: 31, 54: 44}, error=4),
            events=[{"output": "settlement", "above": 200}],
        )
    )


def stayed_canopy() -> Problem:
    """Return a cantilever that hangs from a corroded stay. Two sags and the stay's force are read in a test."""
    anchor = 8
    tip = 12
    height = 6
    inertia = 0.01
    area = 0.4
    steel = 195e9

    def force_method(sample: Sample) -> dict[str, np.ndarray]:
        """Return the outputs from the cantilever's flexibilities, with the stay's force as the redundant."""
        E, stay_area, snow, P = (sample.values[name] for name in ("E", "stay_area", "snow", "P"))
        stay_length = np.hypot(anchor, height)
        sine = height / stay_length
        cosine = anchor / stay_length

        def sag(x: float, lift: Any) -> np.ndarray:
            from_snow = snow * x**2 * (6 * tip**2 - 4 * tip * x + x**2) / 24
            return (from_snow + P * x**2 * (3 * tip - x) / 6 - lift * anchor**2 * (3 * x - anchor) / 6) / (E * inertia)

        flexibility = sine**2 * anchor**3 / (3 * E * inertia) + cosine**2 * anchor / (E * area)
        force = sine * sag(anchor, 0) / (flexibility + stay_length / (steel * stay_area))
        return {"anchor_sag": sag(anchor, sine * force), "tip_sag": sag(tip, sine * force), "stay_force": force}

    test_load = {"P": 80e3, "snow": 0}
    return Problem(
        study(
            inputs={
                "E": lognormal(33e9, 0.15),
                "stay_area": beta(9e-4, 1.5e-4, 3e-4, 1.15e-3),
                "snow": gumbel(8e3, 0.3),
                "P": {"distribution": "gamma", "mean": 20e3, "cov": 0.4},
            },
            model={
                "kind": "frame",
                "nodes": {"wall": [0, 0], "anchor": [anchor, 0], "tip": [tip, 0], "mast": [0, height]},
                "sections": {
                    "deck": {
                        "theory": "euler-bernoulli",
                        "E": "E",
                        "A": area,
                        "I": inertia,
                        "members": [["wall", "anchor", "tip"]],
                    },
                    "stay": {"theory": "bar", "E": steel, "A": "stay_area", "members": [["mast", "anchor"]]},
                },
                "supports": [{"at": ["wall"], "fix": ["x", "y", "rotation"]}, {"at": ["mast"], "fix": ["x", "y"]}],
                "loads": [{"force": [0, "-P"], "at": "tip"}, {"pressure": "snow", "at": ["wall", "anchor", "tip"]}],
                "outputs": {
                    "anchor_sag": {"displacement": "-y", "at": "anchor"},
                    "tip_sag": {"displacement": "-y", "at": "tip"},
                    "stay_force": {"force": "axial", "at": ["mast", "anchor"]},
                },
            },
            surrogate=LINEAR,
            measurements=[
                {"output": "anchor_sag", "values": [0.0236, 0.0229], "error": 5e-4, "given": test_load},
                {"output": "tip_sag", "values": [0.0561, 0.0572], "error": 1e-3, "given": test_load},
                {"output": "stay_force", "values": [172e3], "error_cov": 0.05, "given": test_load},
            ],
            events=[{"output": "tip_sag", "above": 0.105}],
        ),
        model=force_method,
    )


def aquifer_field() -> Problem:
    """Return a leaky confined aquifer between two canals, in metres and days. Ten heads are read, and no discharge."""
    length = 500
    cells = 60
    thickness = 10
    left_head = 12
    right_head = 8
    step = length / cells
    places = 25 + 50 * np.arange(10)
    heads = [12.14, 12.37, 12.67, 12.85, 12.7, 12.33, 11.04, 10.41, 9.78, 8.54]

    def water_balance(sample: Sample) -> dict[str, np.ndarray]:
        """Return the outputs of linear elements along x, which equal those at mid-depth of the study's mesh."""
        centres = step * (np.arange(cells) + 0.5)
        gauss_points = centres[:, None] + step / np.sqrt(12) * np.array([-1, 1])
        field = sample.fields["K"].at(gauss_points.reshape(-1, 1))
        conductivity = np.exp(field.offset + sample.values["K"] @ field.modes.T)
        resistance = 2 * step / thickness / (conductivity[:, ::2] + conductivity[:, 1::2])
        # The losses of head up to each piezometer and the right canal, from a unit inflow at x = 0 and a unit leakage.
        upstream = 1.0 * (centres[:, None] < np.r_[places, length])
        from_inflow = resistance @ upstream
        from_leakage = resistance @ (centres[:, None] * upstream) * sample.values["leakage"][:, None]
        inflow = (left_head - right_head - from_leakage[:, -1]) / from_inflow[:, -1]
        levels = left_head - inflow[:, None] * from_inflow - from_leakage
        outputs = {f"head{number}": column for number, column in enumerate(levels.T[:-1], 1)}
        return outputs | {"discharge": inflow + sample.values["leakage"] * length}

    outputs = {f"head{n}": {"value": "head", "at": [float(x), -thickness / 2]} for n, x in enumerate(places, 1)}
    return Problem(
        study(
            inputs={"leakage": lognormal(1e-3, 0.25)},
            fields={"K": lognormal(5, 0.6) | {"kernel": "matern32", "length": 40, "axes": ["x"], "terms": 100}},
            model={
                "kind": "flow",
                "mesh": {"x": {"breaks": [0, length], "cells": cells}, "y": {"breaks": [-thickness, 0], "cells": 1}},
                "materials": [{"K": "K"}],
                "boundaries": [
                    {"at": "left", "head": left_head},
                    {"at": "right", "head": right_head},
                    {"at": "top", "inflow": "leakage"},
                ],
                "outputs": outputs | {"discharge": {"value": "discharge", "at": "right"}},
            },
            design={"size": 10, "gradients": True},
            surrogate={"method": "lar", "degree": 1},
            measurements=[
                {"output": name, "values": [head], "error": 0.08} for name, head in zip(outputs, heads, strict=True)
            ],
            events=[{"output": "discharge", "above": 1.2}],
        ),
        model=water_balance,
        field_points={"K": [[40.0], [150.0], [260.0], [375.0], [480.0]]},
    )


PROBLEMS = {
    problem.__name__: problem()
    for problem in (
        footing_test,
        chloride,
        fatigue_crack,
        damage_location,
        creep,
        preconsolidation,
        stayed_canopy,
        aquifer_field,
    )
}
