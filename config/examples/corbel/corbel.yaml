# An external solver on a mesh: CalculiX (the program ccx) gets a field by element, and gives a map over the nodes.
title: Deflection of a concrete corbel, by CalculiX

inputs:
  q: {distribution: gumbel, mean: 400e3, cov: 0.15, unit: Pa}

fields:                                  # the domain is the box around the mesh
  E: {distribution: lognormal, mean: 30e9, cov: 0.15, kernel: gaussian, length: 1.5, variance: 0.98, unit: Pa}

model:
  kind: command
  run: [ccx, -i, corbel]
  mesh: corbel_mesh.inp
  copy: [corbel_mesh.inp]
  templates: {corbel.inp: corbel.inp}
  points: {E: cells}                     # in the template's loop, `point` is the element's own number
  outputs:
    # A line of corbel.dat has a node's number and its three displacements. The group `point` matches them to the mesh.
    deflection: {file: corbel.dat, pattern: '^ *(?P<point>\d+) +\S+ +\S+ +(\S+)$', scale: -1000}
    tip: {file: corbel.dat, pattern: '^ *80 +\S+ +\S+ +(\S+)$', scale: -1000}
  maps: {deflection: nodes}
  timeout: 60
units: {deflection: mm, tip: mm}

design: {size: 60}
reliability:
  - {output: tip, above: 0.65}
  - {output: deflection, above: 0.5}
