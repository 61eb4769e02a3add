"""Readers of users' text files, tables, meshes and site data, in the many forms in which programs save them."""
