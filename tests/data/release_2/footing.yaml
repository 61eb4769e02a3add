# A built-in model: the mesh of a ground, mechanisms, bounds, finer meshes, and a discrete input.
inputs:
  c: {distribution: lognormal, mean: 20, cov: 0.2}
  q: {distribution: discrete, values: [0, 10]}
model:
  kind: collapse
  mesh: {ground: [[0, 0], [8, 0]], base: -3, cells: 200}
  materials: [{c: c}]
  footing: {x: [3, 5]}
  loads: [{pressure: q, at: top}]
  outputs: {qu: {value: bearing}}
design: {size: 10}
error_budget: {runs: 4}
