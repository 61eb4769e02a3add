title: Settlement and tilt of a pad footing on random clay
description: >
  A concrete pad, 4 m square, stands on 4 m of clay over rock. The clay's modulus varies in all three directions.
  The variant `strip` is the plane model of the same section. Units are m and kPa.

inputs:
  q: {value: 150, unit: kPa}

fields:
  E: {distribution: lognormal, mean: 20e3, cov: 0.4, unit: kPa, kernel: matern52, length: [3, 3, 2], variance: 0.95}

model:
  kind: solid
  mesh:
    x: {breaks: [-7, -2, 0, 2, 7], cells: [3, 2, 2, 3], grading: [0.08, 3, 0.333, 12.5]}
    y: {breaks: [-7, -2, 0, 2, 7], cells: [3, 2, 2, 3], grading: [0.08, 3, 0.333, 12.5]}
    z: {breaks: [-4, 0], cells: 4, grading: 0.1}
    blocks: {pad: {x: [-2, 2], y: [-2, 2], height: 0.8, cells: 1}}
    elements: quadratic
  materials:
    - {E: E, nu: 0.3}
    - {region: pad, E: 30e6, nu: 0.2}
  supports:
    - {at: bottom, fix: [x, y, z]}
    - {at: {x: -7}, fix: x}
    - {at: {x: 7}, fix: x}
    - {at: {y: -7}, fix: y}
    - {at: {y: 7}, fix: y}
  loads: [{pressure: q, at: pad.top}]
  outputs:
    settlement: {displacement: -z, mean: pad.top, scale: 1000}
    tilt: {tilt: x, mean: pad.top, scale: 1000}
units: {settlement: mm, tilt: mm/m}

design: {size: 60, gradients: true}
reliability:
  - {output: settlement, above: 22}

variants:
  strip:
    fields: {E: {length: [3, 2]}}
    model:
      kind: plane
      mesh:
        y: {breaks: [-4, 0], cells: 4, grading: 0.1}
        z: null
        blocks: {pad: {y: null}}
      supports: [{at: bottom, fix: [x, y]}, {at: left, fix: x}, {at: right, fix: x}]
      outputs: {settlement: {displacement: -y}}
