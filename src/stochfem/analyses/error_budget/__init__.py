"""How far the mesh and the cut fields move an answer, from a few runs that are solved again."""
