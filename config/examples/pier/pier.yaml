title: A pier in scikit-fem
inputs:
  load: {distribution: lognormal, mean: 6e6, cov: 0.1, unit: N}
fields:
  E: {distribution: lognormal, mean: 30e9, cov: 0.2, kernel: matern32, length: 2, axes: z, unit: Pa}
model:
  kind: python
  function: pier.py:pier
  mesh:
    x: {breaks: [0, 0.8], cells: 1}
    y: {breaks: [0, 0.8], cells: 1}
    z: {breaks: [0, 4], cells: 4}
  outputs: [shortening, sink]
  maps: {sink: nodes}
units: {shortening: mm, sink: mm}
design: {size: 64}
reliability:
  - {output: shortening, above: 2}
