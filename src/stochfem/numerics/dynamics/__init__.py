"""Earthquake dynamics: synthetic ground motions, and the response of a hysteretic shear building."""
