title: Deflection of a simply supported beam with a random modulus field
description: Blatman and Sudret (2011), section 6.5. The load is 13 kN in total.
fields:
  E: {distribution: lognormal, mean: 210e9, cov: 0.2, kernel: exponential, length: 0.5, terms: 100, unit: Pa}
model:
  kind: beam
  length: 3
  cells: 100
  E: E
  I: 8e-6
  supports:
    - {at: 0, fix: y}
    - {at: 3, fix: y}
  loads:
    - {pressure: 13e3/3}
  outputs:
    deflection: {displacement: -y, at: 1.5}
units: {deflection: m}
design: {method: sobol, size: 700}
surrogate: {method: lar, degree: {max: 4}}
validation: {size: 1000}
variants:
  reference: &sampled {design: {method: mc, size: 10000}, surrogate: {method: none}, validation: null}
  runs_200: {design: {size: 200}}
  gradients: {design: {size: 25, gradients: true}, surrogate: {method: auto, degree: null}}
  terms_3:
    fields: {E: {terms: 3}}
    design: {size: 10, step: 10, max_size: 100, target_error: 1e-3}
    surrogate: {degree: null}
  terms_30: {fields: &thirty {E: {terms: 30, length: 2.2}}, design: {size: 300}}
  terms_50: {fields: &fifty {E: {terms: 50, length: 1.3}}, design: {size: 450}}
  terms_70: {fields: &seventy {E: {terms: 70, length: 1.0}}, design: {size: 500}}
  terms_500: {fields: &many {E: {terms: 500, length: 0.14}}, design: {size: 1000}, surrogate: {degree: {max: 2}}}
  reference_500: {<<: *sampled, fields: *many}
  # Full expansions of degree 2, with twice as many runs as terms.
  full_30: {fields: *thirty, design: {size: 992}, surrogate: &full {method: ols, degree: 2}}
  full_50: {fields: *fifty, design: {size: 2652}, surrogate: *full}
  full_70: {fields: *seventy, design: {size: 5112}, surrogate: *full}
compare:
  cost:
    plot: error
    series:
      full (30, 50 and 70 modes): [full_30, full_50, full_70]
      sparse (30, 50, 70 and 100 modes): [terms_30, terms_50, terms_70, base]
  density: {plot: density, series: {100 terms: base, 3 terms: terms_3, Monte Carlo: reference}}
