"""Polynomial chaos expansions: index sets, evaluation, and the ways to compute coefficients."""
