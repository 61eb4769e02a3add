"""A deck's instances as one mesh, with the names by which a study finds its sets and surfaces.

What an instance defines goes by `Pier-1.Top`, and by `Top` if neither the assembly nor another instance has that name.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.mesh import CORNERS, Origin
from stochfem.readers.abaqus.cards import Deck
from stochfem.readers.abaqus.deck import Assembly
from stochfem.readers.abaqus.scope import Faces, Members, Named, Scope
from stochfem.readers.raw_mesh import RawGroup, RawMesh

# Gmsh and meshio give every plane element one type, so that the type says nothing of the analysis.
_CONVERTED = re.compile(r"^\*{7} E L E M E N T S \*+$|^written by meshio", re.MULTILINE)


class _Unusable(Exception):
    """Why a set or a surface cannot be used."""


class _Builder:
    def __init__(self, path: Path, assembly: Assembly) -> None:
        self.assembly = assembly
        self.scopes: dict[str | None, Scope] = {key: scope for key, (_, scope) in assembly.instances.items()}
        self.scopes[None] = assembly.model
        self.withheld: dict[str, str] = {}
        # The rows of the nodes and the numbers of the cells, by scope and label.
        self.rows: dict[str | None, dict[int, int]] = {}
        self.cells: dict[str | None, dict[int, int]] = {}
        points: list[list[float]] = []
        for key, scope in self.scopes.items():
            self.rows[key] = {label: len(points) + i for i, label in enumerate(sorted(scope.nodes))}
            points += [scope.nodes[label] for label in self.rows[key]]
        self.raw = RawMesh(np.reshape(points, (-1, 3)))
        for key, scope in self.scopes.items():
            self._add_cells(path, key, scope)

    def _add_cells(self, path: Path, key: str | None, scope: Scope) -> None:
        rows, self.cells[key] = self.rows[key], {}
        for label, (_, nodes) in scope.elements.items():
            for node in nodes:
                if node not in rows:
                    raise InputError(
                        f"{path}: element {label} has a node that the file does not give ({node}); export the whole "
                        "mesh again"
                    )
        areas = sorted((kind.kind, label) for label, (kind, _) in scope.elements.items() if kind.kind in CORNERS)
        for name, pairs in groupby(areas, lambda pair: pair[0]):
            labels = [label for _, label in pairs]
            block = np.array([[rows[node] for node in scope.elements[label][1]] for label in labels])
            self.cells[key].update(zip(labels, self.raw.add_cells(name, block).tolist(), strict=True))

    def _present(self, members: Members, home: str | None, what: str) -> tuple[str | None, list[int]]:
        key = members.instance or home
        known = self.scopes[key].nodes if what == "node" else self.scopes[key].elements
        labels = [label for label in members.labels if label in known]
        if len(labels) < len(members.labels) and not members.generated:
            lacking = next(label for label in members.labels if label not in known)
            raise _Unusable(f"it lists {what} {lacking}, which the file does not give; remove that from the set")
        return key, labels

    def _nodes(self, members: Members, home: str | None) -> Array:
        key, labels = self._present(members, home, "node")
        return np.array([self.rows[key][label] for label in labels], dtype=int)

    def _add_faces(self, group: RawGroup, faces: Faces, home: str | None) -> None:
        if faces.face is None:
            group.node_set.append(self._nodes(faces.members, home))
            return
        (key, labels), edges, exposed = self._present(faces.members, home, "element"), [], []
        side = re.fullmatch(r"[SE]([1-4])", faces.face)
        for label in labels:
            kind, nodes = self.scopes[key].elements[label]
            corners = CORNERS.get(kind.kind, 0)
            if kind.kind == "line":
                edges.append((nodes[0], nodes[-1]))
            elif corners and not faces.face:
                exposed.append(self.cells[key][label])
            elif side and int(side[1]) <= corners:
                edges.append((nodes[int(side[1]) - 1], nodes[int(side[1]) % corners]))
            else:
                raise _Unusable(f"{faces.face or 'it'} is no edge of element {label}; use a surface of edges")
        group.edges.append(
            np.array([[self.rows[key][node] for node in edge] for edge in edges], dtype=int).reshape(-1, 2)
        )
        group.exposed.append(np.array(exposed, dtype=int))

    def _named(self, sets: str) -> Iterator[tuple[list[str], str | None, list[Any]]]:
        """The names, the scope and the members of each set of one kind."""
        lists: dict[str | None, Named[Any]] = {key: getattr(scope, sets) for key, scope in self.scopes.items()}
        counts = Counter(name.upper() for named in lists.values() for name, _ in named.items())
        for key, named in lists.items():
            for name, members in named.items():
                if key is None:
                    yield [name], key, members
                    continue
                full = f"{self.assembly.instances[key][0]}.{name}"
                if counts[name.upper()] > 1 and lists[None].get(name) is None:
                    self.withheld.setdefault(name, f"several instances have this name; say which, as in '{full}'")
                yield [name, full] if counts[name.upper()] == 1 else [full], key, members

    def _add_elset(self, names: list[str], home: str | None, members: list[Members]) -> None:
        cells, lines = [], RawGroup()
        for some in members:
            key, labels = self._present(some, home, "element")
            cells += [self.cells[key][label] for label in labels if label in self.cells[key]]
            if bars := [label for label in labels if self.scopes[key].elements[label][0].kind == "line"]:
                self._add_faces(lines, Faces(Members(key, bars), ""), home)
        for name in names:
            if cells:
                self.raw.regions[name] = [np.array(cells)]
            if lines.edges:
                self.raw.group(name).edges += lines.edges

    def _add_nset(self, names: list[str], home: str | None, members: list[Members]) -> None:
        nodes = [self._nodes(some, home) for some in members]
        for name in names:
            self.raw.group(name).node_set += nodes

    def _add_surface(self, names: list[str], home: str | None, parts: list[Faces]) -> None:
        surface = RawGroup()
        for faces in parts:
            self._add_faces(surface, faces, home)
        for name in names:
            self.raw.groups[f"surface {name}"] = surface
            other = self.raw.groups.get(name)
            if other is None or self._corners(other) == self._corners(surface):
                self.raw.groups[name] = surface
            else:
                self.raw.groups[f"set {name}"] = self.raw.groups.pop(name)
                self.withheld[name] = (
                    f"a set and a surface have this name, and differ; write 'set {name}' or 'surface {name}'"
                )

    def _corners(self, group: RawGroup) -> set[int]:
        listed = np.concatenate([np.zeros(0, dtype=int), *(part.ravel() for part in group.edges + group.node_set)])
        corners = np.concatenate([listed[:0], *(block[:, : CORNERS[kind]].ravel() for kind, block in self.raw.blocks)])
        return set(listed[np.isin(listed, corners)].tolist())

    def name_sets(self) -> None:
        for sets, add in (("elsets", self._add_elset), ("nsets", self._add_nset), ("surfaces", self._add_surface)):
            for names, home, members in self._named(sets):
                try:
                    add(names, home, members)
                except _Unusable as reason:
                    self._withhold(names, str(reason))
        for key, scope in self.scopes.items():
            for name, why in scope.withheld.items():
                prefix = "" if key is None else f"{self.assembly.instances[key][0]}."
                self._withhold([prefix + name] if name in self.raw.groups and prefix else [name, prefix + name], why)

    def name_instances(self) -> None:
        for key, (name, _) in self.assembly.instances.items():
            if self.cells[key] and name not in {*self.raw.regions, *self.raw.groups, *self.withheld}:
                self.raw.regions[name] = [np.array(list(self.cells[key].values()))]

    def _withhold(self, names: list[str], reason: str) -> None:
        for name in names:
            self.withheld[name] = reason
            for key in (name, f"surface {name}"):
                self.raw.groups.pop(key, None)


def _analysis(path: Path, scopes: list[Scope]) -> str | None:
    found = sorted({kind.analysis for scope in scopes for kind, _ in scope.elements.values() if kind.analysis})
    if len(found) > 1:
        raise InputError(f"{path}: it mixes elements for {' and '.join(found)}; give them all one family of types")
    return found[0] if found else None


def read_abaqus(path: Path) -> RawMesh:
    deck = Deck(path)
    builder = _Builder(path, assembly := Assembly(deck.cards))
    builder.name_sets()
    builder.name_instances()
    converted = any(_CONVERTED.search(text) for card in deck.cards for text in card.text)
    builder.raw.origin = Origin(
        analysis=None if converted else _analysis(path, list(builder.scopes.values())),
        thicknesses=frozenset(assembly.thicknesses),
        withheld=builder.withheld,
        ignored=tuple(dict.fromkeys(assembly.ignored)),
        unknown=tuple(dict.fromkeys(assembly.unknown)),
    )
    return builder.raw
