title: "Earthquake response of a hysteretic frame: a stand-in"
description: >-
  A stand-in for the structural dynamics example of Sudret's lecture, whose data is not published. The frame and most of
  the ground motion's distributions are our choice; those of the filter's frequency and damping are from the Southern
  California Earthquake Center's GMSV toolkit. It replicates nothing.
inputs:
  # The lognormal inputs have the medians 1.5 m/s and 1, and log-stds of 0.6, 0.1, 0.1, 0.05 and 0.2.
  intensity: {distribution: lognormal, mean: 1.79583, cov: 0.658278, unit: m/s}
  duration: {distribution: beta, mean: 12.5, std: 3.354102, lower: 5, upper: 20, unit: s}
  middle: {distribution: uniform, lower: 0.4, upper: 0.8}
  frequency: {distribution: gamma, mean: 5.87272, std: 2.90097, unit: Hz}
  slope: {distribution: uniform, lower: -0.2, upper: 0, unit: Hz/s}
  bandwidth: {distribution: beta, mean: 0.215429, std: 0.137196, lower: 0.02, upper: 1}
  stiffness: {distribution: lognormal, mean: 1.00501, cov: 0.100251}
  strength: {distribution: lognormal, mean: 1.00501, cov: 0.100251}
  mass: {distribution: lognormal, mean: 1.00125, cov: 0.0500313}
  damping: {distribution: lognormal, mean: 1.0202, cov: 0.202017}
model:
  kind: building
  storeys:
    - &storey {mass: 50e3*mass, stiffness: 30e6*stiffness, yield_drift: 0.015*strength/stiffness, hardening: 0.1}
    - {<<: *storey, stiffness: 25e6*stiffness}
    - {<<: *storey, stiffness: 18e6*stiffness}
  damping: 0.03*damping
  ground: {intensity: intensity, duration: duration, middle: middle*duration, frequency: frequency, slope: slope, damping: bandwidth}
  outputs:
    peak_drift: {peak: drift, storey: 1}
    pga: {peak: ground}
    a: {history: ground}
    u1: {history: drift, storey: 1}
    v1: {history: velocity, storey: 1}
    v2: {history: velocity, storey: 2}
    v3: {history: velocity, storey: 3}
    z1: {history: hysteretic, storey: 1}
    z2: {history: hysteretic, storey: 2}
    z3: {history: hysteretic, storey: 3}
units: {peak_drift: m, pga: m/s2, u1: m}
design: {method: lhs, size: 300}
validation: {size: 500}
surrogate:
  method: narx
  degree: 2
  narx:
    step: 0.01
    excitation: a
    parameters: [stiffness, strength, mass, damping]
    peaks: {peak_drift: u1, pga: a}
    samples: 3000
    equations:
      v1: &motion [a(0), a(1), a(2),
        u1(1), v1(1), z1(1), z1(2), u1(1)*abs(u1(1)), v1(1)*abs(v1(1)), z1(1)*abs(z1(1)),
        u2(1), v2(1), z2(1), z2(2), u2(1)*abs(u2(1)), v2(1)*abs(v2(1)), z2(1)*abs(z2(1)),
        u3(1), v3(1), z3(1), z3(2), u3(1)*abs(u3(1)), v3(1)*abs(v3(1)), z3(1)*abs(z3(1))]
      v2: *motion
      v3: *motion
      z1:
        - [[v1(0), v1(1)], [1, abs(z1(1)), z1(1)**2, abs(z1(1))**3]]
        - [[abs(v1(0)), abs(v1(1))], [z1(1), z1(1)*abs(z1(1)), z1(1)**3]]
      z2:
        - [[v2(0), v2(1)], [1, abs(z2(1)), z2(1)**2, abs(z2(1))**3]]
        - [[abs(v2(0)), abs(v2(1))], [z2(1), z2(1)*abs(z2(1)), z2(1)**3]]
      z3:
        - [[v3(0), v3(1)], [1, abs(z3(1)), z3(1)**2, abs(z3(1))**3]]
        - [[abs(v3(0)), abs(v3(1))], [z3(1), z3(1)*abs(z3(1)), z3(1)**3]]
      u1: {integral: v1}
      u2: {integral: v2}
      u3: {integral: v3}
reliability:
  - {output: peak_drift, above: [0.015, 0.03], against: pga}
variants:
  direct:
    description: Direct simulation, as the reference for the stand-in. Only the peaks are stored.
    model: {outputs: {a: null, u1: null, v1: null, v2: null, v3: null, z1: null, z2: null, z3: null}}
    units: {u1: null}
    design: {method: mc, size: 10000}
    validation: null
    surrogate: {method: none, degree: null, narx: null}
compare:
  density: {plot: density, series: &both {PC-NARX: base, direct simulation: direct}}
  fragility: {plot: fragility, series: *both}
