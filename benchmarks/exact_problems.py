"""Studies whose exact solution, with the whole field, is known. Each has one output, y.

`exact` takes standard normal scores of shape (points, variables). The closed forms are those of Timoshenko and Goodier
(beams, the thick cylinder), Pavlovsky (the dam and the sheet pile) and Thiem (the well).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ellipk, ndtr

from stochfem.core.arrays import Array

Study = dict[str, Any]


@dataclass(frozen=True)
class Exact:
    study: Study
    variables: int
    exact: Callable[[Array], Array]
    files: dict[str, str] = field(default_factory=dict)


def lognormal(cov: float) -> Study:
    return {"distribution": "lognormal", "mean": 1, "cov": cov}


def of_scores(u: Array, cov: float) -> Array:
    variance = np.log1p(cov**2)
    return np.asarray(np.exp(np.sqrt(variance) * u - variance / 2))


def _grid(x: list[float], nx: list[int], y: list[float], ny: list[int], **keys: object) -> Study:
    return {"x": {"breaks": x, "cells": nx}, "y": {"breaks": y, "cells": ny}, **keys}


def elastic(model: Study, poisson: tuple[float, float], exact: Callable[[Array], Array], **files: str) -> Exact:
    """`exact` is the output for each Poisson's ratio, at E = p = 1."""
    low, high = poisson
    inputs = {
        "E": lognormal(0.2),
        "p": lognormal(0.15),
        "nu": {"distribution": "uniform", "lower": low, "upper": high},
    }
    study = {"inputs": inputs, "model": {"kind": "plane", "materials": [{"E": "E", "nu": "nu"}], **model}}
    power = 0 if "stress" in model["outputs"]["y"] else 1

    def outputs(u: Array) -> Array:
        return exact(low + (high - low) * ndtr(u[:, 2])) * of_scores(u[:, 1], 0.15) / of_scores(u[:, 0], 0.2) ** power

    return Exact(study, 3, outputs, {f"{name}.inp": text for name, text in files.items()})


def pure_bending(along: int, across: int) -> Exact:
    model = {
        "analysis": "stress",
        "mesh": _grid([0, 10], [along], [-0.5, 0.5], [across]),
        "supports": [{"at": "left", "fix": "x"}, {"at": [0, 0], "fix": "y"}],
        "loads": [{"traction": ["p*y", 0], "at": "right"}],
        "outputs": {"y": {"displacement": "-y", "at": [10, 0]}},
    }
    return elastic(model, (0.1, 0.4), lambda nu: 50 + 0 * nu)


def deep_beam(along: int, across: int, **keys: object) -> Exact:
    """Half of a beam of span 8 and depth 2 under a uniform load, with the exact tractions on its end."""
    model = {
        "analysis": "stress",
        "mesh": _grid([0, 4], [along], [-1, 1], [across], **keys),
        "supports": [{"at": "left", "fix": "x"}, {"at": [0, 0], "fix": "y"}],
        "loads": [
            {"pressure": "p", "at": "top"},
            {"traction": ["-p*(y**3/2 - 0.3*y)", "3*p*(1 - y**2)"], "at": "right"},
        ],
        "outputs": {"y": {"displacement": "y", "at": [4, 0]}},
    }
    return elastic(model, (0.1, 0.4), lambda nu: 80 * (1 + 0.15 * (0.8 + nu / 2)))


def _quarter_ring(around: int, across: int, triangles: bool) -> str:
    numbers = 1 + np.arange((across + 1) * (around + 1)).reshape(across + 1, -1)
    nodes = [
        f"{numbers[i, j]}, {radius * np.cos(angle):.12f}, {radius * np.sin(angle):.12f}"
        for i, radius in enumerate(np.linspace(1, 3, across + 1))
        for j, angle in enumerate(np.linspace(0, np.pi / 2, around + 1))
    ]
    cells = np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], axis=-1).reshape(-1, 4)
    cells = np.concatenate([cells[:, :3], cells[:, [0, 2, 3]]]) if triangles else cells
    rows = [", ".join(map(str, [i + 1, *cell])) for i, cell in enumerate(cells)]
    bore = ["*NSET, NSET=bore, GENERATE", f"1, {around + 1}"]
    return "\n".join(["*NODE", *nodes, f"*ELEMENT, TYPE=CPE{cells.shape[1]}", *rows, *bore, ""])


