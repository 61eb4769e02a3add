"""The nodes, elements and physical groups in the sections of a Gmsh file, after its reference manual.

An entity is a point, a curve, a surface or a volume of the geometry, and a physical group is a set of entities that the
user has named or numbered. Each is identified by its dimension and its tag, which is Gmsh's word for a number.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.gmsh.sections import Malformed, NumberStream, read_sections
from stochfem.readers.text import decode

# For Gmsh's number of each element type: its name here, its dimension and its number of nodes.
_ELEMENT_TYPES = {
    15: ("vertex", 0, 1),
    1: ("line", 1, 2),
    8: ("line3", 1, 3),
    2: ("triangle", 2, 3),
    9: ("triangle6", 2, 6),
    3: ("quad", 2, 4),
    16: ("quad8", 2, 8),
    10: ("quad9", 2, 9),
    4: ("tetra", 3, 4),
    11: ("tetra10", 3, 10),
    5: ("hexahedron", 3, 8),
    17: ("hexahedron20", 3, 20),
    12: ("hexahedron27", 3, 27),
    6: ("wedge", 3, 6),
    18: ("wedge", 3, 15),
    13: ("wedge", 3, 18),
    7: ("pyramid", 3, 5),
    19: ("pyramid", 3, 13),
    14: ("pyramid", 3, 14),
}
# A line of $PhysicalNames: the dimension, the tag and the name.
_PHYSICAL_NAME = re.compile(r'\s*([0-3])\s+-?(\d{1,15})\s+"?(.*?)"?\s*')
_CUT_SHORT = "ends before all that it announces"

# An element of a version 2 file: its label, the number of its type, its tags and its nodes.
_Element = tuple[int, int, list[int], list[int]]


@dataclass(frozen=True)
class Block:
    """Elements of one type on one entity."""

    kind: str
    dimension: int
    entity: int | None
    """The entity's tag, or None for the lines and points between partitions."""
    physical_tags: list[int]
    nodes: Array
    """The labels of each element's nodes."""
    labels: Array
    """The labels of the elements themselves."""
    positions: Array
    """The position of each element among all those of the file."""


def _element_type(number: int) -> tuple[str, int, int]:
    """Return the name, dimension and node count of a Gmsh element type, or raise an InputError if it is not read."""
    if number not in _ELEMENT_TYPES:
        raise InputError(f"it has elements of Gmsh's type {number}; export it with order 1 or 2")
    return _ELEMENT_TYPES[number]


def _binary_elements_v2(stream: NumberStream, count: int) -> Iterator[_Element]:
    """Yield the label, type, tags and nodes of each element in a binary file of version 2, which has batches."""
    values = stream.read_remaining_integers()
    position = 0
    while count > 0:
        # A batch starts with the type of its elements, their number, and the number of tags that each has.
        start = position + 3
        if start >= len(values):
            raise Malformed(_CUT_SHORT)
        type_number, batch_size, tag_count = values[position:start]
        _, _, node_count = _element_type(type_number)
        width = 1 + tag_count + node_count
        position = start + batch_size * width
        if tag_count < 0 or batch_size < 1 or position > len(values):
            raise Malformed(_CUT_SHORT)
        for row in range(start, position, width):
            nodes_start = row + 1 + tag_count
            yield values[row], type_number, values[row + 1 : nodes_start], values[nodes_start : row + width]
        count -= batch_size
    if position < len(values):
        raise Malformed("holds more than it announces")


def _text_elements_v2(stream: NumberStream, count: int) -> Iterator[_Element]:
    """Yield the label, type, tags and nodes of each of the `count` elements in a text file of version 2."""
    values = stream.read_remaining_integers()
    position = 0
    for _ in range(count):
        # An element starts with its label, its type and its number of tags.
        tags_start = position + 3
        if tags_start >= len(values):
            raise Malformed(_CUT_SHORT)
        label, type_number, tag_count = values[position:tags_start]
        _, _, node_count = _element_type(type_number)
        nodes_start = tags_start + tag_count
        position = nodes_start + node_count
        if tag_count < 0 or position > len(values):
            raise Malformed(_CUT_SHORT)
        yield label, type_number, values[tags_start:nodes_start], values[nodes_start:position]
    if position < len(values):
        raise Malformed("holds more than it announces")


