"""What the text above a table of site data says of its readings. It is never used, so the user is told of it."""

import re
from pathlib import Path

from stochfem.core.errors import named_rows
from stochfem.readers.cells import NumberedRow

# The usual words for each thing that such a text may state, in English, Dutch and German.
_SUBJECTS = {
    "a position": r"easting|northing|coordina|koordina|latitude|longitude|chainage|rechtswert|hochwert|\b[xyen]\s*[:=]",
    "a ground level": r"(ground|surface|bed|floor|reduced)[ _-]?level|elevation|maaiveld|gelände|\b(gl|z)\s*[:=]",
    "a marker of missing values": r"\bvoid\b(?!\s*ratio)|missing|no[ _-]?data|dummy|\bnull\b",
}
# A statement has a number soon after its word, whereas a sentence or a list of the columns has none.
_STATEMENTS = {subject: re.compile(rf"(?:{words})\D{{0,60}}\d", re.IGNORECASE) for subject, words in _SUBJECTS.items()}


def preamble_notes(path: Path, rows: list[NumberedRow]) -> list[str]:
    """Return a note if the rows above a table's headings state a position, a ground level or a void value."""
    texts = {line: " ".join(" ".join(map(str, cells)).split()) for line, cells in rows}
    statements = []
    for subject, pattern in _STATEMENTS.items():
        lines = [line for line, text in texts.items() if pattern.search(text)]
        if lines:
            statements.append(f"{subject} ({named_rows(lines)})")
    if not statements:
        return []
    return [
        f"{path.name}: the text above the table seems to state {' and '.join(statements)}. That text is not read, so "
        "only what you give yourself counts."
    ]
