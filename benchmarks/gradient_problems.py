"""Four studies with many variables, for `benchmarks/gradients.py`."""

STUDIES = {
    "rough footing": """
fields:
  E: {distribution: lognormal, mean: 20, cov: 0.4, kernel: exponential, length: [8, 2], terms: 120,
      method: eole, grid: [30, 20]}
inputs:
  q: {distribution: gumbel, mean: 0.15, cov: 0.1}
model:
  kind: plane
  mesh: {x: {breaks: [-10, 10], cells: 20}, y: {breaks: [-10, 0], cells: 12}}
  materials: [{E: E, nu: 0.3}]
  supports: [{at: left, fix: x}, {at: right, fix: x}, {at: bottom, fix: [x, y]}]
  loads: [{pressure: q, at: {group: top, x: [-2, 2]}}]
  outputs: {y: {displacement: -y, mean: {group: top, x: [-2, 2]}}}
""",
    "seepage": """
fields:
  K: {distribution: lognormal, mean: 1e-5, cov: 0.8, kernel: matern32, length: [10, 3], terms: 60,
      method: eole, grid: [24, 16]}
inputs:
  H: {distribution: uniform, lower: 4, upper: 6}
  a: {distribution: beta, mean: 0.4, std: 0.1, lower: 0.1, upper: 1}
model:
  kind: flow
  mesh: {x: {breaks: [-20, 20], cells: 32}, y: {breaks: [-10, 0], cells: 10}}
  materials: [{K: K, anisotropy: a}]
  boundaries: [{head: H, at: {group: top, x: [-20, -5]}}, {head: 0, at: {group: top, x: [5, 20]}}]
  outputs: {y: {value: discharge, at: {group: top, x: [5, 20]}}}
""",
    "tilt": """
fields:
  E: {distribution: lognormal, mean: 15, cov: 0.3, kernel: matern52, length: [5, 2], terms: 50,
      method: eole, grid: [24, 14]}
inputs:
  p: {distribution: weibull, mean: 0.1, cov: 0.2}
  q: {distribution: gamma, mean: 0.1, cov: 0.2}
  nu: {distribution: uniform, lower: 0.2, upper: 0.4}
correlation: {kind: spearman, pairs: [[p, q, 0.6]]}
model:
  kind: plane
  mesh: {x: {breaks: [-10, 10], cells: 20}, y: {breaks: [-8, 0], cells: 8}}
  materials: [{E: E, nu: nu}]
  supports: [{at: left, fix: x}, {at: right, fix: x}, {at: bottom, fix: [x, y]}]
  loads: [{pressure: p, at: {group: top, x: [-4, -2]}}, {pressure: q, at: {group: top, x: [2, 4]}}]
  outputs: {y: {displacement: x, at: [0, 0]}}
""",
    "continuous beam": """
fields:
  E: {distribution: lognormal, mean: 30, cov: 0.25, kernel: exponential, length: 3, terms: 50}
  w: {distribution: normal, mean: 10, std: 3, kernel: matern32, length: 2, terms: 30}
inputs:
  P: {distribution: gumbel, mean: 20, cov: 0.25}
model:
  kind: beam
  length: 12
  E: E
  I: 1
  supports: [{at: 0, fix: y}, {at: 7, fix: y}, {at: 12, fix: y}]
  loads: [{pressure: w}, {force: -P, at: 3}]
  outputs: {y: {force: moment, at: 7}}
""",
}
