tables:
  - source: Sudret 2015, Table 4
    lines:
      - {quantity: pf, method: form, using: model, at: &all [1, 2, 3, 4], published: [1.73e-1, 5.49e-2, 1.72e-2, 5.54e-3]}
      - {quantity: beta, method: form, using: model, at: *all, published: [0.94, 1.60, 2.11, 2.54]}
      - {quantity: pf, method: sorm, using: model, at: *all, published: [1.70e-1, 5.30e-2, 1.65e-2, 5.23e-3]}
      - {quantity: beta, method: sorm, using: model, at: *all, published: [0.96, 1.62, 2.13, 2.56]}
      - {quantity: pf, using: model, at: *all, published: &pf [1.69e-1, 5.30e-2, 1.63e-2, 5.24e-3]}
      - {quantity: beta, using: model, at: *all, published: &beta [0.96, 1.62, 2.14, 2.56]}
      - {quantity: pf, at: *all, published: [1.70e-1, 5.29e-2, 1.65e-2, 5.20e-3], reference: *pf}
      - {quantity: beta, at: *all, published: [0.96, 1.62, 2.13, 2.56], reference: *beta}
  - source: Sudret 2015, section 5.1.1
    lines:
      - {quantity: calls, method: form, using: model, at: *all, published: [31, 31, 35, 35]}
      - {quantity: calls, method: sorm, using: model, at: *all, published: [65, 65, 69, 69]}
      - {quantity: loo, published: 1.7e-7}
      - {quantity: degree, published: 6}
      - {quantity: terms, published: 140}