def bore(nu: Array) -> Array:
    return (1 + nu) * (10 - 2 * nu) / 8


def cylinder(
    around: int, across: int, poisson: tuple[float, float], triangles: bool = False, stress: bool = False
) -> Exact:
    name = f"ring_{around}_{across}_{triangles}"
    model = {
        "mesh": f"{name}.inp",
        "supports": [{"at": {"x": 0}, "fix": "x"}, {"at": {"y": 0}, "fix": "y"}],
        "loads": [{"pressure": "p", "at": "bore"}],
        "outputs": {"y": {**({"stress": "yy"} if stress else {"displacement": "x"}), "at": [1, 0]}},
    }
    return elastic(
        model,
        poisson,
        (lambda nu: 1.25 + 0 * nu) if stress else bore,
        **{name: _quarter_ring(around, across, triangles)},
    )


def revolved_cylinder(cells: int, poisson: tuple[float, float]) -> Exact:
    model = {
        "analysis": "axisymmetric",
        "mesh": _grid([1, 3], [cells], [0, 0.5], [1]),
        "supports": [{"at": "top", "fix": "y"}, {"at": "bottom", "fix": "y"}],
        "loads": [{"pressure": "p", "at": "left"}],
        "outputs": {"y": {"displacement": "x", "at": [1, 0]}},
    }
    return elastic(model, poisson, bore)


def _seepage(mesh: Study, inlet: object, outlet: object, shape: Callable[[Array], Array], **keys: object) -> Exact:
    """`shape` is the discharge at K = 1, for each root of the anisotropy."""
    model = {
        "kind": "flow",
        "mesh": mesh,
        "materials": [{"K": "K", "anisotropy": "a"}],
        "boundaries": [{"head": 1, "at": inlet}, {"head": 0, "at": outlet}],
        "outputs": {"y": {"value": "discharge", "at": outlet}},
    }
    study = {"inputs": {"K": lognormal(0.3), "a": lognormal(0.4)}, "model": model | keys}
    return Exact(study, 2, lambda u: of_scores(u[:, 0], 0.3) * shape(np.sqrt(of_scores(u[:, 1], 0.4))))


def dam(cells: int) -> Exact:
    def shape(root: Array) -> Array:
        m = np.tanh(np.pi * root / 4) ** 2
        return np.asarray(root * ellipk(1 - m) / (2 * ellipk(m)))

    mesh = _grid([-5.5, -0.5, 0.5, 5.5], [5 * cells, cells, 5 * cells], [-1, 0], [cells])
    return _seepage(mesh, {"group": "top", "x": [-5.5, -0.5]}, {"group": "top", "x": [0.5, 5.5]}, shape)


def sheet_pile(cells: int) -> Exact:
    """One side of a pile that reaches a quarter of the way down."""
    m = np.sin(np.pi / 8) ** 2
    mesh = _grid([0, 6], [6 * cells], [-1, 0], [cells])
    return _seepage(mesh, {"group": "left", "y": [-1, -0.25]}, "top", lambda root: root * ellipk(1 - m) / ellipk(m))


def well(cells: int) -> Exact:
    mesh = _grid([1, 20], [cells], [0, 2], [1])
    return _seepage(mesh, "right", "left", lambda root: 4 * np.pi / np.log(20) + 0 * root, analysis="axisymmetric")


def tapered_beam(cells: int) -> Exact:
    """I = 1 + t (1 - x), so the tip moves by the integral of s^2 / (1 + t s)."""
    inputs = {"E": lognormal(0.2), "t": {"distribution": "uniform", "lower": 2, "upper": 9}}

    def outputs(u: Array) -> Array:
        t = 2 + 7 * ndtr(u[:, 1])
        return np.asarray((t**2 / 2 - t + np.log1p(t)) / t**3 / of_scores(u[:, 0], 0.2))

    return Exact({"inputs": inputs, "model": _cantilever(cells, "1 + t*(1 - x)")}, 2, outputs)


def _cantilever(cells: int, second_moment: object) -> Study:
    return {
        **{"kind": "beam", "length": 1, "cells": cells, "E": "E", "I": second_moment},
        "supports": [{"at": 0, "fix": ["y", "rotation"]}],
        "loads": [{"force": -1, "at": 1}],
        "outputs": {"y": {"displacement": "-y", "at": 1}},
    }


