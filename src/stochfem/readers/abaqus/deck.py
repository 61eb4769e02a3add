"""Reading the cards of an Abaqus input file in order, through its parts, its instances and its assembly."""

from dataclasses import replace
from typing import NamedTuple

from stochfem.core.errors import InputError
from stochfem.readers.abaqus.cards import Card
from stochfem.readers.abaqus.keywords import HARMLESS, REFUSED, STRUCTURAL
from stochfem.readers.abaqus.labels import find_key, key_of, splits_at_dots
from stochfem.readers.abaqus.scope import Faces, Members, Scope

# The most labels in a set, so that a mistyped range or sets that list each other cannot exhaust the memory.
_MAX_SET_SIZE = 20_000_000
_END_KEYWORDS = {"PART": "ENDPART", "INSTANCE": "ENDINSTANCE", "ASSEMBLY": "ENDASSEMBLY"}


class NamedScope(NamedTuple):
    """A part or an instance, with its name as the file writes it."""

    name: str
    scope: Scope


def _is_label(word: str) -> bool:
    """Return whether a word is the number of a node or an element, and not the name of a set."""
    return word.isascii() and word.isdecimal() and len(word) <= 12


def _generated_members(card: Card, instance: str | None) -> list[Members]:
    """Return the ranges of labels in a set with the parameter GENERATE, whose rows are `first, last, step`."""
    ranges: list[range] = []
    for row in card.rows():
        first, last, step = card.parse_range(row)
        if step < 1 or last < first or sum(map(len, ranges)) + (last - first) // step > _MAX_SET_SIZE:
            raise card.error(f"cannot generate the labels from {first} to {last} in steps of {step}; correct them")
        ranges.append(range(first, last + 1, step))
    return [Members(instance, list(labels), generated=True) for labels in ranges]


