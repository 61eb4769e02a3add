"""Eight studies with measurements, for `benchmarks/updating.py`. `PROBLEMS[name].study` is a whole study."""

from updating_reference import Problem  # isort: skip

import inspect
from typing import Any

import numpy as np

from stochfem.models.sample import Sample


def lognormal(mean: float, cov: float) -> dict[str, Any]:
    return {"distribution": "lognormal", "mean": float(mean), "cov": float(cov)}


def study(measurements: list[dict[str, Any]], events: list[dict[str, Any]], **keys: Any) -> dict[str, Any]:
    """Return a study with a design of ten runs. The prior's probabilities are not judged, so their sample is small."""
    reliability = [event | {"samples": 10_000} for event in events]
    return {"design": {"size": 10}, **keys, "reliability": reliability, "updating": {"measurements": measurements}}


def beam(error: Any, limit: float) -> Problem:
    """Return the simply supported beam of UQLab's example, with five readings of its sag."""
    return Problem(
        study(
            inputs={"b": 0.15, "h": 0.3, "L": 5, "p": 12e3, "E": lognormal(30e9, 0.15)},
            model={"kind": "formula", "outputs": {"sag": "5 * p * L**4 / (32 * E * b * h**3)"}},
            measurements=[
                {"output": "sag", "values": [12.84e-3, 13.12e-3, 12.13e-3, 12.19e-3, 12.67e-3], "error": error}
            ],
            events=[{"output": "sag", "above": limit}],
        )
    )


def two_storeys() -> Problem:
    """Return the shear frame of Beck and Au, whose two frequencies leave two modes in the posterior."""

    def from_logarithm(mean: float, std: float) -> dict[str, Any]:
        return lognormal(np.exp(mean + std**2 / 2), np.sqrt(np.expm1(std**2)))

    return Problem(
        study(
            inputs={"theta1": from_logarithm(0.51024, 0.49787), "theta2": from_logarithm(0.16958, 0.62667)},
            model={
                "kind": "formula",
                "define": {
                    "k1": "29.7e6 * theta1",
                    "k2": "29.7e6 * theta2",
                    "half_trace": "((k1 + k2) / 16531 + k2 / 16131) / 2",
                    "root": "sqrt(half_trace**2 - k1 * k2 / (16531 * 16131))",
                },
                "outputs": {
                    "first": "(half_trace - root) / (2 * pi * 3.13)**2",
                    "second": "(half_trace + root) / (2 * pi * 9.83)**2",
                    "drift": "100e3 / k1",
                },
            },
            measurements=[{"output": name, "values": [1], "error": 1 / 16} for name in ("first", "second")],
            events=[{"output": "drift", "above": 9e-3}],
        )
    )


def far_out() -> Problem:
    """Return a standard normal input that is read five stds from its mean."""
    return Problem(
        study(
            inputs={"a": {"distribution": "normal", "mean": 0, "std": 1}},
            model={"kind": "formula", "outputs": {"response": "a"}},
            measurements=[{"output": "response", "values": [5], "error": 0.2}],
            events=[{"output": "response", "above": 5.65}],
        )
    )


def resonance() -> Problem:
    """Return a mass on two springs under a harmonic force. Its amplitude fits either side of the resonance."""
    return Problem(
        study(
            inputs={
                "m": lognormal(1000, 0.08),
                "k1": lognormal(600e3, 0.12),
                "k2": lognormal(400e3, 0.12),
                "zeta": lognormal(0.05, 0.25),
                "F": lognormal(2000, 0.1),
                "omega": lognormal(30, 0.05),
            },
            model={
                "kind": "formula",
                "define": {"r": "omega * sqrt(m / (k1 + k2))"},
                "outputs": {
                    "amplitude": "F / (k1 + k2) / hypot(1 - r**2, 2 * zeta * r)",
                    "force": "k1 * F / (k1 + k2) / hypot(1 - r**2, 2 * zeta * r)",
                },
            },
            measurements=[{"output": "amplitude", "values": [0.012], "error": 0.0006}],
            events=[{"output": "force", "above": 11e3}],
        )
    )


def proof_load() -> Problem:
    """Return a timber beam whose sag was read under one load, and which then survived a larger one."""
    return Problem(
        study(
            inputs={
                "f": lognormal(35e6, 0.2),
                "E": lognormal(11e9, 0.13),
                "h": {"distribution": "normal", "mean": 0.3, "std": 0.009},
                "P": {"distribution": "gumbel", "mean": 22e3, "cov": 0.2},
            },
            correlation={"kind": "copula", "pairs": [["f", "E", 0.6]]},
            model={
                "kind": "formula",
                "outputs": {"sag": "P * 5**3 / (4 * E * 0.15 * h**3)", "margin": "f * 0.15 * h**2 / 6 - P * 5 / 4"},
            },
            measurements=[
                {"output": "sag", "values": [15.6e-3], "error": 0.5e-3, "given": {"P": 20e3}},
                {"output": "margin", "above": 0, "given": {"P": 52e3}},
            ],
            events=[{"output": "margin", "below": 0}],
        )
    )


