"""Every built-in model's gradients against central differences."""

import numpy as np
import pytest
from helpers import study_of

from stochfem.core.derivatives import formula_adjoints
from stochfem.core.formula import FUNCTIONS, Formula
from stochfem.study.built import BuiltProblem

UNCERTAIN = """
inputs:
  a: {distribution: lognormal, mean: 1, cov: 0.2}
  b: {distribution: gumbel, mean: 2, cov: 0.1}
  c: {distribution: uniform, lower: 0.1, upper: 0.4}
  d: {distribution: normal, mean: -0.9, std: 0.1}
fields:
  F: {distribution: lognormal, mean: 3, cov: 0.3, kernel: gaussian, length: 2, terms: 3, domain: DOMAIN}
  G: {distribution: normal, mean: -0.45, std: 0.1, kernel: exponential, length: 2, terms: 2, domain: [0, 4]}
"""
MESH = "{x: {breaks: [0, 4], cells: 4}, y: {breaks: [-2, 0], cells: 3}, elements: ELEMENTS}"
PLANE = f"""
  kind: plane
  analysis: ANALYSIS
  mesh: {MESH}
  materials: MATERIALS
  supports: [{{at: bottom, fix: [x, y]}}]
  loads: [{{pressure: a*F, at: top}}, {{traction: [c, b*y], at: right}}, {{force: [d, -a], at: [1.5, -0.3]}}]
  outputs:
    u: {{displacement: -y, mean: top, scale: 3}}
    s: {{stress: mises, at: [2, -0.5]}}
    t: {{stress: zz, at: [0, -1]}}
    v: {{displacement: x, along: top}}
    w: {{displacement: y, largest: top, scale: -1}}
    m: {{stress: mises, largest: mesh}}
"""
SOLID = """
  kind: solid
  mesh:
    {x: {breaks: [0, 4], cells: 4}, y: {breaks: [-2, 0], cells: 2}, z: {breaks: [-2, 0], cells: 3}, elements: ELEMENTS}
  materials: MATERIALS
  supports: [{at: bottom, fix: [x, y, z]}]
  loads: [{pressure: a*F, at: {group: top, x: [0.3, 2.6]}}, {traction: [c, b*y, a], at: right},
    {force: [d, -a, c], at: [1.5, -0.3, -0.2]}]
  outputs:
    u: {displacement: -z, mean: top, scale: 3}
    tilt: {tilt: y, mean: top}
    s: {stress: mises, at: [2, -0.5, -0.5]}
    t: {stress: yz, at: [0, -1, -1]}
    n: {stress: zz, at: [1.2, -1, -0.4]}
    m: {stress: mises, largest: mesh}
"""
ELASTIC = [
    "[{E: F, nu: 0.3}]",
    "[{E: F*a, nu: c, weight: b}]",
    "[{E: F, nu: 0.3, bottom: G}, {E: b, nu: 0.3}]",
    "[{E: F, nu: c, weight: a, bottom: G}, {E: b, nu: 0.2, bottom: d},"
    " {E: 5, nu: 0, weight: F}, {E: a, nu: c, region: {x: [3, 4]}}]",
]
FLOW = f"""
  kind: flow
  analysis: ANALYSIS
  mesh: {MESH}
  materials: MATERIALS
  boundaries: [{{inflow: c*F, at: top}}, {{head: 10 + a*y, at: right}},
    {{head: b + 9, at: {{y: -2, x: [0, 1]}}}}, {{head: 9 + c, at: [2, -2]}}]
  outputs:
    h: {{value: head, at: [1.3, -0.7]}}
    out: {{value: discharge, at: {{x: 4, y: [-1, 0]}}}}
    rain: {{value: discharge, at: top}}
    across: {{value: discharge, at: {{x: 3}}}}
    part: {{value: discharge, at: {{x: 3, y: [-1, 0]}}}}
    life: {{value: lifetime, mean: {{x: [0, 2], y: [-2, 0]}}}}
"""
POROUS = [
    "[{K: F, porosity: 0.3, dispersivity: 0.5}]",
    "[{K: F, anisotropy: c, angle: 20*b, porosity: c, dispersivity: a, transverse: c, diffusion: a/9, bottom: G},"
    " {K: a/9, angle: 9*d, anisotropy: 0.5, porosity: 0.1, dispersivity: b, bottom: d},"
    " {K: b, porosity: c/2, diffusion: 1}]",
]
OTHERS = [
    """
  kind: beam
  length: 4
  cells: 8
  E: F
  I: a + x/9
  supports: [{at: 0, fix: [y, rotation]}, {at: 3, fix: y}]
  loads: [{pressure: b - G}, {force: d, at: 2}, {moment: c, at: 2}, {force: a, at: 0}]
  outputs:
    w: {displacement: -y, at: 1.3, scale: 2}
    m: {force: moment, at: 2}
    v: {force: shear, at: 2}
    m0: {force: moment, at: 0}
    v0: {force: shear, at: 0}
""",
    """
  kind: frame
  nodes: {p: [0, 0], q: [2, 0], r: [4, 0]}
  sections: {s: {theory: timoshenko, E: F, A: a, I: b, nu: c, members: [[p, q, r]]}}
  supports: [{at: p, fix: [x, y, rotation]}, {at: r, fix: y}]
  loads: [{pressure: G, at: [p, q]}, {force: [1, d], at: q}]
  outputs: {w: {displacement: y, at: q}, m: {force: moment, at: [p, q]}}
""",
    """
  kind: formula
  define: {e: a**c * F(b)}
  outputs: {p: "e/b - where(d < 0, G(1)**2, sqrt(d))", q: "p*max(e, 0.1)"}
""",
]
MODELS = [
    text.replace("MATERIALS", materials).replace("ANALYSIS", analysis).replace("ELEMENTS", elements)
    for text, listed, analyses in (
        (PLANE, ELASTIC, ("strain", "stress", "axisymmetric")),
        (SOLID, [*ELASTIC[:2], "[{E: F, nu: 0.45 + c/10}]"], ("", "")),
        (FLOW, POROUS, ("plane", "axisymmetric")),
    )
    for materials in listed
    for analysis, elements in zip(analyses, ("linear", "quadratic", "linear"), strict=False)
] + OTHERS


