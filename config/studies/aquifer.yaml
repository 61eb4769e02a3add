title: "Groundwater lifetime in 15 layers: a stand-in"
description: >-
  A stand-in for the hydrogeology example of Sudret's lecture, whose data is not published. The section's size, its 15
  layers and its 78 inputs follow the lecture. The thicknesses and the boundary conditions are our choice, and the
  material values are typical ones that were not checked against a source. It replicates nothing.
inputs:
  # Porosity, which also sets the conductivity.
  phi_K3: {distribution: uniform, lower: 0.084, upper: 0.116}
  phi_K1K2: {distribution: uniform, lower: 0.087, upper: 0.143}
  phi_L2c: {distribution: uniform, lower: 0.102, upper: 0.176}
  phi_L2b: {distribution: uniform, lower: 0.065, upper: 0.157}
  phi_L2a: {distribution: uniform, lower: 0.065, upper: 0.163}
  phi_L1b: {distribution: uniform, lower: 0.138, upper: 0.183}
  phi_L1a: {distribution: uniform, lower: 0.099, upper: 0.211}
  phi_C3ab: {distribution: uniform, lower: 0.075, upper: 0.122}
  phi_C2: {distribution: uniform, lower: 0.128, upper: 0.188}
  phi_C1: {distribution: uniform, lower: 0.014, upper: 0.08}
  phi_D4: {distribution: uniform, lower: 0.024, upper: 0.157}
  phi_D3: {distribution: uniform, lower: 0.024, upper: 0.18}
  phi_D2: {distribution: uniform, lower: 0.018, upper: 0.106}
  phi_D1: {distribution: uniform, lower: 0.019, upper: 0.119}
  phi_T: {distribution: uniform, lower: 0.07, upper: 0.092}
  # The conductivity across the bedding, over that along it.
  AK_K3: &ratio {distribution: uniform, lower: 0.01, upper: 1}
  AK_K1K2: *ratio
  AK_L2c: *ratio
  AK_L2b: *ratio
  AK_L2a: *ratio
  AK_L1b: *ratio
  AK_L1a: *ratio
  AK_C3ab: *ratio
  AK_C2: *ratio
  AK_C1: *ratio
  AK_D4: *ratio
  AK_D3: *ratio
  AK_D2: *ratio
  AK_D1: *ratio
  AK_T: *ratio
  # The angle of the bedding.
  theta_K3: &angle {distribution: uniform, lower: -30, upper: 30, unit: deg}
  theta_K1K2: *angle
  theta_L2c: *angle
  theta_L2b: *angle
  theta_L2a: *angle
  theta_L1b: *angle
  theta_L1a: *angle
  theta_C3ab: *angle
  theta_C2: *angle
  theta_C1: *angle
  theta_D4: *angle
  theta_D3: *angle
  theta_D2: *angle
  theta_D1: *angle
  theta_T: *angle
  # The longitudinal dispersivity.
  aL_K3: &length {distribution: uniform, lower: 5, upper: 25, unit: m}
  aL_K1K2: *length
  aL_L2c: *length
  aL_L2b: *length
  aL_L2a: *length
  aL_L1b: *length
  aL_L1a: *length
  aL_C3ab: *length
  aL_C2: *length
  aL_C1: *length
  aL_D4: *length
  aL_D3: *length
  aL_D2: *length
  aL_D1: *length
  aL_T: *length
  # The transverse dispersivity, over the longitudinal one.
  Aa_K3: *ratio
  Aa_K1K2: *ratio
  Aa_L2c: *ratio
  Aa_L2b: *ratio
  Aa_L2a: *ratio
  Aa_L1b: *ratio
  Aa_L1a: *ratio
  Aa_C3ab: *ratio
  Aa_C2: *ratio
  Aa_C1: *ratio
  Aa_D4: *ratio
  Aa_D3: *ratio
  Aa_D2: *ratio
  Aa_D1: *ratio
  Aa_T: *ratio
  # Hydraulic gradients.
  g_lower: {distribution: uniform, lower: 0.0008, upper: 0.0012}
  g_upper: {distribution: uniform, lower: 0.0024, upper: 0.0036}
  g_top: {distribution: uniform, lower: 0.00272, upper: 0.00408}