_SLICES = (np.arange(256) + 0.5) / 256
_KERNELS = {"exponential": lambda r: np.exp(-r), "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)}


def _on_a_line(model: Study, of_values: Callable[[Array], Array], cov: float, **keys: Any) -> Exact:
    """The reference draws the field in 256 slices from its full covariance."""
    values, vectors = np.linalg.eigh(_KERNELS[keys["kernel"]](np.abs(_SLICES[:, None] - _SLICES) / keys["length"]))
    root = (vectors * np.sqrt(values.clip(0)))[:, ::-1]
    study = {"fields": {"E": lognormal(cov) | keys}, "model": model}
    return Exact(study, len(_SLICES), lambda u: of_values(of_scores(u @ root.T, cov)))


def rough_beam(cells: int, terms: int) -> Exact:
    keys = {"kernel": "exponential", "length": 0.1, "terms": terms}
    return _on_a_line(_cantilever(cells, 1), lambda young: ((1 - _SLICES) ** 2 / young).mean(axis=1), 0.4, **keys)


def rough_column(cells: int, terms: int, kernel: str) -> Exact:
    model = {
        "kind": "plane",
        "mesh": _grid([0, 0.2], [1], [0, 1], [cells]),
        "materials": [{"E": "E", "nu": 0}],
        "supports": [{"at": "bottom", "fix": "y"}, {"at": "left", "fix": "x"}, {"at": "right", "fix": "x"}],
        "loads": [{"pressure": 1, "at": "top"}],
        "outputs": {"y": {"displacement": "-y", "mean": "top"}},
    }
    keys = {"kernel": kernel, "length": 0.15, "terms": terms, "axes": "y"}
    return _on_a_line(model, lambda young: (1 / young).mean(axis=1), 0.5, **keys)


def rough_strata(cells: int, terms: int) -> Exact:
    model = {
        "kind": "flow",
        "mesh": _grid([0, 1], [cells], [0, 1], [1]),
        "materials": [{"K": "E"}],
        "boundaries": [{"head": 1, "at": "left"}, {"head": 0, "at": "right"}],
        "outputs": {"y": {"value": "discharge", "at": "right"}},
    }
    keys = {"kernel": "exponential", "length": 0.25, "terms": terms, "axes": "x"}
    return _on_a_line(model, lambda k: 1 / (1 / k).mean(axis=1), 1.0, **keys)


def two_footings(terms: int) -> Exact:
    """The ratio of a plane field's values at two points."""
    keys = {
        "kernel": "exponential",
        "length": [2, 1],
        "terms": terms,
        "domain": [[0, 4], [0, 2]],
        "method": "eole",
        "grid": [20, 12],
    }
    study = {"fields": {"E": lognormal(0.2) | keys}, "model": {"kind": "formula", "outputs": {"y": "E(1, 1)/E(3, 1)"}}}
    return Exact(study, 1, lambda u: np.exp(np.sqrt(2 * np.log1p(0.04) * (1 - np.exp(-1))) * u[:, 0]))


PROBLEMS = {
    "bending_coarse": pure_bending(10, 2),
    "bending_fine": pure_bending(60, 8),
    "deep_beam_coarse": deep_beam(6, 4),
    "deep_beam_fine": deep_beam(24, 12),
    "deep_beam_quadratic": deep_beam(2, 2, elements="quadratic"),
    "tapered_beam": tapered_beam(3),
    "cylinder": cylinder(6, 4, (0.2, 0.35)),
    "cylinder_stress": cylinder(8, 8, (0.2, 0.35), stress=True),
    "cylinder_undrained": cylinder(8, 6, (0.495, 0.499)),
    "cylinder_undrained_triangles": cylinder(8, 6, (0.48, 0.495), triangles=True),
    "revolved_undrained": revolved_cylinder(6, (0.499, 0.4999)),
    "dam_coarse": dam(4),
    "dam_fine": dam(16),
    "sheet_pile": sheet_pile(8),
    "well": well(10),
    "rough_beam_3": rough_beam(50, 3),
    "rough_beam_12": rough_beam(20, 12),
    "rough_column": rough_column(8, 3, "exponential"),
    "smoother_column": rough_column(30, 4, "matern32"),
    "rough_strata": rough_strata(10, 4),
    "two_footings": two_footings(6),
}
