# Inputs that are fitted to test results. Both tables are simulated.
title: A steel tie, from coupon tests and measured forces

inputs:
  fy:
    distribution: lognormal
    data: {file: coupons.csv, column: Yield}   # CSV, xlsx, AGS and more; the column is found by its heading
    unit: MPa
  N:
    distribution: gumbel
    data: forces.csv                           # it has only one column of results; >600 is used as a bound
    unit: kN
  A: {value: 2000, unit: mm²}

model:
  kind: formula
  outputs: {margin: fy * A / 1000 - N}
units: {margin: kN}

reliability: [{output: margin, below: 0}]
accept: [family_decides]                       # annual maxima are usually taken as Gumbel, whatever else fits
