tables:
  - source: Sudret, Blatman and Berveiller, Table 8.7
    lines:
      - {quantity: beta, method: importance, using: model, at: &all [1, 2, 3, 4, 5], published: &beta [2.27, 2.96, 3.51, 3.96, 4.33]}
      - {quantity: beta, variant: full, method: importance, at: *all, published: [2.26, 3.00, 3.60, 4.12, 4.58], reference: *beta}
      # The paper's sparse chaos on 450 runs, beside our default one and beside our stepwise regression.
      - {quantity: beta, method: importance, at: *all, published: &sparse [2.29, 3.01, 3.61, 4.11, 4.56], reference: *beta}
      - quantity: beta
        variant: sparse
        method: importance
        at: *all
        published: *sparse
        reference: *beta
        causes:
          2: &thin our stepwise regression keeps 85 terms to the paper's 138, and its tail is thinner; the report doubts this value
          3: *thin
          4: *thin
          5: *thin
      - {quantity: 1 - q2, variant: &both [full, sparse], published: [1e-3, 1e-3]}
      - {quantity: terms, variant: *both, published: [2024, 138]}
      - {quantity: runs, variant: *both, published: [3724, 450]}
