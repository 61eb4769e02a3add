"""Users' text files, tables and meshes, as people and their programs really save them."""
