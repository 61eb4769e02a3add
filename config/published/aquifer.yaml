tables:
  - source: Sudret's lecture, hydrogeology
    context: true
    lines:
      - quantity: sum of first
        at: [porosity, anisotropy, angle, dispersivity, transverse, gradients]
        published: [0.8664, 0.0088, 0.0029, 0.0076, 0.0000, 0.0057]
