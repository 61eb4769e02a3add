"""The nodes, elements and sets of an Abaqus input file.

meshio's reader is not used: it knows no plane-strain quadrilateral, forgets all but the last block of nodes, and gives
sets to the wrong blocks when one is named twice.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from stochfem.errors import InputError
from stochfem.readers.raw_mesh import RawMesh
from stochfem.readers.text import decode, read_bytes

MAX_BYTES = 500_000_000
_AREAS = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_AREA = re.compile(r"(?:CPEG?|CPS|CAX|DC2D|M3D|R3D|STRI|S)([34689])")
_LINE = re.compile(r"(?:T[23]D|R2D)([23])|B[23]([123])")


def _cards(path: Path) -> Iterator[tuple[int, str, dict[str, str], list[list[str]]]]:
    """Each keyword with its line, its parameters and its rows of data."""
    text = decode(read_bytes(path, MAX_BYTES))
    starts = list(re.finditer(r"^[ \t]*\*(?!\*)(.*)", text, re.MULTILINE))
    line, counted = 1, 0
    for start, end in zip(starts, [*(later.start() for later in starts[1:]), len(text)], strict=False):
        line, counted = line + text.count("\n", counted, start.start()), start.start()
        keyword, *parts = start[1].split(",")
        parameters = {
            key.strip().upper(): value.strip(' "') for key, _, value in (part.partition("=") for part in parts)
        }
        rows = [row for row in text[start.end() : end].split("\n") if row.strip() and not row.lstrip().startswith("**")]
        yield (
            line,
            keyword.strip().upper(),
            parameters,
            [[c.strip(' \t"') for c in row.split(",") if c.strip()] for row in rows],
        )


def _cell_type(name: str) -> tuple[str, int]:
    if area := _AREA.match(name):
        return _AREAS[int(area[1])], int(area[1])
    if line := _LINE.match(name):
        return "line", int(line[1] or (3 if line[2] == "2" else 2))
    raise ValueError(f"elements of type {name} are not plane")


class _Deck:
    def __init__(self) -> None:
        self.nodes: dict[int, list[float]] = {}
        self.blocks: list[tuple[str, np.ndarray]] = []
        self.sets: dict[str, dict[str, list[int]]] = {"NSET": {}, "ELSET": {}}
        self.in_assembly = self.instanced = False

    def read(self, keyword: str, parameters: dict[str, str], rows: list[list[str]]) -> None:
        cells, members = [cell for row in rows for cell in row], []
        if keyword == "INCLUDE" or "INPUT" in parameters:
            raise ValueError("included files are not read; put their lines in this one")
        if keyword == "INSTANCE" and (self.instanced or any(map(float, cells))):
            raise ValueError(
                "only one part, in its own place, can be read; write the file without parts and assemblies"
            )
        self.instanced |= keyword == "INSTANCE"
        if keyword == "NODE":
            # An assembly's reference points have numbers of their own.
            added = {int(row[0]): [*map(float, row[1:4]), 0, 0][:3] for row in rows if not self.in_assembly}
            self.nodes, members = self.nodes | added, list(added)
        elif keyword == "ELEMENT":
            kind, count = _cell_type(parameters.get("TYPE", "").upper())
            self.blocks.append((kind, np.array(cells, dtype=int).reshape(-1, count + 1)))
            members = self.blocks[-1][1][:, 0].tolist()
        elif keyword in self.sets and "GENERATE" in parameters:
            spans = [range(int(row[0]), int(row[1]) + 1, int(row[2]) if row[2:] else 1) for row in rows]
            if sum(map(len, spans)) > 20_000_000:
                raise ValueError("this set is larger than any mesh")
            members = [number for span in spans for number in span]
        elif keyword in self.sets:
            members = [n for cell in cells for n in ([int(cell)] if cell.isdecimal() else self._named(keyword, cell))]
        self.in_assembly = keyword == "END INSTANCE" or (
            self.in_assembly and keyword not in ("INSTANCE", "END ASSEMBLY")
        )
        kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(keyword, keyword)
        if kind in self.sets and kind in parameters:
            self._named(kind, parameters[kind]).extend(members)

    def _named(self, kind: str, name: str) -> list[int]:
        """Names do not depend on their letter case."""
        return self.sets[kind].setdefault(
            next((key for key in self.sets[kind] if key.lower() == name.lower()), name), []
        )


def read(path: Path) -> RawMesh:
    deck = _Deck()
    for line, *card in _cards(path):
        try:
            deck.read(*card)  # type: ignore[arg-type]
        except (ValueError, IndexError, OverflowError) as error:
            raise InputError(f"{path}:{line}: *{card[0]} cannot be read ({error}); export a plane mesh again") from None
    labels = np.array(sorted(deck.nodes), dtype=int)
    if not all(np.isin(block[:, 1:], labels).all() for _, block in deck.blocks):
        raise InputError(f"{path}: an element has a node that the file does not give; export the whole mesh again")
    return RawMesh(
        np.array([deck.nodes[label] for label in labels.tolist()]),
        [(kind, np.searchsorted(labels, block[:, 1:])) for kind, block in deck.blocks],
        {
            name: [(i, np.flatnonzero(np.isin(block[:, 0], members))) for i, (_, block) in enumerate(deck.blocks)]
            for name, members in deck.sets["ELSET"].items()
        },
        {name: np.flatnonzero(np.isin(labels, members)) for name, members in deck.sets["NSET"].items()},
    )
