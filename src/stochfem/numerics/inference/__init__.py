"""Distributions and their parameters, inferred from a sample of data."""
