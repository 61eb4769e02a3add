"""Joining the instances of an Abaqus input file into one mesh, with the names of its sets and surfaces.

A set `Top` of the instance `Pier-1` is known as `Pier-1.Top`, and also as `Top` if neither the assembly nor another
instance has that name.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import TypeVar

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.mesh import Origin
from stochfem.readers.abaqus.cards import Deck
from stochfem.readers.abaqus.deck import Assembly
from stochfem.readers.abaqus.labels import key_of, without_blanks
from stochfem.readers.abaqus.node_order import HEXAHEDRON27_NODES, corners_of_face
from stochfem.readers.abaqus.scope import Faces, Members, NamedLists, Scope
from stochfem.readers.approximate_meshes import corner_cells
from stochfem.readers.raw_mesh import RawGroup, RawMesh

T = TypeVar("T")
# The key of an instance's name, or None for the model outside all instances.
ScopeKey = str | None
# Gmsh and meshio give every plane element one type, so in their files the type says nothing of the analysis.
_WRITTEN_BY_CONVERTER = re.compile(r"^\*{7} E L E M E N T S \*+$|^written by meshio", re.MULTILINE)


class _UnusableSet(Exception):
    """A set or a surface cannot be used. The message gives the reason and a remedy."""


def _written_names(assembly: Assembly) -> list[str]:
    """Return every spelling that the file gives an instance, a set or a surface."""
    names = [instance.name for instance in assembly.instances.values()]
    for scope in (assembly.model, *(instance.scope for instance in assembly.instances.values())):
        for spellings, _ in (*scope.node_sets.items(), *scope.element_sets.items(), *scope.surfaces.items()):
            names += spellings
    return names


class _MeshBuilder:
    """Builds `raw`, one mesh with the nodes and cells of all the scopes, and then names its regions and groups.

    In the methods, `owner` is the scope that defines a set. The set's labels belong to it unless they name an instance.
    """

    def __init__(self, path: Path, assembly: Assembly) -> None:
        self.assembly = assembly
        self.scopes: dict[ScopeKey, Scope] = {key: instance.scope for key, instance in assembly.instances.items()}
        self.scopes[None] = assembly.model
        dimensions = {element.type.dimension for scope in self.scopes.values() for element in scope.elements.values()}
        self.axes = max([1, *dimensions])
        self.written_names = set(_written_names(assembly))
        # The names that a study cannot use, each with the reason.
        self.unusable: dict[str, str] = {}
        # The numbers of the nodes and of the cells in the mesh, by scope and label.
        self.node_numbers: dict[ScopeKey, dict[int, int]] = {}
        self.cell_numbers: dict[ScopeKey, dict[int, int]] = {}
        points: list[list[float]] = []
        node_labels: list[int] = []
        node_positions: list[int] = []
        for key, scope in self.scopes.items():
            labels = sorted(scope.nodes)
            node_labels += labels
            node_positions += (len(points) + np.argsort(list(scope.nodes))).tolist()
            self.node_numbers[key] = {label: len(points) + i for i, label in enumerate(labels)}
            points += [scope.nodes[label] for label in labels]
        self.raw = RawMesh(np.reshape(points, (-1, 3)), np.array(node_labels), np.array(node_positions))
        for key, scope in self.scopes.items():
            self._add_cells(path, key, scope)

    def _add_cells(self, path: Path, key: ScopeKey, scope: Scope) -> None:
        """Add a scope's elements of the mesh's dimension as cells, or raise an InputError if any lacks a node."""
        node_numbers = self.node_numbers[key]
        for label, element in scope.elements.items():
            for node in element.nodes:
                if node not in node_numbers:
                    raise InputError(
                        f"{path}: element {label} has a node that the file does not give ({node}); export the whole "
                        "mesh again"
                    )
        first_position = sum(len(self.scopes[earlier].elements) for earlier in self.cell_numbers)
        positions = {label: position for position, label in enumerate(scope.elements, first_position)}
        self.cell_numbers[key] = {}
        kinds_and_labels = sorted(
            (element.type.kind, element.type.node_count, label)
            for label, element in scope.elements.items()
            if element.type.dimension == self.axes
        )
        for (kind, _), rows in groupby(kinds_and_labels, lambda row: row[:2]):
            labels = [label for _, _, label in rows]
            block = np.array([[node_numbers[node] for node in scope.elements[label].nodes] for label in labels])
            if kind == "hexahedron27":
                block = block[:, HEXAHEDRON27_NODES]
            elif kind == "line3":
                block = block[:, [0, 2, 1]]
            numbers = self.raw.add_cells(kind, block, np.array(labels), np.array([positions[each] for each in labels]))
            self.cell_numbers[key].update(zip(labels, numbers.tolist(), strict=True))

    def _existing_labels(self, members: Members, owner: ScopeKey, noun: str) -> tuple[ScopeKey, list[int]]:
        """Return the scope of these members, and those of their labels that exist in it as a "node" or an "element".

        Only a generated range may hold labels that do not exist. Any other raises _UnusableSet.
        """
        key = members.instance or owner
        known = self.scopes[key].nodes if noun == "node" else self.scopes[key].elements
        labels = [label for label in members.labels if label in known]
        if len(labels) < len(members.labels) and not members.generated:
            missing = next(label for label in members.labels if label not in known)
            raise _UnusableSet(f"it lists {noun} {missing}, which the file does not give; remove that from the set")
        return key, labels

    def _mesh_nodes(self, members: Members, owner: ScopeKey) -> Array:
        """Return the mesh's numbers of the nodes with these labels."""
        key, labels = self._existing_labels(members, owner, "node")
        return np.array([self.node_numbers[key][label] for label in labels], dtype=int)

    def _add_faces(self, group: RawGroup, faces: Faces, owner: ScopeKey) -> None:
        """Add part of a surface to a group: as nodes, as edges, as faces, or as cells whose free sides are meant."""
        if faces.face is None:
            group.node_set.append(self._mesh_nodes(faces.members, owner))
            return
        key, labels = self._existing_labels(faces.members, owner, "element")
        by_corner_count: dict[int, list[list[int]]] = {}
        free_side_cells = []
        for label in labels:
            if not faces.face and label in self.cell_numbers[key]:
                free_side_cells.append(self.cell_numbers[key][label])
                continue
            corners = corners_of_face(self.scopes[key].elements[label], faces.face, self.axes)
            if corners is None:
                noun = "edge" if self.axes == 2 else "face"
                raise _UnusableSet(f"{faces.face or 'it'} is no {noun} of element {label}; use a surface of {noun}s")
            by_corner_count.setdefault(len(corners), []).append([self.node_numbers[key][node] for node in corners])
        for count, rows in by_corner_count.items():
            (group.edges if count == 2 else group.faces).append(np.array(rows))
        group.free_side_cells.append(np.array(free_side_cells, dtype=int))

    def _study_names(self, spellings: list[str], keys: Collection[str] = ()) -> list[str]:
        """Return the names by which a study may refer to something: as the file spells it, and as Abaqus reads it.

        `keys` are those of its kind. If two of these differ only by their quotes, the text stands for the quoted one.
        """
        names = [name for name in spellings if key_of(name) == name.upper() or name.upper() not in keys]
        read_name = without_blanks(spellings[0])
        if not names or read_name not in self.written_names:
            names.append(read_name)
        return list(map(str, names))

    def _full_names(self, key: str, names: list[str]) -> list[str]:
        """Return these names of a set with each name of its instance before them, as in `Pier-1.Top`."""
        prefixes = self._study_names([self.assembly.instances[key].name], self.assembly.instances)
        return [f"{prefix}.{name}" for prefix in prefixes for name in names]

    def _sets_with_names(self, sets: dict[ScopeKey, NamedLists[T]]) -> Iterator[tuple[list[str], ScopeKey, list[T]]]:
        """Yield, for each of the scopes' sets, the names by which a study may refer to it, its scope and its members.

        A short name that several instances share, and the model lacks, is recorded as unusable.
        """
        named_sets = [
            (self._study_names(spellings, scope_sets.keys), key, members)
            for key, scope_sets in sets.items()
            for spellings, members in scope_sets.items()
        ]
        counts = Counter(name for names, _, _ in named_sets for name in set(map(str.upper, names)))
        for names, key, members in named_sets:
            if key is None:
                yield names, key, members
                continue
            full_names = self._full_names(key, names)
            unique_names = [name for name in names if counts[name.upper()] == 1]
            for name in names:
                if name not in unique_names and sets[None].get(name) is None:
                    reason = f"several instances have this name; say which, as in '{full_names[0]}'"
                    self.unusable.setdefault(name, reason)
            yield unique_names + full_names, key, members

    def _add_element_set(self, names: list[str], owner: ScopeKey, element_set: list[Members]) -> None:
        """Add an element set under each of its names: cells as a region, and lower elements as a group."""
        cells = []
        lower = RawGroup()
        for members in element_set:
            key, labels = self._existing_labels(members, owner, "element")
            cells += [self.cell_numbers[key][label] for label in labels if label in self.cell_numbers[key]]
            lower_labels = [
                label for label in labels if 0 < self.scopes[key].elements[label].type.dimension < self.axes
            ]
            if lower_labels:
                self._add_faces(lower, Faces(Members(key, lower_labels), ""), owner)
        for name in names:
            if cells:
                self.raw.regions[name] = [np.array(cells)]
            if lower.edges or lower.faces:
                self.raw.group(name).edges += lower.edges
                self.raw.group(name).faces += lower.faces

    def _add_node_set(self, names: list[str], owner: ScopeKey, node_set: list[Members]) -> None:
        """Add a node set's nodes to the group of each of its names."""
        nodes = [self._mesh_nodes(members, owner) for members in node_set]
        for name in names:
            self.raw.group(name).node_set += nodes

    def _add_surface(self, names: list[str], owner: ScopeKey, parts: list[Faces]) -> None:
        """Add a surface as a group under `NAME` and `surface NAME`, for each of its names.

        If a set with other corner nodes has the same name, it becomes `set NAME`, and the bare name is unusable.
        """
        surface = RawGroup()
        for faces in parts:
            self._add_faces(surface, faces, owner)
        for name in names:
            self.raw.groups[f"surface {name}"] = surface
            other = self.raw.groups.get(name)
            if other is None or self._corner_nodes(other) == self._corner_nodes(surface):
                self.raw.groups[name] = surface
            else:
                self.raw.groups[f"set {name}"] = self.raw.groups.pop(name)
                self.unusable[name] = (
                    f"a set and a surface have this name, and differ; write 'set {name}' or 'surface {name}'"
                )

    def _corner_nodes(self, group: RawGroup) -> set[int]:
        """Return the nodes of a group's edges, faces and node sets that are corners of cells."""
        empty = np.zeros(0, dtype=int)
        nodes = np.concatenate([empty, *(part.ravel() for part in group.edges + group.faces + group.node_set)])
        cell_corners = [corner_cells(kind, block)[1].ravel() for kind, block in self.raw.blocks]
        corners = np.concatenate([empty, *cell_corners])
        return set(nodes[np.isin(nodes, corners)].tolist())

    def _add_or_mark_unusable(
        self, sets: dict[ScopeKey, NamedLists[T]], add: Callable[[list[str], ScopeKey, list[T]], None]
    ) -> None:
        """Add each of the scopes' sets to the mesh by calling `add`, or mark its names as unusable if that fails."""
        for names, owner, members in self._sets_with_names(sets):
            try:
                add(names, owner, members)
            except _UnusableSet as reason:
                self._mark_unusable(names, str(reason))

    def add_sets_and_surfaces(self) -> None:
        """Add all the sets and surfaces to the mesh as regions and groups, and record those that cannot be used."""
        scopes = self.scopes.items()
        self._add_or_mark_unusable({key: scope.element_sets for key, scope in scopes}, self._add_element_set)
        self._add_or_mark_unusable({key: scope.node_sets for key, scope in scopes}, self._add_node_set)
        self._add_or_mark_unusable({key: scope.surfaces for key, scope in scopes}, self._add_surface)
        for key, scope in scopes:
            for name, reason in scope.unusable_surfaces.items():
                spellings = [other for known, _ in scope.surfaces.items() for other in known]
                names = self._study_names([name, *(other for other in spellings if key_of(other) == key_of(name))])
                if key is not None:
                    names = [short for short in names if short not in self.raw.groups] + self._full_names(key, names)
                self._mark_unusable(names, reason)

    def add_instance_regions(self) -> None:
        """Add each instance's cells as a region under the instance's name, unless that name is taken."""
        for key, instance in self.assembly.instances.items():
            for name in self._study_names([instance.name], self.assembly.instances):
                if self.cell_numbers[key] and name not in {*self.raw.regions, *self.raw.groups, *self.unusable}:
                    self.raw.regions[name] = [np.array(list(self.cell_numbers[key].values()))]

    def has_free_shells(self) -> bool:
        """Return whether a solid mesh has a plane element or a shell with a node that no solid element has."""
        used = np.zeros(len(self.raw.points), dtype=bool)
        for _, block in self.raw.blocks:
            used[block] = True
        return not all(
            used[self.node_numbers[key][node]]
            for key, scope in self.scopes.items()
            for element in scope.elements.values()
            if element.type.dimension == 2
            for node in element.nodes
        )

    def _mark_unusable(self, names: list[str], reason: str) -> None:
        """Record why these names cannot be used, and remove their groups from the mesh."""
        for name in names:
            self.unusable[name] = reason
            self.raw.groups.pop(name, None)
            self.raw.groups.pop(f"surface {name}", None)


