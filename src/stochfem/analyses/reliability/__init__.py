"""Failure probabilities of a response, in the space of independent standard normal scores."""
