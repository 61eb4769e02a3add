"""Gmsh files of version 2, 4.0 and 4.1, as text or binary.

meshio is not used: it keeps one physical group for each entity, and fails on parametric nodes and on partitions.
"""
