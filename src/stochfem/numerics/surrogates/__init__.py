"""Surrogates fitted to runs: a chaos for a scalar or a vector, and PC-NARX for histories."""
