"""The names of sets, surfaces, parts and instances, which Abaqus calls labels.

Abaqus ignores the blanks in a name unless they stand inside quotes. So `Base Line` and `BaseLine` are one set, and
`"Base Line"` is another. A name's key is what Abaqus keeps of it, in capitals.
"""

from collections.abc import Collection, Iterator


class QuotedName(str):
    """A field that has quotes in the file. As a text it is without them, and `written` has them."""

    written: str


def unquoted(written: str) -> str:
    """Return a field without its quotes and outer blanks, in a form that still knows where the quotes were."""
    if '"' not in written:
        return written.strip()
    name = QuotedName(written.replace('"', "").strip())
    name.written = written
    return name


def as_written(name: str) -> str:
    """Return a field as the file has it, with any quotes."""
    return name.written if isinstance(name, QuotedName) else name


def without_blanks(name: str) -> str:
    """Return a field as Abaqus reads it: without the blanks that stand outside quotes."""
    pieces = as_written(name).split('"')
    pieces[::2] = ["".join(piece.split()) for piece in pieces[::2]]
    return "".join(pieces).strip()


def key_of(name: str) -> str:
    """Return the text that all the spellings of one name share."""
    return without_blanks(name).upper()


def find_key(name: str, keys: Collection[str]) -> str | None:
    """Return the key to which a name refers, or None. A name that has lost its quotes is found too."""
    return next((key for key in (key_of(name), name.upper()) if key in keys), None)


def splits_at_dots(name: str) -> Iterator[tuple[str, str]]:
    """Yield each way to split a name such as `Pier-1.Top` at a dot, into an instance's name and the rest."""
    written = as_written(name)
    for i, character in enumerate(written):
        if character == ".":
            open_quote = '"' * (written.count('"', 0, i) % 2)
            yield unquoted(written[:i]), unquoted(open_quote + written[i + 1 :])
