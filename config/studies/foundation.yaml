title: Settlement of a foundation on soil with a random modulus field
description: >-
  Sudret (2015), section 5.3, and Blatman and Sudret (2011), section 6.4. The papers give no pressure; no Sobol' index
  depends on it.
inputs:
  P: {value: 0.2e6, unit: Pa}
fields:
  E: {distribution: lognormal, mean: 50e6, cov: 0.3, kernel: gaussian, length: 15, terms: 38, unit: Pa}
model:
  kind: plane
  mesh:
    x: {breaks: [-60, -20, 20, 60], cells: [8, 16, 8]}
    y: {breaks: [-30, -10, 0], cells: [6, 8]}
  materials:
    - {E: E, nu: 0.3}
  supports:
    - {at: left, fix: x}
    - {at: right, fix: x}
    - {at: bottom, fix: [x, y]}
  loads:
    - {pressure: P, at: {group: top, x: [-10, 10]}}
  outputs:
    settlement: {displacement: -y, mean: {group: top, x: [-10, 10]}}
units: {settlement: m}
design: {method: sobol, size: 200}
surrogate: {method: lar}
validation: {size: 1000}
variants:
  gradients: {design: {size: 25, gradients: true}, surrogate: {method: auto}}
