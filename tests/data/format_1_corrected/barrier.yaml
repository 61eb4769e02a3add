# Release 1 averaged the conductivities in a cell that layers share.
inputs:
  t: {distribution: uniform, lower: 0.2, upper: 0.6}
model:
  kind: flow
  mesh: {x: {breaks: [0, 1], cells: 1}, y: {breaks: [0, 2], cells: 2}}
  materials: [{K: 1, bottom: t}, {K: 1e-3}]
  boundaries: [{head: 1, at: top}, {head: 0, at: bottom}]
  outputs: {q: {value: discharge, at: bottom}}
design: {size: 6}
surrogate: {method: none}
