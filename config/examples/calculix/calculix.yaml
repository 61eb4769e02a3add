# An external solver as the model: CalculiX (the program ccx) loads a column of four bricks.
title: Shortening of a column, by CalculiX

inputs:
  P: {distribution: gumbel, mean: 500e3, cov: 0.15, unit: N}

fields:
  E: {distribution: lognormal, mean: 30e9, cov: 0.15, kernel: gaussian, length: 3, domain: [0, 4], terms: 3, unit: Pa}

model:
  kind: command
  run: [ccx, -i, column]                 # started in a folder of its own for each run, with no shell
  templates: {column.inp: column.inp}    # file in that folder: the template that it is filled from
  copy: [bricks.inp]
  points:                                # the template gets a field as its values at these points
    E: [0.5, 1.5, 2.5, 3.5]
  outputs:
    # The last number on node 17's line. Changing a pattern reads the kept files again, and runs nothing.
    shortening: {file: column.dat, pattern: '^\s*17\s+\S+\s+\S+\s+(\S+)', scale: -1}
  timeout: 60
  retries: 1
units: {shortening: m}

design: {size: 40}
