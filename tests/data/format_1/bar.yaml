inputs:
  P: {distribution: lognormal, mean: 2, cov: 0.4}
  A: {distribution: uniform, lower: 0.9, upper: 1.1}
correlation: {kind: spearman, pairs: [[P, A, 0.2]]}
fields:
  E: {distribution: lognormal, mean: 10, cov: 0.1, kernel: matern32, length: 3, domain: [0, 3], terms: 2, observations: tested.csv}
model: {kind: python, function: "bar.py:bar", outputs: [stretch, shape, margin], points: {E: [0.5, 1.5, 2.5]}}
design: {size: 20}
validation: {size: 5}
surrogate: {degree: {max: 3}}
