title: Bearing capacity of a strip footing
description: Sudret (2015), section 5.1.1. The thresholds are the capacity at the means over 1.5, 2, 2.5 and 3.
inputs:
  B: {value: 10, unit: m}
  D: {distribution: normal, mean: 1, cov: 0.15, unit: m}
  gamma: {distribution: lognormal, mean: 20e3, cov: 0.10, unit: N/m3}
  c: {distribution: lognormal, mean: 20e3, cov: 0.25, unit: Pa}
  phi: {distribution: beta, mean: 30, cov: 0.10, lower: 0, upper: 45, unit: deg}
model:
  kind: formula
  define:
    t: tan(radians(phi))
    Nq: exp(pi*t) * tan(pi/4 + radians(phi)/2)**2
    Nc: (Nq - 1) / t
    Ngamma: 2 * (Nq - 1) * t
  outputs:
    capacity: c*Nc + gamma*D*Nq + B*gamma*Ngamma/2
units: {capacity: Pa}
design: {method: lhs, size: 500}
surrogate: {method: lar}
validation: {size: 1000}
reliability:
  - output: capacity
    below: &loads [1.986747e6, 1.490060e6, 1.192048e6, 0.993373e6]
    methods: [form, sorm, mc]
    using: model
    samples: 1e7
  - {output: capacity, below: *loads, samples: 1e7}