def terzaghi(cv: Any, mv: Any, H: Any, q: Any) -> dict[str, np.ndarray]:
    """Return the settlement of a layer that drains at both faces: at six early times, and after ten years."""
    years = np.array([0.1, 0.25, 0.5, 1, 1.5, 2, 10])
    time_factor = np.multiply.outer(cv / (H / 2) ** 2, years)
    roots = np.pi * (np.arange(30) + 0.5)
    degree = 1 - sum(2 / root**2 * np.exp(-(root**2) * time_factor) for root in roots)
    settlement = np.asarray(mv * H * q)[..., None] * degree
    return {"early": settlement[..., :-1], "late": settlement[..., -1]}


def consolidation() -> Problem:
    """Return a clay layer whose early settlements, which are one vector output, foretell the late one."""

    def model(sample: Sample) -> dict[str, np.ndarray]:
        return terzaghi(**sample.values)

    return Problem(
        study(
            inputs={
                "cv": lognormal(3, 0.5),
                "mv": lognormal(5e-4, 0.3),
                "H": {"distribution": "normal", "mean": 8, "std": 0.5},
                "q": {"distribution": "normal", "mean": 80, "std": 6},
            },
            model={"kind": "python", "function": "clay.py:terzaghi", "outputs": ["early", "late"], "vectorized": True},
            measurements=[{"output": "early", "values": [0.066, 0.087, 0.139, 0.184, 0.237, 0.259], "error": 0.008}],
            events=[{"output": "late", "above": 0.535}],
        ),
        model=model,
        files={"clay.py": f"from typing import Any\n\nimport numpy as np\n\n\n{inspect.getsource(terzaghi)}"},
    )


def beam_field() -> Problem:
    """Return a propped cantilever with a random modulus. Ten sags are read, and the moment at the clamp is not."""
    length = 10
    cells = 200
    pressure = 20e3
    inertia = 2e-3
    places = np.arange(10) + 0.5
    # Simulated from one realisation of the field, with errors of 3 %.
    sags = [2.29e-3, 6.64e-3, 9.9e-3, 12.5e-3, 13.07e-3, 12.95e-3, 10.67e-3, 7.29e-3, 3.19e-3, 0.42e-3]

    def force_method(sample: Sample) -> dict[str, np.ndarray]:
        """Return the outputs by virtual work. Two Gauss points in each cell make that exact for the study's mesh."""
        step = length / cells
        centres = step * (np.arange(cells) + 0.5)
        modulus = sample.fields["E"].at(centres[:, None])
        flexibility = np.exp(-modulus.offset - sample.values["E"] @ modulus.modes.T) / inertia
        x = centres[:, None] + step / np.sqrt(12) * np.array([-1, 1])
        # The moments in the cantilever from a unit upward force at the prop, and at each place of a reading.
        unit_moments = np.maximum(x - np.r_[0, places][:, None, None], 0)
        rise_from_prop = flexibility @ (step * (unit_moments * x).mean(axis=2)).T
        sag_from_load = flexibility @ (step * (unit_moments * pressure * x**2 / 2).mean(axis=2)).T
        reaction = sag_from_load[:, 0] / rise_from_prop[:, 0]
        sag = sag_from_load[:, 1:] - reaction[:, None] * rise_from_prop[:, 1:]
        outputs = {f"sag{number}": column for number, column in enumerate(sag.T, 1)}
        return outputs | {"moment": reaction * length - pressure * length**2 / 2}

    outputs = {f"sag{number}": {"displacement": "-y", "at": float(at)} for number, at in enumerate(places, 1)}
    return Problem(
        study(
            fields={"E": lognormal(30e9, 0.3) | {"kernel": "exponential", "length": 2, "terms": 100}},
            model={
                "kind": "beam",
                "length": length,
                "cells": cells,
                "E": "E",
                "I": inertia,
                "supports": [{"at": 0, "fix": "y"}, {"at": length, "fix": ["y", "rotation"]}],
                "loads": [{"pressure": pressure}],
                "outputs": outputs | {"moment": {"force": "moment", "at": length}},
            },
            design={"size": 10, "gradients": True},
            # The prior's surrogate is not judged, and a search for it would take most of the time.
            surrogate={"method": "lar", "degree": 1},
            measurements=[
                {"output": name, "values": [sag], "error_cov": 0.03} for name, sag in zip(outputs, sags, strict=True)
            ],
            events=[{"output": "moment", "below": -258e3}],
        ),
        model=force_method,
        field_points={"E": [[1.0], [3.0], [5.0], [7.5], [9.5]]},
    )


PROBLEMS = {
    "beam": beam(1e-3, 14.2e-3),
    # A variance that is uniform from zero makes the std triangular.
    "beam_error": beam({"distribution": "triangular", "lower": 0, "mode": 0.01259, "upper": 0.01259}, 15e-3),
    "two_storeys": two_storeys(),
    "far_out": far_out(),
    "resonance": resonance(),
    "proof_load": proof_load(),
    "consolidation": consolidation(),
    "beam_field": beam_field(),
}
