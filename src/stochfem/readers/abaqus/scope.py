"""Nodes, elements and sets that share one numbering: those of a part, of an instance, or of the model itself."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Generic, TypeVar

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.abaqus.cards import Card
from stochfem.readers.abaqus.keywords import ElementType, element_type

T = TypeVar("T")
_MOST_GENERATED = 5_000_000


class Named(Generic[T]):
    """Lists by name. Letter case does not count, and a name keeps its first spelling."""

    def __init__(self) -> None:
        self._lists: dict[str, tuple[str, list[T]]] = {}

    def get(self, name: str) -> list[T] | None:
        return self._lists[name.upper()][1] if name.upper() in self._lists else None

    def extend(self, name: str | None, members: list[T]) -> None:
        if name:
            self._lists.setdefault(name.upper(), (name, []))[1].extend(members)

    def items(self) -> Iterator[tuple[str, list[T]]]:
        return iter(self._lists.values())


@dataclass(frozen=True)
class Members:
    """Labels in the scope of the given instance, or without one in that of the set itself."""

    instance: str | None
    labels: list[int]
    # A generated range may pass over labels that nothing has.
    generated: bool = False


@dataclass(frozen=True)
class Faces:
    """Part of a surface: one face of some elements, all their free faces (""), or some nodes (None)."""

    members: Members
    face: str | None


@dataclass
class Scope:
    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[ElementType, list[int]]] = field(default_factory=dict)
    nsets: Named[Members] = field(default_factory=Named)
    elsets: Named[Members] = field(default_factory=Named)
    surfaces: Named[Faces] = field(default_factory=Named)
    # Surfaces that cannot be used, with the reason.
    withheld: dict[str, str] = field(default_factory=dict)
    # The origin and the axes, as rows, in which *NODE gives its coordinates.
    system: tuple[Array, Array] | None = None

    def read_system(self, card: Card) -> None:
        card.options()
        rows = list(card.rows())
        if not rows:
            self.system = None
            return
        origin, on_x = np.reshape(card.reals(rows[0], 6), (2, 3))
        x = on_x - origin if len(rows[0]) > 3 else np.array([1.0, 0, 0])
        if rows[1:]:
            z = np.cross(x, card.reals(rows[1], 3) - origin)
        else:
            x[2], z = 0, np.array([0.0, 0, 1])
        axes = np.array([x, np.cross(z, x), z])
        if not np.linalg.norm(axes, axis=1).all():
            raise card.error("has points that span no axes; correct them")
        self.system = origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)

    def read_nodes(self, card: Card) -> None:
        options, rows = card.options("NSET", "INPUT", "SYSTEM"), list(card.rows())
        labels = [card.whole(row[0]) for row in rows]
        points = np.reshape([card.reals(row[1:], 3) for row in rows], (-1, 3))
        system = options.get("SYSTEM", "R").upper()
        if system == "C":
            radius, angle = points[:, 0].copy(), np.radians(points[:, 1])
            points[:, 0], points[:, 1] = radius * np.cos(angle), radius * np.sin(angle)
        elif system != "R":
            raise card.error(f"has SYSTEM={system}, which is not read; give rectangular coordinates")
        if self.system:
            points = self.system[0] + points @ self.system[1]
        self.nodes.update(zip(labels, points.tolist(), strict=True))
        self.nsets.extend(options.get("NSET"), [Members(None, labels)])

    def generate_nodes(self, card: Card) -> None:
        options = card.options("NSET", "LINE", "SYSTEM")
        if options.get("LINE", "L").upper() != "L":
            raise card.error(f"has LINE={options['LINE']}, which is not read; list the nodes under *NODE")
        for row in card.rows():
            first, last, step = (card.whole(*pair) for pair in zip([*row, "", ""], (None, None, 1), strict=False))
            if first not in self.nodes or last not in self.nodes:
                raise card.error(f"runs from node {first} to {last}, which are not both given yet; give them first")
            if not step or (last - first) % step or not 0 < (last - first) // step < _MOST_GENERATED:
                raise card.error(f"cannot reach node {last} from {first} in steps of {step}; correct the step")
            labels = list(range(first, last + (1 if step > 0 else -1), step))
            self.nodes.update(
                zip(labels, np.linspace(self.nodes[first], self.nodes[last], len(labels)).tolist(), strict=True)
            )
            self.nsets.extend(options.get("NSET"), [Members(None, labels)])

    def _add_element(self, card: Card, label: int, kind: ElementType, nodes: list[int]) -> None:
        if self.elements.setdefault(label, (kind, nodes)) != (kind, nodes):
            raise card.error(f"gives element {label} a second time; number the elements apart")

    def read_elements(self, card: Card) -> ElementType:
        options = card.options("TYPE", "ELSET", "INPUT")
        name = options.get("TYPE", "").upper()
        if (kind := element_type(name)) is None:
            raise card.error(f"cannot be read: elements of type {name or '(none)'} are not plane; export a plane mesh")
        labels: list[int] = []
        pending: list[int] = []
        for row in card.rows():
            # An element's nodes may go on in the next row.
            pending += map(card.whole, row if kind.nodes else row[:1])
            if len(pending) > 1 + kind.nodes:
                break
            if len(pending) == 1 + kind.nodes:
                self._add_element(card, pending[0], kind, pending[1:])
                labels.append(pending[0])
                pending = []
        if pending:
            raise card.error(f"does not give element {pending[0]} the {kind.nodes} nodes of a {name}; correct its row")
        self.elsets.extend(options.get("ELSET"), [Members(None, labels)])
        return kind

    def generate_elements(self, card: Card) -> None:
        """After the first element, each row has three times a count, a step in the nodes and a step in the labels."""
        options = card.options("ELSET", "ALLNODES")
        for row in card.rows():
            first, values = card.whole(row[0]), [card.whole(text, 1) for text in [*row[1:], *[""] * 9][:9]]
            counts, node_steps, label_steps = values[::3], values[1::3], values[2::3]
            if first not in self.elements:
                raise card.error(f"starts from element {first}, which is not given yet; give it first")
            if min(counts) < 1 or np.prod(counts, dtype=float) > _MOST_GENERATED:
                raise card.error(f"asks for {' by '.join(map(str, counts))} elements; correct these counts")
            (kind, nodes), labels = self.elements[first], []
            for place in product(*map(range, counts)):
                shift = sum(k * step for k, step in zip(place, node_steps, strict=True))
                labels.append(first + sum(k * step for k, step in zip(place, label_steps, strict=True)))
                self._add_element(card, labels[-1], kind, [node + shift for node in nodes])
            self.elsets.extend(options.get("ELSET"), [Members(None, labels)])

    def place(self, card: Card) -> None:
        """Shift an instance by its first row, then turn it about the axis from a to b that its second row gives."""
        rows = list(card.rows())
        if not rows:
            return
        points = np.reshape(list(self.nodes.values()), (-1, 3))
        if len(rows[0]) <= 3:
            points = points + card.reals(rows.pop(0), 3)
        if rows:
            *ends, angle = card.reals(rows[0], 7)
            start, end = np.reshape(ends, (2, 3))
            if rows[1:] or (start == end).all():
                raise card.error("needs a row for the shift, then at most one for an axis and an angle; correct them")
            axis, arms = (end - start) / np.linalg.norm(end - start), points - start
            # Rodrigues' formula, rounded so that a right angle leaves no trace.
            cos, sin = np.round([np.cos(np.radians(angle)), np.sin(np.radians(angle))], 15)
            points = start + cos * arms + sin * np.cross(axis, arms) + (1 - cos) * np.outer(arms @ axis, axis)
        self.nodes = dict(zip(self.nodes, points.tolist(), strict=True))