model:
  kind: flow
  mesh:
    x:
      breaks: [0, 25, 75, 175, 350, 600, 1000, 18400, 21700, 24000, 24400, 24650, 24825, 24925, 24975, 25000]
      cells: [1, 1, 1, 1, 1, 1, 35, 7, 5, 1, 1, 1, 1, 1, 1]
    y:
      breaks: [0, 60, 160, 210, 300, 340, 360, 425, 435, 500, 560, 610, 660, 700, 730, 760, 880, 1040]
      cells: [2, 3, 2, 3, 2, 2, 4, 1, 4, 4, 3, 3, 2, 2, 2, 3, 3]
  # From the top. Log K is linear in the porosity on each side of the middle of its range. C2 is the host clay.
  materials:
    - K: 9e-9 * where(phi_K3 < 0.1, 9e-9/3.4e-10, 2.4e-7/9e-9)**((phi_K3 - 0.1) / 0.016)
      anisotropy: AK_K3
      angle: theta_K3
      porosity: phi_K3
      dispersivity: aL_K3
      transverse: Aa_K3
      diffusion: 2.3e-9
      bottom: 880
    - K: 4.5e-9 * where(phi_K1K2 < 0.115, 4.5e-9/9.8e-11, 2.1e-7/4.5e-9)**((phi_K1K2 - 0.115) / 0.028)
      anisotropy: AK_K1K2
      angle: theta_K1K2
      porosity: phi_K1K2
      dispersivity: aL_K1K2
      transverse: Aa_K1K2
      diffusion: 2.3e-9
      bottom: 760
    - K: 1.1e-6 * where(phi_L2c < 0.139, 1.1e-6/3.6e-8, 2.6e-6/1.1e-6)**((phi_L2c - 0.139) / 0.037)
      anisotropy: AK_L2c
      angle: theta_L2c
      porosity: phi_L2c
      dispersivity: aL_L2c
      transverse: Aa_L2c
      diffusion: 2.3e-9
      bottom: 730
    - K: 3.5e-7 * where(phi_L2b < 0.111, 3.5e-7/8.7e-10, 6.4e-6/3.5e-7)**((phi_L2b - 0.111) / 0.046)
      anisotropy: AK_L2b
      angle: theta_L2b
      porosity: phi_L2b
      dispersivity: aL_L2b
      transverse: Aa_L2b
      diffusion: 2.3e-9
      bottom: 700
    - K: 1.6e-7 * where(phi_L2a < 0.114, 1.6e-7/4.7e-10, 9.9e-6/1.6e-7)**((phi_L2a - 0.114) / 0.049)
      anisotropy: AK_L2a
      angle: theta_L2a
      porosity: phi_L2a
      dispersivity: aL_L2a
      transverse: Aa_L2a
      diffusion: 2.3e-9
      bottom: 660
    - K: 1.5e-5 * where(phi_L1b < 0.1605, 1.5e-5/3.4e-9, 2.9e-4/1.5e-5)**((phi_L1b - 0.1605) / 0.0225)
      anisotropy: AK_L1b
      angle: theta_L1b
      porosity: phi_L1b
      dispersivity: aL_L1b
      transverse: Aa_L1b
      diffusion: 2.3e-9
      bottom: 610
    - K: 1.2e-6 * where(phi_L1a < 0.155, 1.2e-6/3.1e-8, 2.2e-6/1.2e-6)**((phi_L1a - 0.155) / 0.056)
      anisotropy: AK_L1a
      angle: theta_L1a
      porosity: phi_L1a
      dispersivity: aL_L1a
      transverse: Aa_L1a
      diffusion: 2.3e-9
      bottom: 560
    - K: 4.6e-8 * where(phi_C3ab < 0.0985, 4.6e-8/7.8e-9, 1.3e-6/4.6e-8)**((phi_C3ab - 0.0985) / 0.0235)
      anisotropy: AK_C3ab
      angle: theta_C3ab
      porosity: phi_C3ab
      dispersivity: aL_C3ab
      transverse: Aa_C3ab
      diffusion: 2.3e-9
      bottom: 500
    - K: 2e-13 * where(phi_C2 < 0.158, 2e-13/5e-14, 6.3e-13/2e-13)**((phi_C2 - 0.158) / 0.03)
      anisotropy: AK_C2
      angle: theta_C2
      porosity: phi_C2
      dispersivity: aL_C2
      transverse: Aa_C2
      diffusion: 2.3e-9
      bottom: 360
    - K: 1.9e-6 * where(phi_C1 < 0.047, 1.9e-6/1.8e-7, 1.6e-5/1.9e-6)**((phi_C1 - 0.047) / 0.033)
      anisotropy: AK_C1
      angle: theta_C1
      porosity: phi_C1
      dispersivity: aL_C1
      transverse: Aa_C1
      diffusion: 2.3e-9
      bottom: 340
    - K: 1.7e-5 * where(phi_D4 < 0.0905, 1.7e-5/1.6e-7, 3.2e-3/1.7e-5)**((phi_D4 - 0.0905) / 0.0665)
      anisotropy: AK_D4
      angle: theta_D4
      porosity: phi_D4
      dispersivity: aL_D4
      transverse: Aa_D4
      diffusion: 2.3e-9
      bottom: 300
    - K: 1.8e-6 * where(phi_D3 < 0.102, 1.8e-6/1.7e-7, 4.4e-6/1.8e-6)**((phi_D3 - 0.102) / 0.078)
      anisotropy: AK_D3
      angle: theta_D3
      porosity: phi_D3
      dispersivity: aL_D3
      transverse: Aa_D3
      diffusion: 2.3e-9
      bottom: 210
    - K: 2.6e-7 * where(phi_D2 < 0.062, 2.6e-7/6.6e-8, 1.7e-6/2.6e-7)**((phi_D2 - 0.062) / 0.044)
      anisotropy: AK_D2
      angle: theta_D2
      porosity: phi_D2
      dispersivity: aL_D2
      transverse: Aa_D2
      diffusion: 2.3e-9
      bottom: 160
    - K: 3.2e-6 * where(phi_D1 < 0.069, 3.2e-6/6.3e-8, 1.8e-5/3.2e-6)**((phi_D1 - 0.069) / 0.05)
      anisotropy: AK_D1
      angle: theta_D1
      porosity: phi_D1
      dispersivity: aL_D1
      transverse: Aa_D1
      diffusion: 2.3e-9
      bottom: 60
    - K: 2e-12 * where(phi_T < 0.081, 2e-12/1.2e-13, 8.1e-12/2e-12)**((phi_T - 0.081) / 0.011)
      anisotropy: AK_T
      angle: theta_T
      porosity: phi_T
      dispersivity: aL_T
      transverse: Aa_T
      diffusion: 2.3e-9
  boundaries:
    - {head: &lower 285 + g_lower*(x - 12500), at: {group: left, y: [60, 360]}}
    - {head: *lower, at: {group: right, y: [60, 360]}}
    - {head: &upper 267.5 + g_upper*(x - 12500), at: {group: left, y: [500, 760]}}
    - {head: *upper, at: {group: right, y: [500, 760]}}
    - {head: 267.5 + g_top*(x - 12500), at: top}
  outputs:
    lifetime: {value: lifetime, mean: {x: [18400, 21700], y: [425, 435]}, scale: 1/3.15576e7}
units: {lifetime: years}
design: {method: lhs, size: 200}
validation: {size: 300}
groups:
  porosity: phi_*
  anisotropy: AK_*
  angle: theta_*
  dispersivity: aL_*
  transverse: Aa_*
  gradients: g_*
variants:
  runs_1000: {design: {size: 1000}}
compare:
  indices: {plot: indices, series: &sizes {200 runs: base, 1000 runs: runs_1000}}
  density: {plot: density, series: *sizes}
