# Time histories from your own function, predicted by a NARX model.
title: A Duffing oscillator under random ground motions

inputs:
  omega: {distribution: lognormal, mean: 6.291, cov: 0.05, unit: rad/s}
  epsilon: {distribution: lognormal, mean: 100.5, cov: 0.1, unit: 1/m2}
  zeta: {distribution: lognormal, mean: 0.0306, cov: 0.2}

model:
  kind: python
  function: duffing.py:oscillator
  outputs: [peak, a, y]          # a and y are histories that start from rest
units: {peak: m, y: m}

design: {method: lhs, size: 100}
validation: {size: 100}          # a NARX model is judged by its free runs on these

surrogate:
  method: narx
  degree: 3                      # of the chaos on which the coefficients are expanded
  narx:
    step: 0.01
    excitation: a
    peaks: {peak: y}
    tolerance: 1e-8
    equations:
      # Candidates for the increment of y. The number in brackets is the lag.
      y: [y(1), y(2), y(1)*abs(y(1)), y(2)*abs(y(2)), y(1)**3, y(2)**3, a(0), a(1), a(2)]
