tables:
  - source: Sudret 2015, Table 5
    lines:
      - {quantity: pf, method: form, using: model, at: &all [1, 2, 3, 4], published: [1.55e-1, 4.02e-2, 9.60e-3, 2.20e-3]}
      - {quantity: beta, method: form, using: model, at: *all, published: [1.01, 1.75, 2.34, 2.85]}
      - {quantity: pf, method: sorm, using: model, at: *all, published: [1.52e-1, 3.85e-2, 8.98e-3, 2.00e-3]}
      - {quantity: beta, method: sorm, using: model, at: *all, published: [1.03, 1.77, 2.37, 2.88]}
      - {quantity: pf, using: model, at: *all, published: &pf [1.51e-1, 3.85e-2, 8.98e-3, 2.01e-3]}
      - {quantity: beta, using: model, at: *all, published: &beta [1.03, 1.77, 2.37, 2.88]}
      - {quantity: pf, at: *all, published: [1.52e-1, 3.85e-2, 8.99e-3, 2.00e-3], reference: *pf}
      - {quantity: beta, at: *all, published: [1.03, 1.77, 2.37, 2.88], reference: *beta}
  - source: Sudret 2015, section 5.1.2
    lines:
      - {quantity: calls, method: form, using: model, at: *all, published: [31, 31, 38, 49]}
      - {quantity: calls, method: sorm, using: model, at: *all, published: [65, 65, 72, 83]}
      - {quantity: loo, published: 6.8e-7}
      - {quantity: degree, published: 6}
      - {quantity: terms, published: 172}
