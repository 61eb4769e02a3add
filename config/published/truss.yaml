tables:
  - source: Sudret's lecture, full expansions
    lines:
      - {quantity: mean, variant: reference, published: 7.9400, scale: 0.01}
      - {quantity: std, variant: reference, published: 1.1078, scale: 0.01}
      - {quantity: quantile, variant: reference, at: [0.95, 0.99], published: [9.9012, 10.9241], scale: 0.01}
      - &full
        quantity: mean
        variant: &cases [A, B, C1, C2, D, E, F1, F2, G, H1, H2]
        published: [7.9407, 7.9406, 7.9357, 7.9369, 7.9400, 7.9400, 7.9392, 7.9394, 7.9401, 7.9401, 7.9401]
        reference: 7.9400
        scale: 0.01
      - <<: *full
        quantity: std
        published: [1.1079, 1.1052, 1.0865, 1.0924, 1.1085, 1.1086, 1.1076, 1.1077, 1.1083, 1.1083, 1.1083]
        reference: 1.1078
      - <<: *full
        quantity: quantile
        at: 0.95
        published: [9.9015, 9.8883, 9.8485, 9.8604, 9.9030, 9.9037, 9.8987, 9.8991, 9.9006, 9.9013, 9.9014]
        reference: 9.9012
      - <<: *full
        quantity: quantile
        at: 0.99
        published: [10.8854, 10.8554, 10.7939, 10.8118, 10.9237, 10.9232, 10.9149, 10.9152, 10.9248, 10.9236, 10.9239]
        reference: 10.9241
      - {quantity: terms, variant: *cases, published: [66, 66, 66, 66, 286, 286, 286, 286, 1001, 1001, 1001]}
      - {quantity: runs, variant: *cases, published: [59049, 231, 132, 198, 1048576, 1771, 572, 858, 10626, 2002, 3003]}
  - source: Sudret's lecture, sparse expansions with q = 1
    lines:
      - quantity: loo
        variant: &total [total_50, total_100, total_200, total_500, total_1000, total_2000]
        published: [2.9384e-1, 3.4961e-3, 1.6448e-3, 4.9202e-5, 7.0862e-6, 1.9126e-6]
      - {quantity: candidate_degree, variant: *total, published: [3, 2, 3, 3, 4, 5]}
      - {quantity: candidates, variant: *total, published: [286, 66, 286, 286, 1001, 3003]}
      - {quantity: terms, variant: *total, published: [6, 49, 81, 151, 381, 473]}
      - {quantity: sparsity, at: overall, variant: *total, published: [0.0210, 0.7424, 0.2832, 0.5280, 0.3806, 0.1575]}
  - source: Sudret's lecture, sparse expansions with q = 0.75
    lines:
      - quantity: loo
        variant: &hyperbolic [hyperbolic_50, hyperbolic_100, hyperbolic_200, hyperbolic_500, hyperbolic_1000, hyperbolic_2000]
        published: [4.2476e-2, 3.8984e-3, 3.9940e-4, 4.0975e-5, 2.2236e-6, 1.5752e-7]
        causes: {6: "on our design the correction for the conditioning of 400 to 800 terms triples the plain LOO error"}
      - {quantity: candidate_degree, variant: *hyperbolic, published: [2, 3, 4, 5, 6, 7]}
      - {quantity: full_terms, variant: *hyperbolic, published: [66, 286, 1001, 3003, 8008, 19448]}
      - {quantity: terms, variant: *hyperbolic, published: [19, 54, 121, 279, 579, 806]}
      - {quantity: sparsity, at: overall, variant: *hyperbolic, published: [0.2879, 0.1888, 0.1209, 0.0929, 0.0723, 0.0414]}
  - source: Sudret's lecture, reliability
    lines:
      - &reference
        quantity: pf
        variant: reference
        method: importance
        using: model
        at: &all [1, 2, 3, 4, 5]
        published: &pf [4.31e-2, 8.70e-3, 1.50e-3, 3.49e-5, 6.03e-7]
      - {<<: *reference, quantity: beta, published: &rounded [1.71, 2.37, 2.96, 3.97, 4.85]}
      - &smolyak
        quantity: pf
        variant: E
        method: importance
        at: *all
        published: [4.29e-2, 8.70e-3, 1.50e-3, 2.83e-5, 4.01e-7]
        reference: *pf
      - {<<: *smolyak, quantity: beta, published: [1.71, 2.37, 2.97, 4.02, 4.93], reference: *rounded}
      - quantity: pf
        variant: reference
        using: model
        at: [1, 2, 3, 4]
        published: &sampled [4.39e-2, 8.61e-3, 1.62e-3, 2.20e-4]
        sampling: [0.030, 0.067, 0.154, 0.418]
      - quantity: pf
        variant: hyperbolic_500
        at: [1, 2, 3, 4]
        published: [4.30e-2, 8.71e-3, 1.51e-3, 2.03e-4]
        reference: *sampled
        sampling: [0.009, 0.021, 0.051, 0.138]
  - source: Sudret, Blatman and Berveiller, Table 8.3
    lines:
      - *reference
      - {<<: *reference, quantity: beta, published: &beta [1.715, 2.378, 2.967, 3.977, 4.855]}
      - {<<: *smolyak, published: [4.29e-2, 8.73e-3, 1.47e-3, 2.83e-5, 4.01e-7]}
      - &index {<<: *smolyak, quantity: beta, published: [1.718, 2.377, 2.974, 4.026, 4.935], reference: *beta}
  - source: Sudret, Blatman and Berveiller, Table 8.4
    lines:
      - {<<: *index, variant: full_443, published: [1.71, 2.38, 2.98, 4.04, 4.95]}
      - {<<: *index, variant: stepwise_207, published: [1.72, 2.38, 2.99, 4.07, 5.02]}
      - quantity: 1 - q2
        variant: &both [full_443, stepwise_207]
        published: [1e-6, 9e-5]
        causes: {1: the printed value is below even the training error of this basis on 443 runs}
      - {quantity: terms, variant: *both, published: [286, 114]}
      - {quantity: runs, variant: *both, published: [443, 207]}
  - source: Blatman and Sudret 2011, Table 2 and section 6.3.3
    lines:
      - quantity: total
        variant: reference
        using: model
        at: &inputs [A1, E1, P3, P4, P5, P2, A2, E2, P6, P1]
        published: &indices [0.388, 0.367, 0.075, 0.079, 0.035, 0.031, 0.014, 0.010, 0.005, 0.004]
        causes: {1: "sampling error in the paper: A1 and E1 enter only as a product, so their indices are equal"}
      - quantity: total
        variant: stepwise_coarse
        at: *inputs
        published: [0.374, 0.378, 0.073, 0.069, 0.036, 0.037, 0.013, 0.014, 0.005, 0.005]
        reference: *indices
      - quantity: total
        variant: lar_coarse
        at: *inputs
        published: [0.374, 0.373, 0.073, 0.079, 0.034, 0.037, 0.013, 0.012, 0.004, 0.005]
        reference: *indices
      - {quantity: runs, variant: reference, using: model, published: 5500000}
      - {quantity: runs, variant: [stepwise_coarse, lar_coarse, lar_fine], published: [60, 70, 700]}
      - {quantity: loo, variant: [stepwise_coarse, lar_coarse, lar_fine], published: [6e-3, 5e-3, 1e-5]}
      - {quantity: candidate_degree, variant: &coarse [stepwise_coarse, lar_coarse], published: [3, 3]}
      - {quantity: sparsity, at: truncation, variant: *coarse, published: [0.27, 0.27]}
      - {quantity: sparsity, at: selection, variant: *coarse, published: [0.28, 0.42]}
