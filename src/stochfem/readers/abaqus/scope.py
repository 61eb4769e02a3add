"""Nodes, elements and sets that share one numbering: those of a part, of an instance, or of the model itself."""

import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.abaqus.cards import Card
from stochfem.readers.abaqus.keywords import ElementType, element_type, refusal_of_type
from stochfem.readers.abaqus.labels import find_key, key_of

T = TypeVar("T")
# The most nodes or elements that one row may generate, so that a mistyped count cannot exhaust the memory.
_MAX_GENERATED = 5_000_000


class NamedLists(Generic[T]):
    """Lists under names in which letter case, and blanks outside quotes, do not count."""

    def __init__(self) -> None:
        self._lists: dict[str, tuple[list[str], list[T]]] = {}

    @property
    def keys(self) -> Collection[str]:
        """The keys of the names."""
        return self._lists.keys()

    def get(self, name: str) -> list[T] | None:
        """Return the list with this name, or None if there is none."""
        key = find_key(name, self._lists)
        return None if key is None else self._lists[key][1]

    def extend(self, name: str | None, members: list[T]) -> None:
        """Append members to the list with this name, which is created if need be. Without a name, nothing is done."""
        if name:
            spellings, current = self._lists.setdefault(key_of(name), ([], []))
            if name.upper() not in map(str.upper, spellings):
                spellings.append(name)
            current.extend(members)

    def items(self) -> Iterator[tuple[list[str], list[T]]]:
        """Return an iterator over the spellings of each name, each in the letter case it first had, with its list."""
        return iter(self._lists.values())


class Element(NamedTuple):
    """An element's type and the labels of its nodes."""

    type: ElementType
    nodes: list[int]


@dataclass(frozen=True)
class Members:
    """Part of a set: labels of nodes or of elements that belong to one scope."""

    instance: str | None
    """The key of the instance whose labels they are. None stands for the scope of the set itself."""
    labels: list[int]
    generated: bool = False
    """Whether they come from a generated range, which may include labels that nothing has."""


@dataclass(frozen=True)
class Faces:
    """Part of a surface: faces of some elements, or some nodes."""

    members: Members
    face: str | None
    """A face such as "S3", or "" for all the elements' free faces, or None if the members are nodes."""


