# A user's model: its gradients, the files that it uses, finer steps, and a system by active learning.
inputs:
  P: {distribution: loguniform, lower: 1, upper: 3}
  h: 0.5
fields:
  E: {distribution: gamma, mean: 10, cov: 0.1, kernel: matern32, length: 3, domain: [0, 2], terms: 2}
model: {kind: python, function: "rod.py:rod", outputs: [y, force], points: {E: [0.5, 1.5]}}
design: {size: 10, gradients: true}
error_budget: {runs: 4, finer: [{inputs: {h: 0.25}}]}
reliability:
  - {name: either, any: [{output: y, above: 0.34}, {output: force, above: 2.95}], methods: [active]}
