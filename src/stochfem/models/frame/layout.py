"""The nodes, members, hinges and supports of a frame by their numbers, checked against each other."""

from itertools import pairwise

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, suggest, within
from stochfem.models.frame.spec import FrameSpec
from stochfem.numerics.fem.frame import DIRECTIONS, Frame


class Layout:
    """The structure of a frame model. Nodes and sections are numbered in the alphabetical order of their names."""

    def __init__(self, spec: FrameSpec) -> None:
        self.names = sorted(spec.nodes)
        self.points = np.array([spec.nodes[name] for name in self.names])
        # The two nodes of each member, and the name of its section.
        self.members: list[tuple[int, int]] = []
        self.section_names: list[str] = []
        for name in sorted(spec.sections):
            with within("sections", name, "members"):
                self._add_members(name, spec.sections[name].members)
        self._bends = np.array([spec.sections[name].theory != "bar" for name in self.section_names])
        self.fixed_by_support = np.zeros((len(spec.supports), len(self.points), 3), dtype=bool)
        for i, support in enumerate(spec.supports):
            with within("supports", i, "at"):
                nodes = self._connected_nodes(support.at)
            self.fixed_by_support[i, nodes] = [direction in support.fix for direction in DIRECTIONS]
        self.fixed = self.fixed_by_support.sum(axis=0) > 0
        for name in self.names:
            with within("nodes", name):
                self._connected_nodes([name])
        released = np.zeros((len(self.members), 2), dtype=bool)
        for i, hinge in enumerate(spec.hinges):
            with within("hinges", i):
                released |= self._released_ends(hinge)
        self.frame = Frame(self.points, np.array(self.members), self._bends, self.fixed, released)
        self._check_supports()

    def node_numbers(self, names: list[str]) -> list[int]:
        """Return the numbers of the named nodes, or raise an InputError for a name that is no node."""
        for name in names:
            if name not in self.names:
                raise InputError(f"'{name}' is not a node; {suggest(name, self.names)}")
        return [self.names.index(name) for name in names]

    def find_member(self, first: int, second: int) -> tuple[int, int]:
        """Return the number of the member between two nodes, with 1 if it runs from `first` to `second`, else -1."""
        for ends, sign in (((first, second), 1), ((second, first), -1)):
            if ends in self.members:
                return self.members.index(ends), sign
        raise InputError(f"no member joins '{self.names[first]}' and '{self.names[second]}'; list neighbouring nodes")

    def describe_member(self, member: int) -> str:
        """Return the words by which a message names a member."""
        first, second = self.members[member]
        return f"the member from '{self.names[first]}' to '{self.names[second]}'"

    def require_rotations(self, nodes: list[int], consequence: str) -> None:
        """Raise an InputError, which states the consequence, if no member is joined rigidly to one of the nodes."""
        for node in nodes:
            if self.frame.has_rotation[node]:
                continue
            name = self.names[node]
            hinged_members = self.frame.members[(self.frame.released & (self.frame.members == node)).any(axis=1)]
            if not len(hinged_members):
                raise InputError(f"only bars meet here, so {consequence}; give a member a theory that bends")
            neighbour = self.names[hinged_members[0].sum() - node]
            raise InputError(
                f"every member is hinged at '{name}', so {consequence}; keep the member that is meant joined to the "
                f"node, and list only the others under 'hinges', each like [{name}, {neighbour}]"
            )

    def _connected_nodes(self, names: list[str]) -> list[int]:
        """Return the numbers of the named nodes, or raise an InputError if one of them belongs to no member."""
        nodes = self.node_numbers(names)
        member_ends = {node for member in self.members for node in member}
        for name, node in zip(names, nodes, strict=True):
            if node not in member_ends:
                raise InputError(f"node '{name}' belongs to no member; add it to a section's 'members', or remove it")
        return nodes

    def _add_members(self, section_name: str, chains: list[list[str]]) -> None:
        """Append a section's members to the frame's list."""
        pairs = [pair for chain in chains for pair in pairwise(self.node_numbers(chain))]
        for first, second in pairs:
            between = f"'{self.names[first]}' and '{self.names[second]}'"
            if (self.points[first] == self.points[second]).all():
                raise InputError(f"{between} lie at the same point; a member needs a length")
            if (first, second) in self.members or (second, first) in self.members:
                raise InputError(f"two members join {between}; keep one")
            self.members.append((first, second))
            self.section_names.append(section_name)
        if not pairs:
            raise InputError("this section has no member; list some, or remove it")

    def _released_ends(self, hinge: list[str]) -> Array:
        """Return which ends of the members a hinge releases, with the shape (members, 2)."""
        nodes = self.node_numbers(hinge)
        is_released = np.array(self.members) == nodes[0]
        if len(nodes) == 2:
            member, _ = self.find_member(*nodes)
            is_released[np.arange(len(self.members)) != member] = False
        return np.asarray(is_released)

    def _check_supports(self) -> None:
        """Raise an InputError if the supports fix every node, or leave the structure a mechanism."""
        if not self.frame.free.any():
            raise InputError(
                "the supports hold every node, so nothing can move; add nodes along the members", "supports"
            )
        mechanism = self.frame.mechanism()
        if not mechanism:
            return
        node, direction = mechanism
        motion = f"node '{self.names[node]}' can move freely in {direction}"
        if Frame(self.points, self.frame.members, self._bends, self.fixed).mechanism():
            raise InputError(f"the structure is a mechanism: {motion}; add a support or a member", "supports")
        raise InputError(
            f"the hinges make the structure a mechanism: {motion}; remove a hinge, or add a support or a member",
            "hinges",
        )

    def hinges(self) -> Array | None:
        """Return the hinges in the form of `Sketch.hinges`, or None if there are none."""
        frame = self.frame
        nodes = frame.members[frame.released]
        far_nodes = np.where(frame.has_rotation[nodes], frame.members[:, ::-1][frame.released], nodes)
        return np.unique(np.column_stack([nodes, far_nodes]), axis=0) if len(nodes) else None
