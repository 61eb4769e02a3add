title: Deflection of a truss of 23 bars
description: Sudret, Blatman and Berveiller, section 8.4.1; Blatman and Sudret (2011), section 6.3; Sudret's lecture.
inputs:
  E1: &modulus {distribution: lognormal, mean: 2.1e11, std: 2.1e10, unit: Pa}
  E2: *modulus
  A1: {distribution: lognormal, mean: 2e-3, std: 2e-4, unit: m2}
  A2: {distribution: lognormal, mean: 1e-3, std: 1e-4, unit: m2}
  P1: &load {distribution: gumbel, mean: 5e4, std: 7.5e3, unit: N}
  P2: *load
  P3: *load
  P4: *load
  P5: *load
  P6: *load
model:
  kind: frame
  nodes: {
    b0: [0, 0], b1: [4, 0], b2: [8, 0], b3: [12, 0], b4: [16, 0], b5: [20, 0], b6: [24, 0],
    t1: [2, 2], t2: [6, 2], t3: [10, 2], t4: [14, 2], t5: [18, 2], t6: [22, 2]}
  sections:
    chords: {theory: bar, E: E1, A: A1, members: [[b0, b1, b2, b3, b4, b5, b6], [t1, t2, t3, t4, t5, t6]]}
    diagonals: {theory: bar, E: E2, A: A2, members: [[b0, t1, b1, t2, b2, t3, b3, t4, b4, t5, b5, t6, b6]]}
  supports:
    - {at: b0, fix: [x, y]}
    - {at: b6, fix: y}
  loads:
    - {force: [0, -P1], at: t1}
    - {force: [0, -P2], at: t2}
    - {force: [0, -P3], at: t3}
    - {force: [0, -P4], at: t4}
    - {force: [0, -P5], at: t5}
    - {force: [0, -P6], at: t6}
  outputs:
    deflection: {displacement: -y, at: b3}
units: {deflection: m}
design: {method: sobol, size: 200}
validation: {size: 1000}
reliability:
  - {output: deflection, above: &limits [0.10, 0.11, 0.12, 0.14, 0.16], methods: [form, sorm, importance], using: model}
  - &on_surrogate {output: deflection, above: *limits, methods: importance, samples: 1e5}
variants:
  reference:
    design: {size: 131072, seed: 1}
    surrogate: {method: none}
    validation: null
    sensitivity: {samples: 32768}
    reliability:
      - {output: deflection, above: *limits, methods: importance, using: model, samples: 1e5}
      - {output: deflection, above: [0.10, 0.11, 0.12, 0.13], using: model, samples: 1e6}
  # The lecture's full expansions.
  A: {design: {method: quadrature, level: 2}, reliability: null}
  B: {design: {method: smolyak, level: 2}, reliability: null}
  C1: {design: {size: 132}, surrogate: &full2 {method: ols, degree: 2}, reliability: null}
  C2: {design: {size: 198}, surrogate: *full2, reliability: null}
  D: {design: {method: quadrature, level: 3}, reliability: null}
  E: {design: {method: smolyak, level: 3}, reliability: [*on_surrogate]}
  F1: {design: {size: 572}, surrogate: &full3 {method: ols, degree: 3}, reliability: null}
  F2: {design: {size: 858}, surrogate: *full3, reliability: null}
  G: {design: {method: smolyak, level: 4}, reliability: null}
  H1: {design: {size: 2002}, surrogate: &full4 {method: ols, degree: 4}, reliability: null}
  H2: {design: {size: 3003}, surrogate: *full4, reliability: null}
  # The lecture's sparse expansions.
  total_50: {design: {size: 50}, surrogate: &total {method: lar, degree: {min: 2, max: 10}, q: 1}, reliability: null}
  total_100: {design: {size: 100}, surrogate: *total, reliability: null}
  total_200: {design: {size: 200}, surrogate: *total, reliability: null}
  total_500: {design: {size: 500}, surrogate: *total, reliability: null}
  total_1000: {design: {size: 1000}, surrogate: *total, reliability: null}
  total_2000: {design: {size: 2000}, surrogate: *total, reliability: null}
  hyperbolic_50: {design: {size: 50}, surrogate: &hyperbolic {<<: *total, q: 0.75}, reliability: null}
  hyperbolic_100: {design: {size: 100}, surrogate: *hyperbolic, reliability: null}
  hyperbolic_200: {design: {size: 200}, surrogate: *hyperbolic, reliability: null}
  hyperbolic_500:
    design: {size: 500}
    surrogate: *hyperbolic
    reliability: [{output: deflection, above: [0.10, 0.11, 0.12, 0.13]}]
  hyperbolic_1000: {design: {size: 1000}, surrogate: *hyperbolic, reliability: null}
  hyperbolic_2000: {design: {size: 2000}, surrogate: *hyperbolic, reliability: null}
  # Table 8.4.
  full_443: {design: {size: 443}, surrogate: *full3, reliability: [*on_surrogate]}
  stepwise_207: {design: {size: 207}, surrogate: {method: stepwise}, reliability: [*on_surrogate]}
  # Table 2 and Figure 9 of Blatman and Sudret.
  stepwise_coarse:
    design: &coarse {size: 50, step: 10, max_size: 100, target_error: 0.01}
    surrogate: {method: stepwise, q: 0.75}
    reliability: null
  lar_coarse: {design: *coarse, surrogate: {method: lar, q: 0.75}, reliability: null}
  stepwise_fine:
    design: &fine {size: 100, step: 200, max_size: 1100, target_error: 1e-5}
    surrogate: {method: stepwise, q: 0.75, degree: {max: 5}}
    reliability: null
  lar_fine: {design: *fine, surrogate: {method: lar, q: 0.75}, reliability: null}
compare:
  convergence:
    plot: error
    series: {full: [C1, F1, H1], stepwise: stepwise_fine, LAR: lar_fine}
  mean:
    plot: mean
    reference: reference
    series: &methods
      quadrature: [A, D]
      Smolyak: [B, E, G]
      least squares, 2P runs: [C1, F1, H1]
      least squares, 3P runs: [C2, F2, H2]
      LAR, q = 1: [total_50, total_100, total_200, total_500, total_1000, total_2000]
      LAR, q = 0.75: [hyperbolic_50, hyperbolic_100, hyperbolic_200, hyperbolic_500, hyperbolic_1000, hyperbolic_2000]
  std: {plot: std, reference: reference, series: *methods}
  indices: {plot: indices, series: {stepwise: stepwise_coarse, LAR: lar_coarse}}
