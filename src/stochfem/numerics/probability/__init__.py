"""Marginal distributions, copulas, and polynomials that are orthonormal for them."""
