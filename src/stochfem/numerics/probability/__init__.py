"""Marginal distributions, the Gaussian copula, and polynomials that are orthonormal for them."""
