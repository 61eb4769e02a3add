"""The nodes, elements and physical groups in the sections of a Gmsh file, after its reference manual."""

import re
from dataclasses import dataclass, field

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.gmsh.sections import Malformed, Numbers, read_sections
from stochfem.readers.text import decode

# Gmsh's number for a type of element: its name here, its dimension and its nodes.
TYPES = {
    15: ("point", 0, 1),
    1: ("line", 1, 2),
    8: ("line", 1, 3),
    2: ("triangle", 2, 3),
    9: ("triangle6", 2, 6),
    3: ("quad", 2, 4),
    16: ("quad8", 2, 8),
    10: ("quad9", 2, 9),
}
_SOLIDS = {*range(4, 8), *range(11, 15), *range(17, 20), *range(29, 34), 92, 93}


@dataclass(frozen=True)
class Block:
    """Elements of one type on one entity. `entity` is None for the lines and points between partitions."""

    kind: str
    dimension: int
    entity: int | None
    physicals: list[int]
    nodes: Array


def _type(number: int) -> tuple[str, int, int]:
    if number in _SOLIDS:
        raise InputError("it has solid elements; mesh a section in 2D")
    if number not in TYPES:
        raise InputError(f"it has elements of Gmsh's type {number}; export it with order 1 or 2")
    return TYPES[number]


