tables:
  - source: Blatman and Sudret 2011, section 6.2
    lines:
      - {quantity: validation, published: 1e-10}
      - {quantity: runs, published: 150}
