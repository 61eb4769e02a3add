"""Reading a Gmsh mesh with the names by which a study refers to its parts.

A physical group is known by its name and by its number. An entity is known as `curve 3`, and also by the bare number
`3` if the file has no physical groups.
"""

from pathlib import Path

import numpy as np

from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_types import CELL_TYPES
from stochfem.numerics.fem.mesh import Origin
from stochfem.readers.gmsh.content import Block, Content, read_content
from stochfem.readers.gmsh.sections import Malformed
from stochfem.readers.raw_mesh import MAX_BYTES, LabelIndex, RawMesh
from stochfem.readers.text import read_bytes

_ENTITIES = ("point", "curve", "surface", "volume")
# Gmsh's number of each node of a cell, for the types in which it orders them otherwise than `cell_types.py` does.
_HEXAHEDRON_NODES = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
_NODE_ORDERS = {"tetra10": [*range(8), 9, 8], "hexahedron20": _HEXAHEDRON_NODES[:20], "hexahedron27": _HEXAHEDRON_NODES}
_SAVE_ALL = (
    "the file has no physical groups, which version 2 loses when it is saved with all elements (Mesh.SaveAll); "
    "export it without that option, or as version 4.1"
)
_EMPTY_GROUP = "this physical group has no elements; put some in it, and export again"


class _NamingRules:
    """The rules that decide under which names the blocks of one file are known."""

    def __init__(self, content: Content) -> None:
        self.content = content
        self.axes = content.cell_dimension
        # The dimension and the tag of each physical group that has elements.
        self.used_groups = {(block.dimension, tag) for block in content.blocks for tag in block.physical_tags}
        # Version 2 cannot tell a file that never had groups from one that lost them.
        self.groups_may_be_lost = content.version == "2" and not self.used_groups
        # Regions have one set of names, and all lower dimensions share another. The flag is true for a region.
        self.taken_names = {(dimension == self.axes, name) for (dimension, _), name in content.physical_names.items()}

    def block_names(self, block: Block) -> list[str]:
        """Return all the names of a block's elements: its physical groups' names and numbers, and its entity's."""
        dimension = block.dimension
        names = []
        for tag in block.physical_tags:
            if (dimension, tag) in self.content.physical_names:
                names.append(self.content.physical_names[dimension, tag])
            # A name that looks like a number comes before the number, and a higher dimension before a lower one.
            is_taken_by_name = (dimension == self.axes, str(tag)) in self.taken_names
            is_taken_by_group = any((higher, tag) in self.used_groups for higher in range(dimension + 1, self.axes))
            if not is_taken_by_name and not is_taken_by_group:
                names.append(str(tag))
        if block.entity is not None:
            names.append(f"{_ENTITIES[dimension]} {block.entity}")
            if dimension >= self.axes - 1 and not self.used_groups and not self._refuses_bare_numbers(dimension):
                names.append(str(block.entity))
        return names

    def _refuses_bare_numbers(self, dimension: int) -> bool:
        """Return whether entities of this dimension may not be named by a bare number, which may mean a lost group.

        The number of a region only draws a caution, unless the file has names that show that groups were lost.
        """
        return self.groups_may_be_lost and (dimension < self.axes or bool(self.content.physical_names))

    def origin(self) -> Origin:
        """Return the record of the names that cannot be used, with the reasons, and of the doubtful region numbers."""
        reason = _SAVE_ALL if self.groups_may_be_lost else _EMPTY_GROUP
        unusable = {name: reason for key, name in self.content.physical_names.items() if key not in self.used_groups}
        blocks = [block for block in self.content.blocks if block.dimension >= self.axes - 1]
        entities = sorted({(block.dimension, block.entity or 0) for block in blocks})
        for dimension, tag in entities:
            if self._refuses_bare_numbers(dimension):
                full_name = f"{_ENTITIES[dimension]} {tag}"
                unusable.setdefault(str(tag), f"{_SAVE_ALL}. For Gmsh's own number, write '{full_name}'")
        regions = frozenset(str(tag) for dimension, tag in entities if dimension == self.axes)
        are_doubtful = self.groups_may_be_lost and len(regions) > 1
        return Origin(withheld=unusable, bare_numbers=regions if are_doubtful else frozenset())


def _to_raw_mesh(content: Content) -> RawMesh:
    """Return a Gmsh file's content as a mesh whose highest dimension gives the regions, and the others groups."""
    naming = _NamingRules(content)
    node_labels = np.concatenate(content.node_labels)
    labels = LabelIndex(node_labels)
    if len(labels.repeated):
        raise Malformed(f"it has node {labels.repeated[0]} twice")
    raw = RawMesh(np.concatenate(content.points), node_labels, np.arange(len(node_labels)), origin=naming.origin())
    raw.geometry_axes = max((dimension for dimension, _ in content.entities), default=0)
    for block in content.blocks:
        nodes = labels.indices(block.nodes)
        if (nodes < 0).any():
            raise Malformed(f"an element has the node {block.nodes[nodes < 0][0]}, which the file does not give")
        if block.kind in _NODE_ORDERS:
            nodes = nodes[:, _NODE_ORDERS[block.kind]]
        is_cell = block.dimension == naming.axes
        cells = raw.add_cells(block.kind, nodes, block.labels, block.positions) if is_cell else None
        for name in naming.block_names(block):
            if cells is not None:
                raw.regions.setdefault(name, []).append(cells)
            else:
                raw.group(name).add(block.dimension, nodes[:, : CELL_TYPES[block.kind].corner_count])
    return raw


def read_gmsh(path: Path) -> RawMesh:
    """Read the nodes, cells and named parts of a Gmsh file, or raise an InputError that names the file."""
    data = read_bytes(path, MAX_BYTES)
    try:
        return _to_raw_mesh(read_content(data, path.stem))
    except Malformed as fault:
        raise InputError(
            f"{path}: this is not a whole Gmsh mesh ({fault}); export it again as version 2.2 or 4.1"
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
