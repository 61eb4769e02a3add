inputs: {a: {distribution: uniform, lower: 1, upper: 2}}
design: {size: 4}
surrogate: {method: none}
model:
  kind: formula
  define: {w: 2*a}
  outputs: {w: 1000*w, t: w}
