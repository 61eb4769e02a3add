# A skewness or kurtosis of the reference is printed as an interval: its middle is entered, with its half width.
tables:
  - source: Blatman and Sudret 2011, Table 3
    lines:
      - {quantity: mean, variant: reference, published: 2.83, scale: 1e-3}
      - {quantity: std, variant: reference, published: 0.37, scale: 1e-3}
      - {quantity: skewness, variant: reference, published: 0.45, sampling: 0.07}
      - {quantity: kurtosis, variant: reference, published: 3.40, sampling: 0.3}
      - {quantity: mean, variant: &sparse [runs_200, base], published: [2.81, 2.85], reference: 2.83, scale: 1e-3}
      - {quantity: std, variant: *sparse, published: [0.36, 0.36], reference: 0.37, scale: 1e-3}
      - {quantity: skewness, variant: *sparse, published: [0.30, 0.39], reference: 0.45}
      - {quantity: kurtosis, variant: *sparse, published: [3.09, 3.21], reference: 3.40}
      - {quantity: runs, variant: [reference, runs_200, base], published: [10000, 200, 700]}
      - {quantity: loo, variant: *sparse, published: [1e-3, 1e-3]}
      - {quantity: degree, variant: *sparse, published: [3, 4]}
      - {quantity: terms, variant: *sparse, published: [10, 46]}
      - {quantity: sparsity, at: truncation, variant: *sparse, published: [2e-3, 1e-3]}
      - {quantity: sparsity, at: selection, variant: *sparse, published: [0.07, 0.01]}
  - source: Blatman and Sudret 2011, section 6.5.3
    lines:
      - quantity: variance lost
        at: E
        variant: [base, terms_3]
        published: [0.01, 0.25]
        causes: {2: the closed-form eigenvalues of this kernel leave 38.5 % after three terms}
      - {quantity: mean, variant: terms_3, published: 2.81, reference: 2.83, scale: 1e-3}
      - {quantity: std, variant: terms_3, published: 0.36, reference: 0.37, scale: 1e-3}
      - {quantity: loo, variant: terms_3, published: 2e-4}
      - {quantity: runs, variant: terms_3, published: 40}
      - {quantity: terms, variant: terms_3, published: 18}
      - {quantity: degree, variant: terms_3, published: 5}
  - source: Blatman and Sudret 2011, Table 4
    lines:
      - quantity: loo
        variant: &all [full_30, terms_30, full_50, terms_50, full_70, terms_70, base]
        published: [3e-3, 9e-4, 8e-3, 9e-4, 3e-2, 7e-4, 1e-3]
      - {quantity: runs, variant: *all, published: [992, 300, 2652, 450, 5112, 500, 700]}
      - {quantity: terms, variant: *all, published: [496, 5, 1326, 12, 2556, 20, 46]}
      - {quantity: degree, variant: *all, published: [2, 4, 2, 4, 2, 4, 4]}
      - quantity: sparsity
        at: truncation
        variant: &modes [terms_30, terms_50, terms_70, base]
        published: [1.2e-2, 4.5e-3, 2.3e-3, 1.2e-3]
      - {quantity: sparsity, at: selection, variant: *modes, published: [9.0e-3, 2.3e-2, 3.6e-2, 8.6e-2]}
  - source: Blatman and Sudret 2011, Table 5 and section 6.5.5
    lines:
      - quantity: mean
        variant: reference_500
        published: 2.86
        scale: 1e-3
        causes: {1: "the paper's sampled mean is 1 % high: the exact mean of 1/E gives 2.829 mm at any length"}
      - {quantity: std, variant: reference_500, published: 0.21, scale: 1e-3}
      - {quantity: skewness, variant: reference_500, published: 0.25, sampling: 0.05}
      - {quantity: kurtosis, variant: reference_500, published: 3.10, sampling: 0.1}
      - {quantity: mean, variant: terms_500, published: 2.88, reference: 2.86, scale: 1e-3}
      - {quantity: std, variant: terms_500, published: 0.22, reference: 0.21, scale: 1e-3}
      - {quantity: skewness, variant: terms_500, published: 0.2, reference: 0.25}
      - {quantity: kurtosis, variant: terms_500, published: 3.1, reference: 3.10}
      - {quantity: runs, variant: [reference_500, terms_500], published: [10000, 1000]}
      - {quantity: loo, variant: terms_500, published: 9.4e-3}
      - {quantity: terms, variant: terms_500, published: 92}
      - {quantity: degree, variant: terms_500, published: 2}
