inputs:
  E: {distribution: gamma, mean: 10, cov: 0.1}
model:
  kind: plane
  mesh: {x: {breaks: [0, 1], cells: 1}, y: {breaks: [0, 1], cells: 1}}
  materials: [{E: E, nu: 0.3}]
  supports: [{at: bottom, fix: [x, y]}]
  loads: [{pressure: 1, at: top}]
  outputs: {s: {displacement: -y, at: [0, 1]}}
design: {method: lhs, size: 6}
surrogate: {method: none}
