"""Finite element limit analysis of a Mohr-Coulomb soil in plane strain.

`kinematic` gives upper bounds and estimates, and `static` gives lower bounds, each from a second-order cone programme.
`strength_reduction` turns either into a factor of safety. `ground` and `triangles` make and refine the meshes.
"""
