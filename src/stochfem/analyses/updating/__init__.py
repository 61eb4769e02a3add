"""Bayesian updating: the inputs, the outputs and the failure probabilities, given measurements on the structure."""
