inputs: {x: {distribution: uniform, lower: 0, upper: 20}}
model: {kind: python, function: "m.py:f", outputs: y}
design: {size: 4}
surrogate: {method: none}
