"""Finite elements for beams, frames, plane elasticity and seepage.

A problem is set up once for its mesh and supports, and is then solved for many sets of material values.
"""
