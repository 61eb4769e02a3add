"""The keywords of a deck, followed in order through its parts, its instances and its assembly."""

import copy
import re
from dataclasses import replace

from stochfem.core.errors import InputError
from stochfem.readers.abaqus.cards import Card
from stochfem.readers.abaqus.keywords import HARMLESS, REFUSED, STRUCTURAL
from stochfem.readers.abaqus.scope import Faces, Members, Named, Scope

_LARGEST_SET = 20_000_000
_CLOSED_BY = {"PART": "ENDPART", "INSTANCE": "ENDINSTANCE", "ASSEMBLY": "ENDASSEMBLY"}


class Assembly:
    """`model` is the scope of all that lies in no part or instance. Both of those are kept by their names."""

    def __init__(self, cards: list[Card]) -> None:
        self.model = self._scope = Scope()
        self.parts: dict[str, tuple[str, Scope]] = {}
        self.instances: dict[str, tuple[str, Scope]] = {}
        self.thicknesses: set[float] = set()
        self.ignored: list[str] = []
        self.unknown: list[str] = []
        self._open: list[Card] = []
        self._in_step = False
        for card in cards:
            self._read(card)
        if self._open:
            raise self._open[-1].error("has no end, so the file is cut off; export it again")
        if not self.instances:
            self.instances = self.parts

    def _read(self, card: Card) -> None:
        readers = {
            "SYSTEM": self._scope.read_system,
            "NODE": self._scope.read_nodes,
            "NGEN": self._scope.generate_nodes,
            "ELEMENT": self._read_elements,
            "ELGEN": self._scope.generate_elements,
            "NSET": self._read_set,
            "ELSET": self._read_set,
            "SURFACE": self._read_surface,
            "SOLIDSECTION": self._read_section,
            **dict.fromkeys(_CLOSED_BY, self._begin),
            **dict.fromkeys(_CLOSED_BY.values(), self._end),
        }
        if card.keyword in readers:
            readers[card.keyword](card)
        elif card.keyword in REFUSED or (card.keyword == "RESTART" and "READ" in card.parameters):
            raise card.error(
                "changes the mesh, and is not read; list the nodes and elements as they are to be, without it"
            )
        elif card.keyword in STRUCTURAL:
            self.ignored.append(f"*{card.written}")
        elif card.keyword in ("STEP", "ENDSTEP"):
            self._in_step = card.keyword == "STEP"
        elif card.keyword in ("BEAMSECTION", "BEAMGENERALSECTION"):
            self.ignored.append("beam elements")
        elif not self._in_step and not card.keyword.startswith(HARMLESS):
            self.unknown.append(f"*{card.written}")

    def _begin(self, card: Card) -> None:
        if self._scope is not self.model:
            raise card.error(f"lies within *{self._open[-1].written}; end that first")
        self._open.append(card)
        if card.keyword == "ASSEMBLY":
            return
        options = card.options("NAME", "PART") if card.keyword == "INSTANCE" else card.options("NAME")
        name, known = options.get("NAME", ""), self.parts if card.keyword == "PART" else self.instances
        if name.upper() in known:
            raise card.error(f"has the name '{name}' a second time; give it another")
        if card.keyword == "PART":
            self._scope = Scope()
        elif (part := options.get("PART", "").upper()) in self.parts:
            # Labels and rows are never changed in place, so an instance shares them with its part.
            own = self.parts[part][1]
            named = copy.deepcopy({key: getattr(own, key) for key in ("nsets", "elsets", "surfaces", "withheld")})
            self._scope = Scope(dict(own.nodes), dict(own.elements), **named)
        else:
            raise card.error(f"is of the part '{options.get('PART', '')}', which is not given; include its *PART")
        known[name.upper()] = name, self._scope

    def _end(self, card: Card) -> None:
        if not self._open or _CLOSED_BY[self._open[-1].keyword] != card.keyword:
            raise card.error("ends nothing that is open; export the file again")
        if (begun := self._open.pop()).keyword == "INSTANCE":
            self._scope.place(begun)
        self._scope = self.model

    def _read_elements(self, card: Card) -> None:
        if self._scope.read_elements(card).kind == "stiff":
            self.ignored.append(f"{card.options('TYPE', 'ELSET', 'INPUT')['TYPE'].upper()} elements")

    def _read_section(self, card: Card) -> None:
        """Its one value is the thickness of plane elements, or the area of bars."""
        try:
            members = self._members(card, "elsets", card.parameters.get("ELSET", ""), None)
        except InputError:
            return
        scopes = [(self._in(some.instance), some.labels) for some in members]
        kinds = {
            scope.elements[label][0].kind for scope, labels in scopes for label in labels if label in scope.elements
        }
        if "line" in kinds:
            self.ignored.append("truss elements")
        elif kinds:
            first = next(card.rows(), [""])[0]
            self.thicknesses.add(1.0 if first.startswith("<") else card.reals([first], 1)[0] or 1.0)

    def _in(self, instance: str | None) -> Scope:
        return self._scope if instance is None else self.instances[instance][1]

    def _members(self, card: Card, sets: str, word: str, instance: str | None) -> list[Members]:
        """What a label or the name of a set stands for. In the assembly, either may follow an instance and a dot."""
        named: Named[Members] = getattr(self._in(instance), sets)
        if re.fullmatch(r"[0-9]{1,12}", word):
            return [Members(instance, [int(word)])]
        if (found := named.get(word)) is not None:
            return [replace(some, instance=some.instance or instance) for some in found]
        if instance is None and self._scope is self.model:
            for key in self.instances:
                if word.upper().startswith(f"{key}."):
                    return self._members(card, sets, word[len(key) + 1 :], key)
        raise card.error(
            f"lists '{word[:40]}', which is neither a label nor a set given before it; correct or remove it"
        )

    def _generated(self, card: Card, instance: str | None) -> list[Members]:
        spans: list[range] = []
        for row in card.rows():
            first, last, step = (card.whole(*pair) for pair in zip([*row, "", ""], (None, None, 1), strict=False))
            if step < 1 or last < first or sum(map(len, spans), (last - first) // step) > _LARGEST_SET:
                raise card.error(f"cannot generate the labels from {first} to {last} in steps of {step}; correct them")
            spans.append(range(first, last + 1, step))
        return [Members(instance, list(span), generated=True) for span in spans]

    def _nodes_of(self, elements: Members) -> Members:
        given = self._in(elements.instance).elements
        return Members(
            elements.instance, [node for label in elements.labels if label in given for node in given[label][1]]
        )

    def _read_set(self, card: Card) -> None:
        options = card.options(*{card.keyword, "ELSET"}, "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED")
        sets, instance = f"{card.keyword.lower()}s", options["INSTANCE"].upper() if "INSTANCE" in options else None
        if not options.get(card.keyword):
            raise card.error(f"has no name; add {card.keyword}=")
        if instance is not None and instance not in self.instances:
            raise card.error(f"is of the instance '{options['INSTANCE']}', which is not given; correct its name")
        if card.keyword == "NSET" and "ELSET" in options:
            members = [self._nodes_of(some) for some in self._members(card, "elsets", options["ELSET"], instance)]
        elif "GENERATE" in options:
            members = self._generated(card, instance)
        else:
            words = [word for row in card.rows() for word in row if word]
            plain = {word for word in words if word.isascii() and word.isdecimal() and len(word) <= 12}
            members = [Members(instance, [int(word) for word in words if word in plain])]
            members += [
                some for word in words if word not in plain for some in self._members(card, sets, word, instance)
            ]
        named: Named[Members] = getattr(self._scope, sets)
        if sum(len(some.labels) for some in [*members, *(named.get(options[card.keyword]) or [])]) > _LARGEST_SET:
            raise card.error("makes a set that is larger than any mesh; list each member once")
        named.extend(options[card.keyword], members)

    def _read_surface(self, card: Card) -> None:
        """A surface that is not read stops only a study that uses it."""
        name = next((value for key, value in card.parameters.items() if "NAME".startswith(key)), "")
        try:
            kind = card.options("NAME", "TYPE", "INTERNAL", "TRIM", "PROPERTY").get("TYPE", "ELEMENT").upper()
            if kind not in ("ELEMENT", "NODE"):
                raise card.error(f"has TYPE={kind}, which is not read; use a surface of elements")
            for row in card.rows():
                face = None if kind == "NODE" else [*row, ""][1].upper()
                members = self._members(card, "nsets" if kind == "NODE" else "elsets", row[0], None)
                self._scope.surfaces.extend(name, [Faces(some, face) for some in members])
        except InputError as error:
            self._scope.withheld[name] = str(error)
