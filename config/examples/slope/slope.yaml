title: A slope in random soil
description: >
  Cho's (2010) slope of 45 degrees, 10 m high. Its cohesion and its friction are rough, layered fields, and a soil with more
  of one has less of the other. Units are m and kPa.
fields:
  c: {distribution: lognormal, mean: 10, cov: 0.3, unit: kPa, kernel: exponential, separable: true, length: [20, 2], terms: 80}
  phi: {distribution: lognormal, mean: 30, cov: 0.2, truncate: [null, 75], unit: degrees,
        kernel: exponential, separable: true, length: [20, 2], terms: 80}
correlation: {kind: copula, pairs: [[c, phi, -0.5]]}
model:
  kind: collapse
  mesh: {ground: [[0, 10], [10, 10], [20, 0], [30, 0]], base: -5}
  materials: [{c: c, phi: phi, weight: 20}]
  outputs:
    fs: {value: safety}
design: {size: 80, gradients: true}
reliability:
  - {output: fs, below: 1}
