title: A strip footing on random clay
description: >
  A rough footing, 2 m wide, on a clay whose undrained strength varies from place to place. Units are m and kPa.
fields:
  su: {distribution: lognormal, mean: 50, cov: 0.3, unit: kPa, kernel: matern32, length: [8, 1], variance: 0.99}
model:
  kind: collapse
  mesh: {ground: [[-8, 0], [8, 0]], base: -5}
  materials: [{c: su, weight: 18}]
  footing: {x: [-1, 1], rough: true}
  outputs:
    qu: {value: bearing}
units: {qu: kPa}
design: {size: 100, gradients: true}
reliability:
  - {output: qu, below: [125, 150]}