class Assembly:
    """Everything that the cards of an input file define. In a file without instances, each part counts as one."""

    def __init__(self, cards: list[Card]) -> None:
        # All that lies in no part or instance.
        self.model = Scope()
        # Both are kept under the keys of their names.
        self.parts: dict[str, NamedScope] = {}
        self.instances: dict[str, NamedScope] = {}
        self.thicknesses: set[float] = set()
        # What would change the structure in Abaqus but is no part of the mesh, and the keywords that are not known.
        self.ignored: list[str] = []
        self.unknown: list[str] = []
        # The sections that make plane elements or shells part of the structure.
        self.plane_sections: list[Card] = []
        self._scope = self.model
        self._open_blocks: list[Card] = []
        self._in_step = False
        for card in cards:
            self._read_card(card)
        if self._open_blocks:
            raise self._open_blocks[-1].error("has no end, so the file is cut off; export it again")
        if not self.instances:
            self.instances = self.parts

    def _read_card(self, card: Card) -> None:
        """Apply one card: read it into the current scope, refuse it, or note it as ignored or unknown."""
        readers = {
            "SYSTEM": self._scope.read_system,
            "NODE": self._scope.read_nodes,
            "NGEN": self._scope.generate_nodes,
            "ELEMENT": self._read_elements,
            "ELGEN": self._scope.generate_elements,
            "NSET": self._read_set,
            "ELSET": self._read_set,
            "SURFACE": self._read_surface,
            "SOLIDSECTION": self._read_solid_section,
            **dict.fromkeys(_END_KEYWORDS, self._begin_block),
            **dict.fromkeys(_END_KEYWORDS.values(), self._end_block),
        }
        if card.keyword in readers:
            readers[card.keyword](card)
        elif card.keyword in REFUSED or (card.keyword == "RESTART" and "READ" in card.parameters):
            raise card.error(
                "changes the mesh, and is not read; list the nodes and elements as they are to be, without it"
            )
        elif card.keyword in STRUCTURAL:
            self.ignored.append(f"*{card.display_name}")
        elif card.keyword in ("STEP", "ENDSTEP"):
            self._in_step = card.keyword == "STEP"
        elif card.keyword in ("BEAMSECTION", "BEAMGENERALSECTION"):
            self.ignored.append("beam elements")
        elif card.keyword in ("SHELLSECTION", "SHELLGENERALSECTION", "MEMBRANESECTION"):
            self.plane_sections.append(card)
        elif not self._in_step and not card.keyword.startswith(HARMLESS):
            self.unknown.append(f"*{card.display_name}")

    def _begin_block(self, card: Card) -> None:
        """Open a *PART, *INSTANCE or *ASSEMBLY. A part or an instance becomes the scope of the cards that follow."""
        if self._scope is not self.model:
            raise card.error(f"lies within *{self._open_blocks[-1].display_name}; end that first")
        self._open_blocks.append(card)
        if card.keyword == "ASSEMBLY":
            return
        is_part = card.keyword == "PART"
        options = card.options("NAME") if is_part else card.options("NAME", "PART")
        name = options.get("NAME", "")
        defined = self.parts if is_part else self.instances
        if key_of(name) in defined:
            raise card.error(f"has the name '{name}' a second time; give it another")
        part_name = options.get("PART", "")
        part_key = find_key(part_name, self.parts)
        if is_part:
            self._scope = Scope()
        elif part_key is not None:
            self._scope = self.parts[part_key].scope.copy_for_instance()
        else:
            raise card.error(f"is of the part '{part_name}', which is not given; include its *PART")
        defined[key_of(name)] = NamedScope(name, self._scope)

    def _end_block(self, card: Card) -> None:
        """Close the open *PART, *INSTANCE or *ASSEMBLY, move an instance to its position, and return to the model."""
        if not self._open_blocks or _END_KEYWORDS[self._open_blocks[-1].keyword] != card.keyword:
            raise card.error("ends nothing that is open; export the file again")
        opening = self._open_blocks.pop()
        if opening.keyword == "INSTANCE":
            self._scope.position_instance(opening)
        self._scope = self.model

    def _read_elements(self, card: Card) -> None:
        """Read *ELEMENT into the current scope, and note springs and connectors as ignored."""
        if self._scope.read_elements(card).kind == "spring":
            name = key_of(card.options("TYPE", "ELSET", "INPUT")["TYPE"])
            self.ignored.append(f"{name} elements")

    def _read_solid_section(self, card: Card) -> None:
        """Read *SOLID SECTION, and record the thickness of its plane elements or note its truss elements as ignored."""
        try:
            element_set = self._resolve_members(card, "ELSET", card.parameters.get("ELSET", ""), None)
        except InputError:
            return
        dimensions = set()
        for members in element_set:
            elements = self._scope_of(members.instance).elements
            dimensions |= {elements[label].type.dimension for label in members.labels if label in elements}
        if 1 in dimensions:
            self.ignored.append("truss elements")
        elif 2 in dimensions:
            self.plane_sections.append(card)
            text = next(card.rows(), [""])[0]
            # A thickness that is left out, or is a <parameter>, counts as Abaqus's default of 1.
            thickness = 0.0 if text.startswith("<") else card.parse_floats([text], 1)[0]
            self.thicknesses.add(thickness or 1.0)

    def _scope_of(self, instance: str | None) -> Scope:
        """Return the scope of the instance with this key, or the current scope for None."""
        return self._scope if instance is None else self.instances[instance].scope

    def _resolve_members(self, card: Card, set_keyword: str, word: str, instance: str | None) -> list[Members]:
        """Return the labels that a word stands for, which is one label or the name of a set, or raise an InputError.

        `set_keyword` is "NSET" or "ELSET". In the assembly, the word may start with an instance's name and a dot.
        """
        if _is_label(word):
            return [Members(instance, [int(word)])]
        named_set = self._scope_of(instance).sets(set_keyword).get(word)
        if named_set is not None:
            return [replace(members, instance=members.instance or instance) for members in named_set]
        if instance is None and self._scope is self.model:
            for prefix, rest in splits_at_dots(word):
                key = find_key(prefix, self.instances)
                if key is not None:
                    return self._resolve_members(card, set_keyword, rest, key)
        raise card.error(
            f"lists '{word[:40]}', which is neither a label nor a set given before it; correct or remove it"
        )

    def _nodes_of_elements(self, members: Members) -> Members:
        """Return the labels of all the nodes of these elements. Labels that no element has are skipped."""
        elements = self._scope_of(members.instance).elements
        nodes = [node for label in members.labels if label in elements for node in elements[label].nodes]
        return Members(members.instance, nodes)

    def _listed_members(self, card: Card, instance: str | None) -> list[Members]:
        """Return the members of a set whose rows list labels and the names of other sets."""
        labels = []
        from_names = []
        for row in card.rows():
            for word in filter(None, row):
                if _is_label(word):
                    labels.append(int(word))
                else:
                    from_names += self._resolve_members(card, card.keyword, word, instance)
        return [Members(instance, labels), *from_names]

    def _read_set(self, card: Card) -> None:
        """Read *NSET or *ELSET, and add its members to the set of that name in the current scope."""
        options = card.options(*{card.keyword, "ELSET"}, "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED")
        name = options.get(card.keyword)
        instance = find_key(options["INSTANCE"], self.instances) if "INSTANCE" in options else None
        if not name:
            raise card.error(f"has no name; add {card.keyword}=")
        if instance is None and "INSTANCE" in options:
            raise card.error(f"is of the instance '{options['INSTANCE']}', which is not given; correct its name")
        if card.keyword == "NSET" and "ELSET" in options:
            element_set = self._resolve_members(card, "ELSET", options["ELSET"], instance)
            additions = [self._nodes_of_elements(members) for members in element_set]
        elif "GENERATE" in options:
            additions = _generated_members(card, instance)
        else:
            additions = self._listed_members(card, instance)
        sets = self._scope.sets(card.keyword)
        existing = sets.get(name) or []
        if sum(len(members.labels) for members in existing + additions) > _MAX_SET_SIZE:
            raise card.error("makes a set that is larger than any mesh; list each member once")
        sets.extend(name, additions)

    def _read_surface(self, card: Card) -> None:
        """Read *SURFACE into the current scope, or record why it cannot be read.

        Such a fault is not raised here, so that it stops only a study that uses the surface.
        """
        name = next((value for key, value in card.parameters.items() if "NAME".startswith(key)), "")
        try:
            kind = key_of(card.options("NAME", "TYPE", "INTERNAL", "TRIM", "PROPERTY").get("TYPE", "ELEMENT"))
            if kind not in ("ELEMENT", "NODE"):
                raise card.error(f"has TYPE={kind}, which is not read; use a surface of elements")
            for row in card.rows():
                face = None if kind == "NODE" else [*row, ""][1].upper()
                listed = self._resolve_members(card, "NSET" if kind == "NODE" else "ELSET", row[0], None)
                self._scope.surfaces.extend(name, [Faces(members, face) for members in listed])
        except InputError as error:
            self._scope.unusable_surfaces[name] = str(error)