@dataclass
class Content:
    version: str
    labels: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    # Both by dimension and tag.
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    entities: dict[tuple[int, int], tuple[int | None, list[int]]] = field(default_factory=dict)
    # The surfaces of the partitions that have no elements so far, and in version 2 the partitions that have some.
    empty: set[int] = field(default_factory=set)
    partitions: set[int] = field(default_factory=set)

    def read_names(self, numbers: Numbers) -> None:
        count, *lines = decode(numbers.body).strip().split("\n")
        matches = [re.fullmatch(r'\s*([0-3])\s+-?(\d{1,15})\s+"?(.*?)"?\s*', line) for line in lines if line.strip()]
        if None in matches or count.strip() != str(len(matches)):
            raise Malformed("does not list a dimension, a number and a name for each group")
        self.names |= {(int(match[1]), int(match[2])): match[3] for match in matches if match}

    def read_entities(self, numbers: Numbers, partitioned: bool) -> None:
        if partitioned:
            numbers.take("size")
            numbers.take("int", 2 * numbers.take("size")[0])
        for dimension, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                (tag,) = numbers.take("int")
                parent_dimension, parent = numbers.take("int", 2) if partitioned else (dimension, tag)
                if partitioned:
                    numbers.listed()
                numbers.table(1, ("double", 3 if dimension == 0 and self.version == "4.1" else 6))
                # A negative tag puts the entity into the group the other way round.
                physicals = [abs(physical) for physical in numbers.listed()]
                self.entities[dimension, tag] = (parent, physicals) if parent_dimension == dimension else (None, [])
                if partitioned and dimension == 2 and physicals:
                    self.empty.add(tag)
                if dimension:
                    numbers.listed()
        numbers.finish()

    def _add_nodes(self, labels: Array, points: Array) -> None:
        self.labels.append(labels.ravel())
        self.points.append(points[:, :3])

    def read_nodes_2(self, numbers: Numbers, parametric: bool) -> None:
        count = numbers.count()
        if not parametric:
            self._add_nodes(*numbers.table(count, ("int", 1), ("double", 3)))
        else:
            for _ in range(count):
                label, point, place = numbers.table(1, ("int", 1), ("double", 3), ("int", 2))
                self._add_nodes(label, point)
                numbers.table(1, ("double", int(place[0, 0]) % 3))
        numbers.finish()

    def _block_header(self, numbers: Numbers) -> tuple[int, int, int, int]:
        """The dimension and the tag of an entity, the type of its items, and their count."""
        first, second, kind = numbers.take("int", 3)
        dimension, tag = (first, second) if self.version == "4.1" else (second, first)
        return dimension, tag, kind, numbers.take("size")[0]

    def read_nodes_4(self, numbers: Numbers) -> None:
        for _ in range(numbers.take("size", 4 if self.version == "4.1" else 2)[0]):
            dimension, _, parametric, count = self._block_header(numbers)
            coordinates = "double", 3 + dimension if parametric else 3
            if self.version == "4.1":
                self._add_nodes(*numbers.table(count, ("size", 1)), *numbers.table(count, coordinates))
            else:
                self._add_nodes(*numbers.table(count, ("int", 1), coordinates))
        numbers.finish()

    def read_elements_4(self, numbers: Numbers) -> None:
        for _ in range(numbers.take("size", 4 if self.version == "4.1" else 2)[0]):
            dimension, tag, number, count = self._block_header(numbers)
            kind, own_dimension, nodes = _type(number)
            if dimension != own_dimension:
                raise Malformed(f"has a {kind} on an entity of dimension {dimension}")
            if self.entities and (dimension, tag) not in self.entities:
                raise Malformed(f"has elements on an entity ({dimension}, {tag}) that $Entities lacks")
            if dimension == 2:
                self.empty.discard(tag)
            (rows,) = numbers.table(count, ("size" if self.version == "4.1" else "int", 1 + nodes))
            self.blocks.append(Block(kind, dimension, *self.entities.get((dimension, tag), (tag, [])), rows[:, 1:]))
        numbers.finish()

    def read_elements_2(self, numbers: Numbers) -> None:
        """An element is listed once for each of its groups. Its first two tags are that group and its entity."""
        count, found = numbers.count(), dict[tuple[int, ...], list[list[int]]]()
        values, position = [] if numbers.binary else numbers.rest(), 0
        while count > 0:
            if numbers.binary:
                number, following, tags = numbers.take("int", 3)
                rows = numbers.table(following, ("int", 1 + tags + _type(number)[2]))[0][:, 1:].tolist()
            else:
                number, tags = values[position + 1 : position + 3] if position + 3 < len(values) else (15, -1)
                start, position = position + 3, position + 3 + tags + _type(number)[2]
                rows = [values[start:position]]
            if tags < 0 or not rows or position > len(values):
                raise Malformed("ends before all that it announces")
            for row in rows:
                self.partitions.update(row[:tags][3:4])
                found.setdefault((number, *[*row[:tags], 0, 0][:2]), []).append(row[tags:])
            count -= len(rows)
        if position < len(values):
            raise Malformed("holds more than it announces")
        numbers.finish()
        for (number, physical, entity), elements in found.items():
            kind, dimension, _ = TYPES[number]
            self.blocks.append(Block(kind, dimension, entity, [abs(physical)] if physical else [], np.array(elements)))

    def read(self, section: str, numbers: Numbers) -> None:
        """Any other section holds results or links between nodes, and the format says to pass over it."""
        match section, self.version:
            case "PhysicalNames", _:
                self.read_names(numbers)
            case (("Entities" | "PartitionedEntities"), ("4.0" | "4.1")):
                self.read_entities(numbers, partitioned=section != "Entities")
            case (("Nodes" | "ParametricNodes"), "2"):
                self.read_nodes_2(numbers, parametric=section != "Nodes")
            case "Nodes", _:
                self.read_nodes_4(numbers)
            case "Elements", "2":
                self.read_elements_2(numbers)
            case "Elements", _:
                self.read_elements_4(numbers)


def read_content(data: bytes, name: str) -> Content:
    version, sections = read_sections(data)
    content = Content(version)
    for section, numbers in sections:
        try:
            content.read(section, numbers)
        except Malformed as fault:
            raise Malformed(f"${section} {fault}") from None
    if not content.labels or "Elements" not in dict(sections):
        raise Malformed("it lacks $Nodes or $Elements")
    # Gmsh names the file of one partition after it.
    if content.empty or (len(content.partitions) == 1 and name.endswith(f"_{min(content.partitions)}")):
        raise InputError("it holds only some partitions of a mesh; export it with Mesh.PartitionSplitMeshFiles = 0")
    return content
