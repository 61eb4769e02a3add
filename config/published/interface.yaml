# The footing's edges are singular, so this problem has tolerances of its own.
tables:
  - source: Schobi and Sudret 2015, section 4.2
    lines:
      - quantity: mean
        variant: &all [base, unconditional, inferred_load, inferred_load_unconditional]
        published: [20.0, 20.5, 20.0, 20.5]
        scale: 1e-3
        tolerance: 0.025
      - quantity: std
        variant: *all
        published: [3.0, 3.9, 3.0, 3.9]
        scale: 1e-3
        tolerance: 0.05
        causes:
          1: &load the settlement is proportional to the load, so its cov cannot be under the 20 % of the paper's Table 1
          2: *load
      - {quantity: validation, published: 4.4e-2}
      - {quantity: runs, published: 300}
