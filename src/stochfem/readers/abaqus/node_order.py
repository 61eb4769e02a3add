"""The order in which Abaqus lists the nodes and numbers the faces of its elements."""

import re

from stochfem.numerics.fem.cell_types import CELL_TYPES, CORNERS
from stochfem.readers.abaqus.scope import Element

# Abaqus's number, from 0, of each node of a hexahedron with 27, in the order of `cell_types.py`. Other types agree.
HEXAHEDRON27_NODES = [*range(20), 26, 24, 23, 25, 21, 22, 20]
# The corners of the faces S1, S2 and so on, by the number of a solid element's corners.
_FACE_CORNERS: dict[int, list[tuple[int, ...]]] = {
    4: [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    8: [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
}


def corners_of_face(element: Element, face: str, axes: int) -> list[int] | None:
    """Return the labels of the corners of an element's face, such as "S3", or None if it has no such face.

    An element with fewer dimensions than the mesh's `axes` is itself the face.
    """
    nodes = element.nodes
    dimension = element.type.dimension
    if dimension == 1:
        return [nodes[0], nodes[-1]]
    if element.type.kind not in CORNERS:
        return None
    corner_count = CORNERS[element.type.kind]
    if dimension < axes:
        return nodes[:corner_count] if face in ("", "SPOS", "SNEG") else None
    number = re.fullmatch(r"[SE]([1-6])" if axes == 2 else r"S([1-6])", face)
    # The face n of a plane element runs from its corner n to the next.
    faces = _FACE_CORNERS[corner_count] if axes == 3 else CELL_TYPES[element.type.kind].shape.sides
    if not number or int(number[1]) > len(faces):
        return None
    return [nodes[corner] for corner in faces[int(number[1]) - 1]]
