"""Writing a solid mesh as Gmsh and Abaqus files, with the node orders and the faces that their manuals give."""

import meshio
import numpy as np

ABAQUS_TYPES = {
    "tetra": "C3D4",
    "tetra10": "C3D10",
    "hexahedron": "C3D8",
    "hexahedron20": "C3D20",
    "hexahedron27": "C3D27",
}
# The corners of the faces S1, S2 and so on, counted from 1.
ABAQUS_FACES = {3: ["123", "142", "243", "341"], 4: ["1234", "5876", "1562", "2673", "3784", "4851"]}


def _faces_within(mesh, nodes):
    return mesh.facets[np.isin(mesh.facets, nodes).all(axis=1)]


def write_gmsh(path, mesh, surfaces, lines=None, binary=False):
    """Write version 2.2 by meshio, with the volume 'body', and surfaces and lines that are given by their nodes."""
    blocks = [("body", 3, *next(iter(mesh.cells.items())))]
    blocks += [(name, 2, mesh.side_kind, _faces_within(mesh, nodes)) for name, nodes in surfaces.items()]
    for name, nodes in (lines or {}).items():
        edges = mesh.edges[np.isin(mesh.edges, nodes).all(axis=1)]
        blocks.append((name, 1, "line" if mesh.is_linear else "line3", edges))
    tags = [np.full(len(block[3]), tag) for tag, block in enumerate(blocks, 1)]
    content = meshio.Mesh(
        mesh.points,
        [block[2:] for block in blocks],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={block[0]: np.array([tag, block[1]]) for tag, block in enumerate(blocks, 1)},
    )
    meshio.write(path, content, "gmsh22", binary=binary)


def _rows(labels):
    """The lines for some labels, of which Abaqus allows 16 to a line."""
    return ",\n".join(", ".join(map(str, labels[i : i + 16])) for i in range(0, len(labels), 16))


def deck(mesh, surfaces=None, node_sets=None, element_type=None):
    """The text of a deck with the element set 'body', and surfaces and node sets that are given by their nodes."""
    [(kind, cells)] = mesh.cells.items()
    faces = [[int(corner) - 1 for corner in face] for face in ABAQUS_FACES[mesh.side_type.corner_count]]
    if kind == "hexahedron27":
        # The centre of the cell comes before those of its faces.
        middles = [mesh.points[cells[0, corners]].mean(axis=0) for corners in [list(range(8)), *faces]]
        centres = [np.linalg.norm(mesh.points[cells[0]] - middle, axis=1).argmin() for middle in middles]
        cells = cells[:, [*range(20), *centres]]
    lines = ["*NODE, NSET=all"]
    lines += [f"{i}, {x:.12g}, {y:.12g}, {z:.12g}" for i, (x, y, z) in enumerate(mesh.points, 1)]
    lines.append(f"*ELEMENT, TYPE={element_type or ABAQUS_TYPES[kind]}, ELSET=body")
    lines += [_rows([i, *(nodes + 1)]) for i, nodes in enumerate(cells, 1)]
    for name, nodes in (node_sets or {}).items():
        lines += [f"*NSET, NSET={name}", _rows(nodes + 1)]
    for name, nodes in (surfaces or {}).items():
        lines.append(f"*SURFACE, NAME={name}")
        lines += [f"{cell + 1}, S{face + 1}" for cell, face in np.argwhere(np.isin(cells[:, faces], nodes).all(axis=2))]
    return "\n".join(lines) + "\n"
