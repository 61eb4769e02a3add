title: Settlement of a footing on two layers with an uncertain interface
description: Schobi and Sudret (2015), section 4. Three boreholes give the level of the interface.
inputs:
  Eu: {distribution: lognormal, mean: 5e6, cov: 0.1, unit: Pa}
  El: {distribution: lognormal, mean: 20e6, cov: 0.1, unit: Pa}
  q: {distribution: gumbel, mean: 100e3, cov: 0.2, unit: Pa}
fields:
  I:
    distribution: normal
    mean: -1
    std: 0.3
    kernel: exponential
    length: 5
    method: eole
    terms: 30
    observations: {file: ../data/interface_boreholes.csv}
    unit: m
model:
  kind: plane
  # Quadratic cells, graded towards the footing's edges, where the stress is singular.
  mesh:
    x: {breaks: [-20, -4, -1, 0, 1, 4, 20], cells: [8, 7, 4, 4, 7, 8], grading: [0.5, 0.04, 8, 0.125, 25, 2]}
    y: {breaks: [-5, -2, -0.4, 0], cells: [3, 12, 4], grading: [0.3, 1, 0.2]}
    blocks:
      footing: {x: [-1, 1], height: 0.5, cells: 1}
    elements: quadratic
  materials:
    - {E: Eu, nu: 0.3, bottom: I}
    - {E: El, nu: 0.3}
    - {E: 25e9, nu: 0.4, region: footing}
  supports:
    - {at: left, fix: x}
    - {at: right, fix: x}
    - {at: bottom, fix: [x, y]}
  loads:
    - {pressure: q, at: footing.top}
  outputs:
    settlement: {displacement: -y, at: [0, 0]}
units: {settlement: m}
design: {method: lhs, size: 300}
surrogate: {method: lar}
validation: {size: 300}
variants:
  unconditional:
    fields: {I: {observations: null}}
  inferred_load:
    description: >-
      Our inference, not the paper's data: its standard deviations follow from a load with a coefficient of variation
      of 13 %, where its Table 1 prints 20 %.
    inputs: {q: {cov: 0.13}}
  inferred_load_unconditional:
    description: "Our inference, not the paper's data: a load with a coefficient of variation of 13 %, and no boreholes."
    inputs: {q: {cov: 0.13}}
    fields: {I: {observations: null}}
compare:
  density: {plot: density, series: &printed {with the boreholes: base, without them: unconditional}}
  indices: {plot: indices, series: *printed}
  inferred_density:
    plot: density
    series: {"with the boreholes, inferred load": inferred_load, "without them, inferred load": inferred_load_unconditional}
