# An embankment that is built in two stages. The readings are simulated from one realisation of the clay.
title: An embankment's settlement, updated by monitoring

inputs:
  H: {value: 6, unit: m}                  # the final height
  gamma: {distribution: normal, mean: 19e3, cov: 0.03, unit: N/m3}
  traffic: {distribution: gumbel, mean: 15e3, cov: 0.25, unit: Pa}

fields:
  E: {distribution: lognormal, mean: 6e6, cov: 0.3, kernel: gaussian, length: [16, 8], terms: 24, unit: Pa}

model:
  kind: plane
  mesh:
    x: {breaks: [-30, -17, -11, -5, 5, 11, 17, 30], cells: [3, 3, 3, 4, 3, 3, 3]}
    y: {breaks: [-10, 0], cells: 4}
    elements: quadratic
  materials: [{E: E, nu: 0.3}]
  supports: [{at: bottom, fix: [x, y]}, {at: left, fix: x}, {at: right, fix: x}]
  loads:
    # The fill's sides slope at 1 in 2, from toes at x = -17 and 17.
    - {pressure: "gamma * min(H, (17 - abs(x)) / 2)", at: {group: top, x: [-17, 17]}}
    - {pressure: traffic, at: {group: top, x: [-5, 5]}}
  outputs:
    plate1: {displacement: -y, at: [-11, 0]}
    plate2: {displacement: -y, at: [-5, 0]}
    plate3: {displacement: -y, at: [0, 0]}
    plate4: {displacement: -y, at: [5, 0]}
    plate5: {displacement: -y, at: [11, 0]}
    settlement: {displacement: -y, mean: {group: top, x: [-5, 5]}}
units: {plate1: m, plate2: m, plate3: m, plate4: m, plate5: m, settlement: m}

design: {size: 30, gradients: true}
surrogate: {method: bayes, degree: 2, logarithm: true}    # quicker than the automatic choice
reliability: [{output: settlement, above: 0.225}]

updating:
  measurements:
    - {output: plate1, values: [0.060], error: 0.004, given: {H: 3, traffic: 0}}
    - {output: plate2, values: [0.070], error: 0.004, given: {H: 3, traffic: 0}}
    - {output: plate3, values: [0.095], error: 0.004, given: {H: 3, traffic: 0}}
    - {output: plate4, values: [0.120], error: 0.004, given: {H: 3, traffic: 0}}
    - {output: plate5, values: [0.136], error: 0.004, given: {H: 3, traffic: 0}}
