# Release 1 took the second row of the table for a comment.
inputs:
  a: {distribution: normal, mean: 0, std: 1}
fields:
  E: {distribution: normal, mean: 11, std: 2, kernel: exponential, length: 2, domain: [0, 4], terms: 2, observations: holes.csv}
model: {kind: formula, outputs: {y: E(3) + a}}
design: {size: 6}
surrogate: {method: none}
