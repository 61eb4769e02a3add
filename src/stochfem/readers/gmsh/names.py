"""A Gmsh mesh with the names by which a study finds its parts.

A physical group goes by its name and by its number. An entity goes by `curve 3`, and by `3` if the file has no groups.
"""

from pathlib import Path

import numpy as np

from stochfem.core.errors import InputError
from stochfem.numerics.fem.mesh import Origin
from stochfem.readers.gmsh.content import Block, Content, read_content
from stochfem.readers.gmsh.sections import Malformed
from stochfem.readers.raw_mesh import MAX_BYTES, Labels, RawMesh
from stochfem.readers.text import read_bytes

_ENTITIES = ("point", "curve", "surface")
_SAVE_ALL = (
    "the file has no physical groups, which version 2 loses when it is saved with all elements (Mesh.SaveAll); "
    "export it without that option, or as version 4.1"
)


class _Naming:
    def __init__(self, content: Content) -> None:
        self.content = content
        self.physicals = {(block.dimension, tag) for block in content.blocks for tag in block.physicals}
        # Version 2 cannot tell a file that never had groups from one that lost them.
        self.maybe_lost = content.version == "2" and not self.physicals
        self.taken = {(dimension == 2, name) for (dimension, _), name in content.names.items()}

    def of(self, block: Block) -> list[str]:
        dimension, names = block.dimension, []
        for tag in block.physicals:
            if (dimension, tag) in self.content.names:
                names.append(self.content.names[dimension, tag])
            # A name that looks like a number comes before the number, and a curve's number before a point's.
            if (dimension == 2, str(tag)) not in self.taken and (dimension or (1, tag) not in self.physicals):
                names.append(str(tag))
        if block.entity is not None:
            names.append(f"{_ENTITIES[dimension]} {block.entity}")
            if dimension and not self.physicals and not self.is_withheld(dimension):
                names.append(str(block.entity))
        return names

    def is_withheld(self, dimension: int) -> bool:
        """Whether the bare numbers of entities are. Those of the surfaces are only doubted, as a rule."""
        return self.maybe_lost and (dimension == 1 or bool(self.content.names))

    def origin(self) -> Origin:
        withheld = {
            name: _SAVE_ALL
            if self.maybe_lost
            else "this physical group has no elements; put some in it, and export again"
            for key, name in self.content.names.items()
            if key not in self.physicals
        }
        entities = sorted({(block.dimension, block.entity or 0) for block in self.content.blocks if block.dimension})
        for dimension, tag in entities:
            if self.is_withheld(dimension):
                withheld.setdefault(
                    str(tag), f"{_SAVE_ALL}. For Gmsh's own number, write '{_ENTITIES[dimension]} {tag}'"
                )
        surfaces = frozenset(str(tag) for dimension, tag in entities if dimension == 2)
        return Origin(
            withheld=withheld, bare_numbers=surfaces if self.maybe_lost and len(surfaces) > 1 else frozenset()
        )


def _mesh(content: Content) -> RawMesh:
    naming, labels = _Naming(content), Labels(np.concatenate(content.labels))
    if len(labels.repeated):
        raise Malformed(f"it has node {labels.repeated[0]} twice")
    raw = RawMesh(np.concatenate(content.points), origin=naming.origin())
    for block in content.blocks:
        nodes = labels.rows(block.nodes)
        if (nodes < 0).any():
            raise Malformed(f"an element has the node {block.nodes[nodes < 0][0]}, which the file does not give")
        cells = raw.add_cells(block.kind, nodes) if block.dimension == 2 else None
        for name in naming.of(block):
            if cells is not None:
                raw.regions.setdefault(name, []).append(cells)
            elif block.dimension == 1:
                raw.group(name).edges.append(nodes[:, :2])
            else:
                raw.group(name).points.append(nodes.ravel())
    return raw


def read_gmsh(path: Path) -> RawMesh:
    data = read_bytes(path, MAX_BYTES)
    try:
        return _mesh(read_content(data, path.stem))
    except Malformed as fault:
        raise InputError(
            f"{path}: this is not a whole Gmsh mesh ({fault}); export it again as version 2.2 or 4.1"
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