@dataclass
class Content:
    """The nodes, elements and physical groups of a Gmsh file, collected as its sections are read."""

    version: str
    node_labels: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    physical_names: dict[tuple[int, int], str] = field(default_factory=dict)
    """The name of each physical group, by its dimension and tag."""
    entities: dict[tuple[int, int], tuple[int | None, list[int]]] = field(default_factory=dict)
    """For each entity, by its dimension and tag: its tag before any partitioning, and its physical groups' tags."""
    empty_entities: set[tuple[int, int]] = field(default_factory=set)
    """The entities of partitions, by their dimension and tag, for which no elements have been read so far."""
    partitions: set[int] = field(default_factory=set)
    """The partitions that have elements, in a file of version 2."""
    element_count: int = 0
    """The number of elements that have been read so far."""

    @property
    def cell_dimension(self) -> int:
        """The dimension of the cells: the highest among the elements, and at least 1."""
        return max([1, *(block.dimension for block in self.blocks)])

    def _read_physical_names(self, stream: NumberStream) -> None:
        """Read the section $PhysicalNames into `physical_names`."""
        count, *lines = decode(stream.body).strip().split("\n")
        matches = [_PHYSICAL_NAME.fullmatch(line) for line in lines if line.strip()]
        if None in matches or count.strip() != str(len(matches)):
            raise Malformed("does not list a dimension, a number and a name for each group")
        self.physical_names |= {(int(match[1]), int(match[2])): match[3] for match in matches if match}

    def _read_entities(self, stream: NumberStream, partitioned: bool) -> None:
        """Read the section $Entities or $PartitionedEntities into `entities`."""
        if partitioned:
            stream.read_size()  # The number of partitions.
            stream.read_integers("int", 2 * stream.read_size())  # The ghost entities.
        for dimension, count in enumerate(stream.read_integers("size", 4)):
            for _ in range(count):
                self._read_entity(stream, dimension, partitioned)
        stream.require_end()

    def _read_entity(self, stream: NumberStream, dimension: int, partitioned: bool) -> None:
        """Read one entity, and record the entity of which it is a partition and its physical groups."""
        (tag,) = stream.read_integers("int")
        parent_dimension = dimension
        parent_tag = tag
        if partitioned:
            parent_dimension, parent_tag = stream.read_integers("int", 2)
            stream.read_tag_list()  # Its partitions.
        # Its bounding box, or the coordinates of a point.
        stream.read_rows(1, ("double", 3 if dimension == 0 and self.version == "4.1" else 6))
        # A negative tag puts the entity into the group the other way round.
        physical_tags = [abs(physical_tag) for physical_tag in stream.read_tag_list()]
        self.entities[dimension, tag] = (parent_tag, physical_tags) if parent_dimension == dimension else (None, [])
        if partitioned and physical_tags:
            self.empty_entities.add((dimension, tag))
        if dimension:
            stream.read_tag_list()  # The entities that bound it.

    def _add_nodes(self, labels: Array, coordinates: Array) -> None:
        """Append nodes with their x, y and z, and drop any parametric coordinates that follow those."""
        self.node_labels.append(labels.ravel())
        self.points.append(coordinates[:, :3])

    def _read_nodes_v2(self, stream: NumberStream, parametric: bool) -> None:
        """Read the nodes in the section $Nodes or $ParametricNodes of a version 2 file."""
        count = stream.read_leading_count()
        if parametric:
            for _ in range(count):
                label, point, entity = stream.read_rows(1, ("int", 1), ("double", 3), ("int", 2))
                self._add_nodes(label, point)
                # A node has one parametric coordinate on a curve, two on a surface, and otherwise none.
                dimension = int(entity[0, 0])
                stream.read_rows(1, ("double", dimension % 3))
        else:
            labels, points = stream.read_rows(count, ("int", 1), ("double", 3))
            self._add_nodes(labels, points)
        stream.require_end()

    def _read_block_count(self, stream: NumberStream) -> int:
        """Read the header of $Nodes or $Elements in a version 4 file, and return its number of blocks."""
        return stream.read_integers("size", 4 if self.version == "4.1" else 2)[0]

    def _read_block_header(self, stream: NumberStream) -> tuple[int, int, int, int]:
        """Read a version 4 block's header, and return its entity's dimension and tag, its type, and its item count.

        The type is an element type in $Elements. In $Nodes it says whether the nodes have parametric coordinates.
        """
        if self.version == "4.1":
            dimension, tag, item_type = stream.read_integers("int", 3)
        else:
            tag, dimension, item_type = stream.read_integers("int", 3)
        return dimension, tag, item_type, stream.read_size()

    def _read_nodes_v4(self, stream: NumberStream) -> None:
        """Read the nodes in the section $Nodes of a version 4 file."""
        for _ in range(self._read_block_count(stream)):
            dimension, _, parametric, count = self._read_block_header(stream)
            coordinate_count = 3 + dimension if parametric else 3
            if self.version == "4.1":
                (labels,) = stream.read_rows(count, ("size", 1))
                (coordinates,) = stream.read_rows(count, ("double", coordinate_count))
            else:
                labels, coordinates = stream.read_rows(count, ("int", 1), ("double", coordinate_count))
            self._add_nodes(labels, coordinates)
        stream.require_end()

    def _read_elements_v4(self, stream: NumberStream) -> None:
        """Read the section $Elements of a version 4 file into `blocks`."""
        for _ in range(self._read_block_count(stream)):
            dimension, tag, type_number, count = self._read_block_header(stream)
            kind, element_dimension, node_count = _element_type(type_number)
            if dimension != element_dimension:
                raise Malformed(f"has a {kind} on an entity of dimension {dimension}")
            if self.entities and (dimension, tag) not in self.entities:
                raise Malformed(f"has elements on an entity ({dimension}, {tag}) that $Entities lacks")
            self.empty_entities.discard((dimension, tag))
            (rows,) = stream.read_rows(count, ("size" if self.version == "4.1" else "int", 1 + node_count))
            entity, physical_tags = self.entities.get((dimension, tag), (tag, []))
            positions = self.element_count + np.arange(count)
            self.element_count += count
            self.blocks.append(Block(kind, dimension, entity, physical_tags, rows[:, 1:], rows[:, 0], positions))
        stream.require_end()

    def _read_elements_v2(self, stream: NumberStream) -> None:
        """Read the section $Elements of a version 2 file into `blocks`, one for each type, group and entity.

        An element is listed once for each of its physical groups. Its first two tags are that group and its entity, and
        its fourth is its partition.
        """
        count = stream.read_leading_count()
        elements = _binary_elements_v2(stream, count) if stream.is_binary else _text_elements_v2(stream, count)
        rows_by_block: dict[tuple[int, int, int], list[list[int]]] = {}
        for position, (label, type_number, tags, nodes) in enumerate(elements, self.element_count):
            self.partitions.update(tags[3:4])
            physical_tag, entity = [*tags, 0, 0][:2]
            rows_by_block.setdefault((type_number, physical_tag, entity), []).append([position, label, *nodes])
        self.element_count += count
        stream.require_end()
        for (type_number, physical_tag, entity), block_rows in rows_by_block.items():
            kind, dimension, _ = _element_type(type_number)
            physical_tags = [abs(physical_tag)] if physical_tag else []
            rows = np.array(block_rows)
            self.blocks.append(Block(kind, dimension, entity, physical_tags, rows[:, 2:], rows[:, 1], rows[:, 0]))

    def read_section(self, section: str, stream: NumberStream) -> None:
        """Add the names, entities, nodes or elements in one section to the content.

        Any other section holds results or links between nodes, and the format says to skip it.
        """
        match section, self.version:
            case "PhysicalNames", _:
                self._read_physical_names(stream)
            case (("Entities" | "PartitionedEntities"), ("4.0" | "4.1")):
                self._read_entities(stream, partitioned=section != "Entities")
            case (("Nodes" | "ParametricNodes"), "2"):
                self._read_nodes_v2(stream, parametric=section != "Nodes")
            case "Nodes", _:
                self._read_nodes_v4(stream)
            case "Elements", "2":
                self._read_elements_v2(stream)
            case "Elements", _:
                self._read_elements_v4(stream)


def read_content(data: bytes, file_stem: str) -> Content:
    """Return the content of a Gmsh file's bytes, or raise an error if it is malformed or only part of a mesh.

    `file_stem` is the file's name without its suffix.
    """
    version, sections = read_sections(data)
    content = Content(version)
    for section, stream in sections:
        try:
            content.read_section(section, stream)
        except Malformed as fault:
            raise Malformed(f"${section} {fault}") from None
    if not content.node_labels or "Elements" not in dict(sections):
        raise Malformed("it lacks $Nodes or $Elements")
    # Gmsh ends the name of a file that holds one partition with that partition's number.
    is_one_partition = len(content.partitions) == 1 and file_stem.endswith(f"_{min(content.partitions)}")
    lacks_cells = content.cell_dimension in {dimension for dimension, _ in content.empty_entities}
    if lacks_cells or is_one_partition:
        raise InputError("it holds only some partitions of a mesh; export it with Mesh.PartitionSplitMeshFiles = 0")
    return content