@pytest.mark.parametrize("number", range(len(MODELS)))
def test_a_models_gradients_are_its_differences(number):
    domain = "[0, 4]" if MODELS[number] in OTHERS else "[[0, 4], [-2, 0]]"
    problem = BuiltProblem(study_of(UNCERTAIN.replace("DOMAIN", domain) + "model:" + MODELS[number]))
    x = problem.joint.physical(np.random.default_rng(number).standard_normal((1, problem.joint.size)))

    def sample(point):
        return problem.sample(point if problem.spec.model.traits.is_vectorised else point[0])

    outputs, gradients = problem.solve_with_gradients(sample(x))
    ends = [[problem.model.solve(sample(x + side * step)) for side in (1, -1)] for step in 1e-5 * np.eye(x.size)]
    for name, value in problem.model.solve(sample(x)).items():
        assert np.array_equal(outputs[name], value)
        if np.size(value) > 1:
            assert np.isnan(gradients[name]).all()
            continue
        differences = np.ravel([(ahead[name] - behind[name]) / 2e-5 for ahead, behind in ends])
        assert gradients[name] == pytest.approx(differences, abs=2e-6 * np.abs(differences).max() + 1e-9), name


@pytest.mark.parametrize("name", [*FUNCTIONS, "%", "**", "/"])
def test_every_function_of_a_formula_has_its_derivative(name):
    values = {"a": np.array([1.3 if name == "arccosh" else 0.7]), "b": np.array([0.3]), "c": np.array([0.9])}
    text = f"{name}({', '.join('abc'[: FUNCTIONS[name][1]])})" if name in FUNCTIONS else f"-a {name} b"
    formula = Formula.parse(text)
    derivatives = formula_adjoints(formula, values, np.ones(1))
    for key, value in values.items():
        difference = (formula(values | {key: value + 1e-6}) - formula(values | {key: value - 1e-6})) / 2e-6
        assert derivatives.get(key, 0) == pytest.approx(difference, abs=1e-7)
