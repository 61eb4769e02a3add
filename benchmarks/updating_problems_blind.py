"""Ten studies for `benchmarks/updating.py`, written without knowledge of the method and after it was fixed.

The readings are invented. Each problem was fixed before its first run. Do not change a problem to suit a result.
"""

from updating_reference import Problem  # isort: skip

from typing import Any

import numpy as np
from updating_problems import lognormal, study

from stochfem.models.sample import Sample

# The prior's surrogate is not judged, so it is the cheapest.
LINEAR = {"method": "ols", "degree": 1}


def distributed(name: str, **parameters: Any) -> dict[str, Any]:
    return {"distribution": name, **parameters}


def readings(output: str, given: str, values: dict[float, float], **error: float) -> list[dict[str, Any]]:
    """Return one measurement for each of the values, whose keys are what the input named by `given` was."""
    return [{"output": output, "values": [value], "given": {given: at}, **error} for at, value in values.items()]


def formulas(outputs: dict[str, str], define: dict[str, str] | None = None, **keys: Any) -> Problem:
    """Return a problem with a `formula` model."""
    return Problem(
        study(model={"kind": "formula", "define": define or {}, "outputs": outputs}, surrogate=LINEAR, **keys)
    )


def bored_pile() -> Problem:
    """Return a pile in clay, in kN and m. Two shorter piles were loaded to failure."""
    return formulas(
        inputs={
            "L": 20,
            "su": lognormal(80, 0.25),
            "alpha": distributed("uniform", lower=0.35, upper=0.75),
            "G": distributed("normal", mean=600, cov=0.1),
            "Q": distributed("gumbel", mean=250, cov=0.3),
        },
        define={"resistance": "su * (alpha * pi * 0.6 * L + 9 * pi * 0.3**2)"},
        outputs={"capacity": "resistance", "margin": "resistance - G - Q"},
        measurements=readings("capacity", "L", {12: 1180, 16: 1410}, error_cov=0.1),
        events=[{"output": "margin", "below": 0}],
    )


def hanger() -> Problem:
    """Return a short hanger of an arch bridge, with clamped ends. Three frequencies reveal its tension."""
    frequencies = {f"f{n}": f"{n} * string * (1 + 2 / xi + (4 + {n}**2 * pi**2 / 2) / xi**2)" for n in (1, 2, 4)}
    return formulas(
        inputs={
            "T": lognormal(900e3, 0.2),
            "EI": distributed("loguniform", lower=20e3, upper=200e3),
            "m": distributed("normal", mean=30, cov=0.02),
            "traffic": distributed("gumbel", mean=350e3, cov=0.2),
            "strength": lognormal(2300e3, 0.07),
        },
        define={"string": "sqrt(T / m) / (2 * 12)", "xi": "12 * sqrt(T / EI)"},
        outputs=frequencies | {"utilisation": "(T + traffic) / strength"},
        measurements=[
            {"output": name, "values": [value], "error_cov": 0.005}
            for name, value in zip(frequencies, [8.21, 16.49, 33.92], strict=True)
        ],
        events=[{"output": "utilisation", "above": 1}],
    )


def corroded_pipe() -> Problem:
    """Return a gas pipeline, in mm, MPa and years, with a defect that two inspections have sized."""
    return formulas(
        inputs={
            "t": 35,
            "rate": distributed("weibull", mean=0.25, cov=0.5),
            "power": distributed("uniform", lower=0.6, upper=1),
            "onset": distributed("triangular", lower=0, mode=4, upper=12),
            "extent": lognormal(180, 0.3),
            "fu": distributed("normal", mean=580, cov=0.04),
            "p": distributed("gumbel", mean=10.5, cov=0.04),
        },
        define={"loss": "min(rate * (t - onset)**power / 9.5, 0.99)", "bulging": "sqrt(1 + 0.31 * extent**2 / 5795)"},
        outputs={
            "depth": "9.5 * loss",
            "length": "extent",
            "margin": "2 * 9.5 * fu / 600.5 * (1 - loss) / (1 - loss / bulging) - p",
        },
        measurements=[
            *readings("depth", "t", {18: 1.9, 25: 2.9}, error=0.5),
            {"output": "length", "values": [150], "error": 15, "given": {"t": 25}},
        ],
        events=[{"output": "margin", "below": 0}],
    )


