# Release 1 was right.
inputs:
  E: {distribution: normal, mean: 600, std: 30}
model:
  kind: plane
  analysis: strain
  mesh: {file: pier.inp, elements: quadratic}
  materials: [{E: E, nu: 0}]
  supports: [{at: {y: 0}, fix: [x, y]}]
  loads: [{pressure: 10, at: cap}]
  outputs: {sink: {displacement: -y, at: [0, 3]}}
design: {size: 6}
surrogate: {method: none}
