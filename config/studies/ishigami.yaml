title: The Ishigami function
description: Blatman and Sudret (2011), section 6.2.
inputs:
  x1: &angle {distribution: uniform, lower: -3.141592653589793, upper: 3.141592653589793}
  x2: *angle
  x3: *angle
model:
  kind: formula
  outputs:
    y: sin(x1) + 7*sin(x2)**2 + 0.1*x3**4*sin(x1)
design: {method: sobol, size: 150}
surrogate: {method: lar}
validation: {size: 10000}
variants:
  lar: {design: &growing {size: 50, step: 50, max_size: 400, target_error: 1e-12}}
  stepwise: {design: *growing, surrogate: {method: stepwise, q: 1}}
  # Full expansions, with twice as many runs as terms.
  full_3: {design: {size: 40}, surrogate: {method: ols, degree: 3}}
  full_7: {design: {size: 240}, surrogate: {method: ols, degree: 7}}
  full_10: {design: {size: 572}, surrogate: {method: ols, degree: 10}}
  full_13: {design: {size: 1120}, surrogate: {method: ols, degree: 13}}
compare:
  convergence:
    plot: error
    series: {full: [full_3, full_7, full_10, full_13], stepwise: stepwise, LAR: lar}