def excavation() -> Problem:
    """Return a braced cut in soft clay, in m and mm. Early stages foretell the wall's final deflection."""
    return formulas(
        inputs={
            "H": 16,
            "su": lognormal(0.3, 0.16),
            "Ei": lognormal(650, 0.25),
            "struts": distributed("gamma", mean=1, cov=0.3),
            "bias": distributed("normal", mean=1, std=0.12),
        },
        correlation={"kind": "copula", "pairs": [["su", "Ei", 0.6]]},
        define={"mobilised": "0.011 * H / su"},
        outputs={
            "deflection": "bias * 1900 * H / Ei * (1 + mobilised**3) / struts**0.3",
            "settlement": "bias * 1300 * H / Ei * (1 + 2 * mobilised**3) / struts**0.2",
        },
        measurements=[
            *readings("deflection", "H", {4: 14.5, 7: 22.8, 10: 36.9, 12: 44.1}, error=3),
            *readings("settlement", "H", {10: 25.5, 12: 35.2}, error=3),
        ],
        events=[{"output": "deflection", "above": 80}],
    )


def surviving_slope() -> Problem:
    """Return an infinite slope, in kPa and m, that stood when the water table was at 80 % of its depth."""
    return formulas(
        inputs={
            "c": lognormal(8, 0.35),
            "phi": distributed("normal", mean=31, std=3, truncate=[22, 40]),
            "z": distributed("uniform", lower=2, upper=4),
            "wet": distributed("triangular", lower=0, mode=0.3, upper=1),
            "bias": lognormal(1, 0.05),
        },
        correlation={"kind": "copula", "pairs": [["c", "phi", -0.4]]},
        define={"angle": "radians(26)", "effective": "(19 - 9.81 * wet) * z * cos(angle)**2"},
        outputs={"safety": "bias * (c + effective * tan(radians(phi))) / (19 * z * sin(angle) * cos(angle))"},
        measurements=[{"output": "safety", "above": 1, "given": {"wet": 0.8}}],
        events=[{"output": "safety", "below": 1}],
    )


def river_dike() -> Problem:
    """Return a river, in m and s, with six marks of unknown error from one flood and a gauging at low flow."""
    marks = [53.62, 53.95, 53.71, 53.48, 53.86, 53.77]
    return formulas(
        inputs={
            "Q": distributed("gumbel", mean=1335, std=715, truncate=[10, None]),
            "Ks": distributed("normal", mean=30, std=7.5, truncate=[10, None]),
            "bed": distributed("triangular", lower=49, mode=50, upper=51),
            "upstream": distributed("triangular", lower=54, mode=55, upper=56),
        },
        outputs={"level": "bed + (Q / (300 * Ks * sqrt((upstream - bed) / 5000)))**0.6"},
        measurements=[
            {"output": "level", "values": marks, "error": lognormal(0.2, 0.8), "given": {"Q": 2100}},
            {"output": "level", "values": [51.42], "error": 0.05, "given": {"Q": 300}},
        ],
        events=[{"output": "level", "above": 58}],
    )


def eccentric_storey() -> Problem:
    """Return a storey that sways and twists. Its frequencies show the size of its eccentricity, but not the sign."""
    return formulas(
        inputs={
            "sway": lognormal(2, 0.12),
            "ratio": lognormal(1.4, 0.08),
            "e": distributed("normal", mean=0.05, std=0.25),
            "Sa": lognormal(1.5, 0.5),
        },
        define={"half_trace": "(1 + ratio**2 + e**2) / 2", "root": "sqrt(half_trace**2 - ratio**2)"},
        outputs={
            "first": "sway * sqrt(half_trace - root)",
            "second": "sway * sqrt(half_trace + root)",
            "blocked": "sway",
            "edge": "Sa / (2 * pi * sway)**2 * (1 + e * (e + 1.5) / ratio**2)",
        },
        measurements=[
            {"output": "first", "values": [1.97], "error": 0.02},
            {"output": "second", "values": [3.01], "error": 0.03},
            {"output": "blocked", "values": [2.08], "error": 0.025},
        ],
        events=[{"output": "edge", "above": 0.055}],
    )


def pumping_test() -> Problem:
    """Return an aquifer, in m and days, whose transmissivity proves to be about three stds above its prior's mean."""
    return formulas(
        inputs={
            "t": 1,
            "T": lognormal(150, 0.5),
            "S": distributed("loguniform", lower=1e-5, upper=1e-3),
            "lowering": distributed("normal", mean=6, std=0.6),
            "reach": lognormal(500, 0.3),
        },
        define={"u": "20**2 * S / (4 * T * t)"},
        outputs={
            "drawdown": "1200 / (4 * pi * T) * (u - 0.5772 - log(u))",
            "inflow": "2 * pi * T * lowering / log(reach / 25)",
        },
        measurements=readings("drawdown", "t", {0.01: 0.79, 0.03: 0.94, 0.1: 1.18, 0.3: 1.34, 1: 1.56}, error=0.03),
        events=[{"output": "inflow", "above": 13e3}],
    )


