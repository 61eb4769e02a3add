title: A cutting in clay, from cone tests
description: >
  The clay's undrained strength is fitted to five simulated soundings, and follows them. Units are m and kPa.
fields:
  su:
    distribution: lognormal
    mean: exp(3.41479 - 0.024536*y)
    cov: 0.225
    kernel: exponential
    length: [18.6, 1.785]
    axes: [x, y]
    terms: 200
    observations:
      file: site.ags
      columns: {value: SCPT_QNET}
      section: [[1000, 2000], [1040, 2030]]
      where: {GEOL_GEOL: [CLAY]}
      transform: value*1000/15
      error_cov: 0.05134
model:
  kind: collapse
  mesh: {ground: [[-10, 14], [18, 14], [30, 8], [55, 8]], base: 2.5, cells: 1200}
  materials: [{c: su, weight: 20}]
  outputs: {fs: {value: safety}}
design: {size: 150, gradients: true}
reliability: [{output: fs, below: 1}]
