"""Random fields: correlation kernels, truncated expansions, conditioning on observations, and fitting to data.

Points have shape (points, axes) throughout. A box has shape (axes, 2), and holds the two limits along each axis.
"""