@dataclass
class Scope:
    """The nodes, elements, sets and surfaces of one part or instance, or of the model outside those."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    """The coordinates x, y and z under each label."""
    elements: dict[int, Element] = field(default_factory=dict)
    node_sets: NamedLists[Members] = field(default_factory=NamedLists)
    element_sets: NamedLists[Members] = field(default_factory=NamedLists)
    surfaces: NamedLists[Faces] = field(default_factory=NamedLists)
    unusable_surfaces: dict[str, str] = field(default_factory=dict)
    """The reason why each of these surfaces could not be read."""
    system: tuple[Array, Array] | None = None
    """The origin and the axes, as rows, in which *NODE gives its coordinates."""

    def sets(self, keyword: str) -> NamedLists[Members]:
        """Return the node sets for the keyword "NSET", and the element sets for "ELSET"."""
        return self.node_sets if keyword == "NSET" else self.element_sets

    def copy_for_instance(self) -> "Scope":
        """Return a copy of a part's scope that an instance can move and add to without changing the part."""
        # The lists of coordinates and of an element's nodes are never changed in place, so they can be shared.
        return Scope(
            nodes=dict(self.nodes),
            elements=dict(self.elements),
            node_sets=copy.deepcopy(self.node_sets),
            element_sets=copy.deepcopy(self.element_sets),
            surfaces=copy.deepcopy(self.surfaces),
            unusable_surfaces=dict(self.unusable_surfaces),
        )

    def read_system(self, card: Card) -> None:
        """Read *SYSTEM, which sets the local axes for the nodes that follow, or resets them if it has no data.

        The first row has the origin and a point on the x axis, and the second a point in the x-y plane.
        """
        card.options()
        rows = list(card.rows())
        if not rows:
            self.system = None
            return
        origin, point_on_x = np.reshape(card.parse_floats(rows[0], 6), (2, 3))
        x_axis = point_on_x - origin if len(rows[0]) > 3 else np.array([1.0, 0, 0])
        if len(rows) > 1:
            z_axis = np.cross(x_axis, card.parse_floats(rows[1], 3) - origin)
        else:
            x_axis[2] = 0
            z_axis = np.array([0.0, 0, 1])
        axes = np.array([x_axis, np.cross(z_axis, x_axis), z_axis])
        lengths = np.linalg.norm(axes, axis=1, keepdims=True)
        if not lengths.all():
            raise card.error("has points that span no axes; correct them")
        self.system = (origin, axes / lengths)

    def read_nodes(self, card: Card) -> None:
        """Read *NODE, and add its nodes in global rectangular coordinates to the scope and to any set that it names."""
        options = card.options("NSET", "INPUT", "SYSTEM")
        rows = list(card.rows())
        labels = [card.parse_integer(row[0]) for row in rows]
        points = np.reshape([card.parse_floats(row[1:], 3) for row in rows], (-1, 3))
        system = key_of(options.get("SYSTEM", "R"))
        if system == "C":
            radius = points[:, 0].copy()
            angle = np.radians(points[:, 1])
            points[:, 0] = radius * np.cos(angle)
            points[:, 1] = radius * np.sin(angle)
        elif system != "R":
            raise card.error(f"has SYSTEM={system}, which is not read; give rectangular coordinates")
        if self.system:
            origin, axes = self.system
            points = origin + points @ axes
        self.nodes.update(zip(labels, points.tolist(), strict=True))
        self.node_sets.extend(options.get("NSET"), [Members(None, labels)])

    def generate_nodes(self, card: Card) -> None:
        """Read *NGEN, and add evenly spaced nodes on the straight line between the two nodes that each row names."""
        options = card.options("NSET", "LINE", "SYSTEM")
        if key_of(options.get("LINE", "L")) != "L":
            raise card.error(f"has LINE={options['LINE']}, which is not read; list the nodes under *NODE")
        for row in card.rows():
            first, last, step = card.parse_range(row)
            if first not in self.nodes or last not in self.nodes:
                raise card.error(f"runs from node {first} to {last}, which are not both given yet; give them first")
            if not step or (last - first) % step or not 0 < (last - first) // step < _MAX_GENERATED:
                raise card.error(f"cannot reach node {last} from {first} in steps of {step}; correct the step")
            labels = list(range(first, last + step, step))
            points = np.linspace(self.nodes[first], self.nodes[last], len(labels))
            self.nodes.update(zip(labels, points.tolist(), strict=True))
            self.node_sets.extend(options.get("NSET"), [Members(None, labels)])

    def _add_element(self, card: Card, label: int, element: Element) -> None:
        """Add an element, or raise an InputError if a different one has its label."""
        if self.elements.setdefault(label, element) != element:
            raise card.error(f"gives element {label} a second time; number the elements apart")

    def read_elements(self, card: Card) -> ElementType:
        """Read *ELEMENT, add its elements to the scope and to any set that it names, and return their type."""
        options = card.options("TYPE", "ELSET", "INPUT")
        name = key_of(options.get("TYPE", ""))
        card_type = element_type(name)
        if card_type is None:
            raise card.error(f"cannot be read: {refusal_of_type(name)}")
        node_count = card_type.node_count
        labels: list[int] = []
        # The label and the nodes of the current element, which may go on in the next row.
        pending: list[int] = []
        for row in card.integer_rows() if node_count else ([card.parse_integer(row[0])] for row in card.rows()):
            pending += row
            if len(pending) > 1 + node_count:
                break
            if len(pending) == 1 + node_count:
                self._add_element(card, pending[0], Element(card_type, pending[1:]))
                labels.append(pending[0])
                pending = []
        if pending:
            raise card.error(f"does not give element {pending[0]} the {node_count} nodes of a {name}; correct its row")
        self.element_sets.extend(options.get("ELSET"), [Members(None, labels)])
        return card_type

    def generate_elements(self, card: Card) -> None:
        """Read *ELGEN, and add copies of an existing element in rows, columns and layers.

        Each row names that element, and then for each of the three directions a count, a step in the node labels and a
        step in the element labels.
        """
        options = card.options("ELSET", "ALLNODES")
        for row in card.rows():
            first = card.parse_integer(row[0])
            fields = (row[1:] + [""] * 9)[:9]
            values = [card.parse_integer(text, 1) for text in fields]
            counts = values[0::3]
            node_steps = values[1::3]
            label_steps = values[2::3]
            if first not in self.elements:
                raise card.error(f"starts from element {first}, which is not given yet; give it first")
            if min(counts) < 1 or np.prod(counts, dtype=float) > _MAX_GENERATED:
                raise card.error(f"asks for {' by '.join(map(str, counts))} elements; correct these counts")
            master = self.elements[first]
            labels = []
            for position in product(*map(range, counts)):
                node_shift = sum(k * step for k, step in zip(position, node_steps, strict=True))
                label = first + sum(k * step for k, step in zip(position, label_steps, strict=True))
                self._add_element(card, label, Element(master.type, [node + node_shift for node in master.nodes]))
                labels.append(label)
            self.element_sets.extend(options.get("ELSET"), [Members(None, labels)])

    def position_instance(self, card: Card) -> None:
        """Move the nodes as the rows of an *INSTANCE card say: first by a translation, then by a rotation.

        The row for the rotation has two points on its axis, and the angle in degrees.
        """
        rows = list(card.rows())
        if not rows:
            return
        points = np.reshape(list(self.nodes.values()), (-1, 3))
        if len(rows[0]) <= 3:
            points = points + card.parse_floats(rows.pop(0), 3)
        if rows:
            *axis_points, degrees = card.parse_floats(rows[0], 7)
            start, end = np.reshape(axis_points, (2, 3))
            if len(rows) > 1 or (start == end).all():
                raise card.error("needs a row for the shift, then at most one for an axis and an angle; correct them")
            points = _rotate(points, start, end, degrees)
        self.nodes = dict(zip(self.nodes, points.tolist(), strict=True))


def _rotate(points: Array, start: Array, end: Array, degrees: float) -> Array:
    """Return the points rotated about the axis from `start` to `end`, by Rodrigues' formula."""
    axis = (end - start) / np.linalg.norm(end - start)
    arms = points - start
    # Rounding makes the cosine of a right angle exactly 0.
    cos, sin = np.round([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], 15)
    return np.asarray(start + cos * arms + sin * np.cross(axis, arms) + (1 - cos) * np.outer(arms @ axis, axis))
