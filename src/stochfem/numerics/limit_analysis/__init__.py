"""Limit analysis of a Mohr-Coulomb soil in plane strain: its meshes and its cone programmes."""
