tables:
  - source: Sudret 2015, Table 7
    lines:
      - {quantity: pf, method: form, using: model, at: &all [1, 2, 3, 4], published: [1.54e-1, 1.64e-2, 1.54e-4, 5.57e-5]}
      - {quantity: beta, method: form, using: model, at: *all, published: [1.02, 2.13, 3.61, 3.86]}
      - {quantity: pf, method: sorm, using: model, at: *all, published: [1.38e-1, 1.36e-2, 1.17e-4, 4.14e-5]}
      - {quantity: beta, method: sorm, using: model, at: *all, published: [1.09, 2.21, 3.68, 3.94]}
      - &importance
        quantity: pf
        variant: reference
        method: importance
        using: model
        at: *all
        published: &pf [1.42e-1, 1.43e-2, 1.23e-4, 4.53e-5]
        sampling: [0.025, 0.033, 0.044, 0.044]
      - {<<: *importance, quantity: beta, published: &beta [1.07, 2.19, 3.67, 3.91]}
      - {<<: *importance, quantity: cov, published: [1.27, 1.67, 2.23, 2.27], scale: 0.01}
  - source: Sudret 2015, Table 8
    lines:
      - {quantity: pf, variant: runs_100, at: *all, published: [1.44e-1, 1.33e-2, 5.84e-5, 1.66e-5], reference: *pf}
      - {quantity: beta, variant: runs_100, at: *all, published: [1.06, 2.22, 3.85, 4.15], reference: *beta}
      - {quantity: cov, variant: runs_100, at: *all, published: [0.08, 0.27, 4.14, 7.76], scale: 0.01}
      - {quantity: pf, variant: runs_200, at: *all, published: [1.45e-1, 1.44e-2, 1.13e-4, 3.64e-5], reference: *pf}
      - {quantity: beta, variant: runs_200, at: *all, published: [1.06, 2.19, 3.69, 3.97], reference: *beta}
      - {quantity: cov, variant: runs_200, at: *all, published: [0.08, 0.26, 2.97, 5.24], scale: 0.01}
      - {quantity: pf, at: *all, published: [1.44e-1, 1.45e-2, 1.26e-4, 4.72e-5], reference: *pf}
      - {quantity: beta, at: *all, published: [1.06, 2.18, 3.66, 3.90], reference: *beta}
      - {quantity: cov, at: *all, published: [0.08, 0.26, 2.82, 4.60], scale: 0.01}
      - {quantity: pf, variant: runs_1000, at: *all, published: [1.44e-1, 1.45e-2, 1.24e-4, 4.56e-5], reference: *pf}
      - {quantity: beta, variant: runs_1000, at: *all, published: [1.06, 2.18, 3.66, 3.91], reference: *beta}
      - {quantity: cov, variant: runs_1000, at: *all, published: [0.08, 0.26, 2.84, 4.68], scale: 0.01}
  - source: Sudret 2015, Table 9
    lines:
      - quantity: 1 - r2
        variant: &sizes [runs_100, runs_200, base, runs_1000]
        published: [8.45e-5, 6.76e-6, 1.25e-6, 1.14e-7]
      - {quantity: loo, variant: *sizes, published: [1.20e-3, 2.39e-4, 1.33e-5, 2.08e-6]}
      - {quantity: degree, variant: *sizes, published: [4, 4, 4, 5]}
      - {quantity: terms, variant: *sizes, published: [59, 126, 152, 225]}
