"""The nodes, elements, sets and surfaces of an Abaqus input file.

meshio is not used: it knows no plane-strain quadrilateral, no instance and no surface.
"""
