# A plane model on a mesh from Gmsh. The boreholes' values are invented for this example.
title: Settlement of an embankment on clay

inputs:
  E_sand: {distribution: lognormal, mean: 60e6, cov: 0.2, unit: Pa}
  gamma: {distribution: normal, mean: 19e3, cov: 0.05, unit: N/m3}
  traffic: {distribution: gumbel, mean: 15e3, cov: 0.25, unit: Pa}

fields:
  E_clay:
    distribution: lognormal
    mean: 8e6
    cov: 0.3
    kernel: matern52
    length: [15, 6]
    terms: 25
    observations:
      file: boreholes.csv
      columns: {x: Chainage, y: Level, value: Modulus}
      error_cov: 0.1
    unit: Pa

model:
  kind: plane
  mesh: {file: embankment.msh, elements: quadratic}
  materials:
    - {region: fill, E: 40e6, nu: 0.3, weight: gamma}
    - {region: clay, E: E_clay, nu: 0.35}
    - {region: sand, E: E_sand, nu: 0.3}
  supports:
    - {at: base, fix: [x, y]}
    - {at: sides, fix: x}
  loads:
    - {pressure: traffic, at: crest}
  outputs:
    settlement: {displacement: -y, at: [0, 5]}
    trough: {displacement: -y, along: {y: 0}}
units: {settlement: m, trough: m}

design: {size: 150}
validation: {size: 50}
reliability:
  - {output: settlement, above: 0.115}