def column_test() -> Problem:
    """Return a bridge column, in kN and mm, whose curve of force against sway is read to well beyond its yielding."""
    forces = {5: 61, 10: 113, 20: 203, 30: 238, 45: 262, 70: 270, 100: 291}
    return formulas(
        inputs={
            "d": 60,
            "k": lognormal(14, 0.25),
            "Fy": lognormal(230, 0.12),
            "hardening": distributed("uniform", lower=0, upper=0.1),
            "sharpness": distributed("uniform", lower=1, upper=8),
            "ductility": distributed("weibull", mean=7, cov=0.15),
            "Sa": lognormal(2, 0.45),
        },
        define={"yielding": "(1 + (k * d / Fy)**sharpness)**(1 / sharpness)"},
        outputs={"force": "k * d * (hardening + (1 - hardening) / yielding)", "damage": "130 * Sa / (Fy * ductility)"},
        measurements=readings("force", "d", forces, error=6),
        events=[{"output": "damage", "above": 1}],
    )


def two_span_field() -> Problem:
    """Return a girder over two spans with a random modulus. Eight sags and the rotations of both ends are read."""
    length = 30
    pier = 18
    cells = 150
    pressure = 60e3
    inertia = 0.04
    places = [3, 6, 9, 12, 15, 21, 24, 27]
    # Simulated from one realisation of the field, with the errors below.
    sags = [19.27e-3, 31.16e-3, 33.23e-3, 25.66e-3, 11.43e-3, -2.01e-3, 0.29e-3, 1.39e-3]
    rotations = [6.91e-3, 0.59e-3]

    def force_method(sample: Sample) -> dict[str, np.ndarray]:
        """Return the outputs by virtual work. Two Gauss points in each cell make that exact for the study's mesh."""
        step = length / cells
        centres = step * (np.arange(cells) + 0.5)
        modulus = sample.fields["E"].at(centres[:, None])
        flexibility = np.exp(-modulus.offset - sample.values["E"] @ modulus.modes.T) / inertia
        x = centres[:, None] + step / np.sqrt(12) * np.array([-1, 1])
        # The moments without the pier, from unit forces at the pier and the gauges, and from unit moments at the ends.
        from_forces = [np.minimum(x, at) * (length - np.maximum(x, at)) / length for at in [pier, *places]]
        unit_moments = np.array([*from_forces, 1 - x / length, x / length])
        from_load = flexibility @ (step * (unit_moments * pressure * x * (length - x) / 2).mean(axis=2)).T
        from_pier = flexibility @ (step * (unit_moments * unit_moments[0]).mean(axis=2)).T
        reaction = from_load[:, 0] / from_pier[:, 0]
        movements = from_load[:, 1:] - reaction[:, None] * from_pier[:, 1:]
        moment = pier * (length - pier) * (pressure / 2 - reaction / length)
        return dict(zip(gauges, movements.T, strict=True)) | {"moment": moment}

    gauges = {f"sag{at}": {"displacement": "-y", "at": at} for at in places}
    gauges["left"] = {"displacement": "-rotation", "at": 0}
    gauges["right"] = {"displacement": "rotation", "at": length}
    errors = [0.3e-3] * len(sags) + [0.1e-3] * len(rotations)
    return Problem(
        study(
            fields={"E": lognormal(34e9, 0.2) | {"kernel": "matern32", "length": 2.5, "terms": 100}},
            model={
                "kind": "beam",
                "length": length,
                "cells": cells,
                "E": "E",
                "I": inertia,
                "supports": [{"at": at, "fix": "y"} for at in (0, pier, length)],
                "loads": [{"pressure": pressure}],
                "outputs": gauges | {"moment": {"force": "moment", "at": pier}},
            },
            design={"size": 10, "gradients": True},
            surrogate={"method": "lar", "degree": 1},
            measurements=[
                {"output": name, "values": [value], "error": error}
                for name, value, error in zip(gauges, sags + rotations, errors, strict=True)
            ],
            events=[{"output": "moment", "below": -2.05e6}],
        ),
        model=force_method,
        field_points={"E": [[2.0], [8.0], [14.0], [18.0], [25.0]]},
    )


PROBLEMS = {
    problem.__name__: problem()
    for problem in (
        *(bored_pile, hanger, corroded_pipe, excavation, surviving_slope),
        *(river_dike, eccentric_storey, pumping_test, column_test, two_span_field),
    )
}
