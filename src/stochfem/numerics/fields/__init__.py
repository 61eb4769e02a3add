"""Random fields: kernels, truncated expansions and conditioning. Points have shape (points, axes)."""
