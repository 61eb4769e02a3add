"""Polynomial chaos expansions: their sets of terms, their evaluation, and the ways to compute their coefficients.

Throughout this package, `points` are values of the standardised variables, shape (variables, points), and `families`
holds the family of orthonormal polynomials of each variable.
"""
