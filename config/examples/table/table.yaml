# Runs that were made elsewhere. `stochfem design` writes the points of `design` for you to run.
title: Buckling load of a strut, from a table of runs

inputs:
  E: {distribution: lognormal, mean: 70e9, cov: 0.05, unit: Pa}
  d: {distribution: normal, mean: 0.03, std: 0.0005, unit: m}
  k: {distribution: uniform, lower: 0.7, upper: 1}

model:
  kind: table
  file: strut_runs.csv                 # CSV, xlsx or Dakota's tabular format; columns are matched by name
  outputs: [load]
  columns: {load: Buckling load}       # where a heading is not the name
units: {load: N}

design: {size: 40}