def _analysis_of_elements(path: Path, scopes: Iterable[Scope]) -> str | None:
    """Return "strain", "stress" or "axisymmetric" as the element types imply, or None. A mix raises an InputError."""
    implied = {element.type.analysis for scope in scopes for element in scope.elements.values()}
    analyses = sorted(filter(None, implied))
    if len(analyses) > 1:
        raise InputError(f"{path}: it mixes elements for {' and '.join(analyses)}; give them all one family of types")
    return analyses[0] if analyses else None


def read_abaqus(path: Path) -> RawMesh:
    """Read an Abaqus input file as one mesh, with its sets, surfaces and instances as named regions and groups."""
    deck = Deck(path)
    assembly = Assembly(deck.cards)
    builder = _MeshBuilder(path, assembly)
    is_solid = builder.axes == 3
    if is_solid and assembly.plane_sections:
        raise assembly.plane_sections[0].error(
            "makes shells or plane elements part of a solid mesh, which cannot have them; mesh those parts as solids, "
            "or remove the section to solve without them"
        )
    if is_solid and builder.has_free_shells():
        assembly.ignored.append("shell elements")
    builder.add_sets_and_surfaces()
    builder.add_instance_regions()
    is_converted = any(_WRITTEN_BY_CONVERTER.search(text) for card in deck.cards for text in card.data_texts)
    builder.raw.included_files = deck.files[1:]
    builder.raw.origin = Origin(
        analysis=None if is_converted or is_solid else _analysis_of_elements(path, builder.scopes.values()),
        thicknesses=frozenset(assembly.thicknesses),
        withheld=builder.unusable,
        ignored=tuple(dict.fromkeys(assembly.ignored)),
        unknown=tuple(dict.fromkeys(assembly.unknown)),
    )
    return builder.raw
