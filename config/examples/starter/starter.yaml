# A stochfem study. Check it with `stochfem check`, and run it with `stochfem run`.
# Use one consistent set of units: `unit` is only a label.
title: Tip deflection of a cantilever

inputs:
  L: {value: 2, unit: m}                                            # a constant
  E: {distribution: lognormal, mean: 210e9, cov: 0.08, unit: Pa}    # cov is std over mean; or give std
  h: {distribution: uniform, lower: 0.095, upper: 0.105, unit: m}
  P: {distribution: gumbel, mean: 4e3, std: 600, unit: N}
  # Also normal, beta, triangular, weibull, gamma and exponential; any may have truncate: [lower, upper].

# correlation: {kind: spearman, pairs: [[E, h, 0.3]]}

# Other kinds are python, command, table, plane, beam and frame: see `stochfem new --help` for examples.
model:
  kind: formula
  define:
    I: 0.05 * h**3 / 12
  outputs:
    deflection: P * L**3 / (3 * E * I)
units: {deflection: m}

design: {method: sobol, size: 60}    # a larger size later solves only the new points
validation: {size: 100}              # further runs that test the surrogate; leave out if runs are costly

reliability:
  - {output: deflection, above: 0.018}

# Each variant changes part of the study, and shares its runs where it can.
# variants:
#   longer: {inputs: {L: 2.2}}
