"""The check that a mesh resolves the formulas of position: those of materials, layers, loads, heads and water."""
