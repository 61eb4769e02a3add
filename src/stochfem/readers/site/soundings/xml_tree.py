"""Parsing an XML file into its elements, without entities and without anything from outside the file."""

import codecs
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from stochfem.core.errors import InputError
from stochfem.readers.text import decode

# A cone test has a few hundred elements, so this limit only keeps a wrongly chosen file from exhausting the memory.
_MAX_ELEMENTS = 200_000
# XML is recognised by this many bytes at the start of a file.
_SAMPLE_BYTES = 4000
# A declaration, a comment, a tag with an attribute, or a tag that the next one follows on a new line or at once.
_XML_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|[A-Z_][\w:.-]*(\s+[\w:.-]+\s*=|/>|>([ \t]*\n\s*)?<))", re.IGNORECASE)


@dataclass
class Element:
    """An element of an XML file. Its `name` has no prefix, since each program chooses its own prefixes."""

    namespace: str
    name: str
    line: int
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    text_parts: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """The element's own text, without the spaces around it."""
        return "".join(self.text_parts).strip()

    def find_all(self, name: str) -> Iterator["Element"]:
        """Yield this element if it has the name, and those at any depth within it that do, in the file's order."""
        waiting = [self]
        while waiting:
            element = waiting.pop()
            if element.name == name:
                yield element
            waiting += reversed(element.children)

    def find(self, *names: str) -> "Element | None":
        """Return the first element with the last of these names, looking for each within the one before it."""
        element = next(self.find_all(names[0]), None)
        return element.find(*names[1:]) if element and names[1:] else element

    def text_of(self, *names: str) -> str:
        """Return the text of the element that `find` returns, or "" if there is none."""
        element = self.find(*names)
        return element.text if element else ""


def is_xml(data: bytes) -> bool:
    """Return whether a file's bytes start as XML does."""
    return bool(_XML_START.match(decode(data[:_SAMPLE_BYTES].removeprefix(codecs.BOM_UTF8))))


def parse_xml(path: Path, data: bytes, check_root: Callable[[Element], None]) -> Element:
    """Return the root element of an XML file, or raise an InputError if it is damaged, too large or has a DOCTYPE.

    Only a DOCTYPE can declare entities, so none is ever expanded or fetched. `check_root` is called as soon as the root
    element opens, and may refuse the file before the rest is parsed.
    """
    text = decode(data)
    stripped = text.lstrip()
    blank_lines = text.count("\n", 0, len(text) - len(stripped))
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    document = Element("", "", 0, {})
    open_elements = [document]
    count = 0

    def refuse_doctype(name: str, *_: object) -> None:
        if name.lower() == "html":
            raise InputError(f"{path}: this is a web page and no file of readings; fetch the file itself")
        line = parser.CurrentLineNumber + blank_lines
        raise InputError(
            f"{path}:{line}: XML with a DOCTYPE may pull in other files, and is not read; delete that declaration"
        )

    def open_element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if count > _MAX_ELEMENTS:
            raise InputError(f"{path}: the file has over {_MAX_ELEMENTS:,} elements, which is the limit; split it")
        namespace, _, name = tag.rpartition(" ")
        element = Element(namespace, name, parser.CurrentLineNumber + blank_lines, attributes)
        if count == 1:
            check_root(element)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = open_element
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda part: open_elements[-1].text_parts.append(part)
    try:
        parser.Parse(stripped, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(
            f"{path}:{error.lineno + blank_lines}: the XML is damaged or cut short ({cause}); fetch the file again"
        ) from None
    return document.children[0]
