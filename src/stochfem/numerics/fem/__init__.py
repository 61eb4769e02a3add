"""Finite elements that are assembled once and then solved for many material values."""
