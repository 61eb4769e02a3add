title: Deflection of a simply supported beam with a random modulus field
description: Blatman and Sudret (2011), section 6.5. The load is 13 kN in total.
fields:
  E: {distribution: lognormal, mean: 210e9, cov: 0.2, kernel: exponential, length: 0.5, terms: 100, unit: Pa}
model:
  kind: beam
  length: 3
  cells: 100
  E: E
  I: 8e-6
  supports:
    - {at: 0, fix: y}
    - {at: 3, fix: y}
  loads:
    - {pressure: 13e3/3}
  outputs:
    deflection: {displacement: -y, at: 1.5}
units: {deflection: m}
design: {method: sobol, size: 700}
surrogate: {method: lar, degree: {max: 4}}
validation: {size: 1000}
