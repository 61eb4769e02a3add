# Your own Python function as the model. Editing pile.py, or friction.py which it imports, solves again.
title: Capacity of a pile in clay

inputs:
  diameter: {value: 0.6, unit: m}
  load: {distribution: gumbel, mean: 450e3, cov: 0.15, unit: N}

fields:
  su: {distribution: lognormal, mean: 40e3 + 2e3*x, cov: 0.25, kernel: matern32, length: 6, domain: [0, 12], terms: 6, unit: Pa}

model:
  kind: python
  function: pile.py:pile         # called with the inputs as keywords
  outputs: [capacity, margin]    # the keys of the dictionary that it returns
  points:                        # the function gets a field as its values at these points
    su: [0, 2, 4, 6, 8, 10, 12]
  timeout: 60                    # seconds for one run
units: {capacity: N, margin: N}

design: {size: 80}
reliability:
  - {output: margin, below: 150e3}
