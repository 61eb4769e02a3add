title: Sway of a five-storey frame
description: Sudret, Blatman and Berveiller, section 8.4.2, with Timoshenko members.
inputs:
  P1: {distribution: lognormal, mean: 133.454e3, std: 40.04e3, unit: N}
  P2: {distribution: lognormal, mean: 88.970e3, std: 35.59e3, unit: N}
  P3: {distribution: lognormal, mean: 71.175e3, std: 28.47e3, unit: N}
  E4: {distribution: normal, mean: 2.17375e10, std: 1.9152e9, truncate: [0, null], unit: Pa}
  E5: {distribution: normal, mean: 2.37964e10, std: 1.9152e9, truncate: [0, null], unit: Pa}
  I6: {distribution: normal, mean: 0.00813443, std: 0.00108344, truncate: [0, null], unit: m4}
  I7: {distribution: normal, mean: 0.011509, std: 0.001298, truncate: [0, null], unit: m4}
  I8: {distribution: normal, mean: 0.0213745, std: 0.00259609, truncate: [0, null], unit: m4}
  I9: {distribution: normal, mean: 0.025961, std: 0.00302878, truncate: [0, null], unit: m4}
  I10: {distribution: normal, mean: 0.0108108, std: 0.0025961, truncate: [0, null], unit: m4}
  I11: {distribution: normal, mean: 0.0141055, std: 0.00346146, truncate: [0, null], unit: m4}
  I12: {distribution: normal, mean: 0.0232785, std: 0.00562487, truncate: [0, null], unit: m4}
  I13: {distribution: normal, mean: 0.025961, std: 0.00649024, truncate: [0, null], unit: m4}
  A14: {distribution: normal, mean: 0.312564, std: 0.055815, truncate: [0, null], unit: m2}
  A15: {distribution: normal, mean: 0.3721, std: 0.07442, truncate: [0, null], unit: m2}
  A16: {distribution: normal, mean: 0.50606, std: 0.093025, truncate: [0, null], unit: m2}
  A17: {distribution: normal, mean: 0.55815, std: 0.11163, truncate: [0, null], unit: m2}
  A18: {distribution: normal, mean: 0.25302, std: 0.093025, truncate: [0, null], unit: m2}
  A19: {distribution: normal, mean: 0.291168, std: 0.102323, truncate: [0, null], unit: m2}
  A20: {distribution: normal, mean: 0.37303, std: 0.120933, truncate: [0, null], unit: m2}
  A21: {distribution: normal, mean: 0.4186, std: 0.195375, truncate: [0, null], unit: m2}
correlation:
  kind: copula
  among:
    - [[I6, I7, I8, I9, I10, I11, I12, I13, A14, A15, A16, A17, A18, A19, A20, A21], 0.13]
  pairs:
    - [E4, E5, 0.9]
    - [I6, A14, 0.95]
    - [I7, A15, 0.95]
    - [I8, A16, 0.95]
    - [I9, A17, 0.95]
    - [I10, A18, 0.95]
    - [I11, A19, 0.95]
    - [I12, A20, 0.95]
    - [I13, A21, 0.95]
model:
  kind: frame
  # Column lines a to d, floors 0 to 5. Bays of 25, 30 and 25 ft; storeys of 16 ft, then 12 ft.
  nodes: {
    a0: [0, 0], b0: [7.62, 0], c0: [16.764, 0], d0: [24.384, 0],
    a1: [0, 4.8768], b1: [7.62, 4.8768], c1: [16.764, 4.8768], d1: [24.384, 4.8768],
    a2: [0, 8.5344], b2: [7.62, 8.5344], c2: [16.764, 8.5344], d2: [24.384, 8.5344],
    a3: [0, 12.192], b3: [7.62, 12.192], c3: [16.764, 12.192], d3: [24.384, 12.192],
    a4: [0, 15.8496], b4: [7.62, 15.8496], c4: [16.764, 15.8496], d4: [24.384, 15.8496],
    a5: [0, 19.5072], b5: [7.62, 19.5072], c5: [16.764, 19.5072], d5: [24.384, 19.5072]}
  sections:
    C1: &column {theory: timoshenko, nu: 0.3, E: E5, I: I6, A: A14, members: [[a3, a4, a5], [d3, d4, d5]]}
    C2: {<<: *column, I: I7, A: A15, members: [[a1, a2, a3], [d1, d2, d3], [b3, b4, b5], [c3, c4, c5]]}
    C3: {<<: *column, I: I8, A: A16, members: [[a0, a1], [d0, d1], [b1, b2, b3], [c1, c2, c3]]}
    C4: {<<: *column, I: I9, A: A17, members: [[b0, b1], [c0, c1]]}
    B1: &beam {theory: timoshenko, nu: 0.3, E: E4, I: I10, A: A18, members: [[a4, b4], [c4, d4], [a5, b5], [c5, d5]]}
    B2: {<<: *beam, I: I11, A: A19, members: [[a2, b2], [c2, d2], [a3, b3], [c3, d3], [b4, c4], [b5, c5]]}
    B3: {<<: *beam, I: I12, A: A20, members: [[a1, b1], [c1, d1], [b2, c2], [b3, c3]]}
    B4: {<<: *beam, I: I13, A: A21, members: [[b1, c1]]}
  supports:
    - {at: [a0, b0, c0, d0], fix: [x, y, rotation]}
  loads:
    - {force: [P3, 0], at: a1}
    - {force: [P2, 0], at: a2}
    - {force: [P1, 0], at: [a3, a4, a5]}
  outputs:
    sway: {displacement: x, at: d5}
units: {sway: m}
design: {method: sobol, size: 450}
validation: {size: 1000}
reliability:
  - {output: sway, above: [0.04, 0.05, 0.06, 0.07, 0.08], methods: importance, using: [model, surrogate]}
variants:
  sparse: {surrogate: {method: stepwise, degree: {max: 4}}}
  full: {design: {size: 3724}, surrogate: {method: ols, degree: 3}}
compare:
  beta: {plot: beta, series: {default: base, sparse: sparse, full: full}}
