tables:
  - source: Sudret 2015, section 5.3
    lines:
      - {quantity: variance lost, at: E, published: 0.01}
      - {quantity: loo, published: 5e-2}
      - {quantity: runs, published: 200}
      - {quantity: mode, at: ["E[2]", "E[4]", "E[7]", "E[8]"], published: [0.000, 0.000, 0.000, 0.000]}
