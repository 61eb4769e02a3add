title: Settlement of a foundation on two elastic layers
description: Sudret (2015), section 5.2. Half of the soil is modelled, on a smooth base.
inputs:
  E1: {distribution: lognormal, mean: 50e6, cov: 0.2, unit: Pa}
  E2: {distribution: lognormal, mean: 100e6, cov: 0.2, unit: Pa}
  nu1: {distribution: uniform, mean: 0.3, cov: 0.15}
  nu2: {distribution: uniform, mean: 0.3, cov: 0.15}
  P1: {distribution: gamma, mean: 0.2e6, cov: 0.2, unit: Pa}
  P2: {distribution: weibull, mean: 0.4e6, cov: 0.2, unit: Pa}
model:
  kind: plane
  mesh:
    x: {breaks: [0, 5, 15, 60], cells: [8, 8, 9]}
    y: {breaks: [-30, -8, 0], cells: [10, 10]}
  materials:
    - {E: E1, nu: nu1, bottom: -8}
    - {E: E2, nu: nu2}
  supports:
    - {at: left, fix: x}
    - {at: right, fix: x}
    - {at: bottom, fix: y}
  loads:
    - {pressure: P1, at: {group: top, x: [0, 5]}}
    - {pressure: P2, at: {group: top, x: [0, 2.5]}}
  outputs:
    settlement: {displacement: -y, at: [0, 0]}
units: {settlement: m}
design: {method: sobol, size: 500}
surrogate: {method: lar}
validation: {size: 1000}
reliability:
  - &sampled {output: settlement, above: &limits [0.12, 0.15, 0.20, 0.21], samples: 1e7}
  - {output: settlement, above: *limits, methods: [form, sorm], using: model}
variants:
  reference:
    reliability: [{output: settlement, above: *limits, methods: importance, using: model, samples: 5000}]
  runs_100: {design: {size: 100}, reliability: [*sampled]}
  runs_200: {design: {size: 200}, reliability: [*sampled]}
  runs_1000: {design: {size: 1000}, reliability: [*sampled]}
compare:
  beta: {plot: beta, series: {importance sampling: reference, 100 runs: runs_100, 200 runs: runs_200, 1000 runs: runs_1000}}
  convergence: {plot: error, series: {LAR: [runs_100, runs_200, base, runs_1000]}}
