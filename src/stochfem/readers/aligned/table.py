"""Finding the table in a printed page: its rows, the headings above them, and the text before and after."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest
from pathlib import Path

from stochfem.core.errors import InputError, named_rows
from stochfem.readers.aligned.columns import Body, Column, heading_cells, is_units
from stochfem.readers.aligned.lines import PHRASE, Line, Shape, longest_run_of_numbers, mask_of, read_lines
from stochfem.readers.cells import NumberedRow, split_into_words
from stochfem.readers.table_numbers import MISSING

# A look at this many lines, spread over the file, spares a large CSV file the whole search.
_SAMPLE_LINES = 200
_PADDING = re.compile(r"[ \t\n][ \t]")
# Three lines of names and one of units. Any text further up is prose.
_MAX_HEADING_LINES = 4


@dataclass(frozen=True)
class AlignedTable:
    """A table of fixed width, and what stands around it in its file."""

    header: NumberedRow | None
    """The headings, each with its unit in brackets, if the table has any."""
    body: list[Line]
    columns: list[Column]
    preamble: list[NumberedRow]
    notes: list[str]

    def rows(self) -> Iterator[NumberedRow]:
        """Yield the header, if there is one, and then each row with a cell for every column."""
        if self.header:
            yield self.header
        spans = [slice(column.start, column.end) for column in self.columns]
        for line in self.body:
            cells = [line.text[span].strip() for span in spans]
            if line.is_comment and not cells[0].startswith("#"):
                cells[0] = f"#{cells[0]}"
            yield line.number, cells


def _heading_text(line: Line) -> str:
    """Return a line with a space in place of a comment sign at its start."""
    sign = line.text.lstrip()[0]
    return line.text.replace(sign, " ", 1) if sign == "#" or line.text.startswith("%") else line.text


def _find_headings(above: list[Line], body: Body) -> tuple[list[Line], list[Column]] | None:
    """Return the lines of headings with which `above` ends, and the columns under them, or None if there are none.

    Over the line of names, a further line must stand directly above, keep to the same columns and be spaced like them.
    """
    lines: list[Line] = []
    found = None
    for line in reversed(above[-_MAX_HEADING_LINES:]):
        texts = [_heading_text(heading) for heading in (line, *lines)]
        if line.shape.is_statement or line.shape.has_separator or '"' in line.text:
            break
        if not all(map(is_units, texts[1:])):
            phrases = list(PHRASE.finditer(texts[0]))
            indent = len(texts[1]) - len(texts[1].lstrip())
            is_title = len(phrases) < 2 and phrases[0].start() <= indent + 1 if phrases else True
            is_apart = line.number != lines[0].number - 1
            if (
                is_apart
                or line.shape.number_count
                or (is_title and not (found and _has_word_for_each(found[1], texts[0])))
            ):
                break
        lines.insert(0, line)
        columns = body.columns(texts)
        is_only_units = all(map(is_units, texts)) and len(above) > len(lines)
        if found and (not columns or _value_masks(columns) != _value_masks(found[1])):
            break
        if columns and not is_only_units:
            found = list(lines), columns
    return found


def _has_word_for_each(columns: list[Column], text: str) -> bool:
    """Return whether a line has exactly one word in each column, and none elsewhere."""
    return text.split() == [column.cell(text) for column in columns]


def _value_masks(columns: list[Column]) -> list[int]:
    """Return the places of the values in each column that has any."""
    return [column.value_mask for column in columns if column.value_mask]


def _columns_without_headings(above: list[Line], body: Body) -> list[Column] | None:
    """Return the columns of a table without headings, or None if it is better read word by word.

    That is so if the two lines above may be headings and units that are not aligned.
    """
    columns = body.columns([])
    if columns is None:
        return None
    for line in above[-2:]:
        names = [word for word in _heading_text(line).split() if word[0] not in "(["]
        is_spaced = len(PHRASE.findall(line.text)) > 1 and not line.shape.number_count
        if (len(names) == len(columns) or is_spaced) and not line.shape.is_statement:
            return None
    return columns


def _is_ragged(headings: list[Line], rows: list[Line], neighbours: list[Line], columns: list[Column]) -> bool:
    """Return whether a table has a word in every row for each heading, and only by chance keeps to the columns.

    The sign of that is a blank cell, or a line with as many words among the `neighbours` just above and below the rows.
    """
    texts = {line.shape: line.text for line in rows}
    counts = {len(shape.words) for shape in texts}
    names = [text for text in map(_heading_text, headings) if not is_units(text)]
    if len(counts) > 1 or (names and not any(len(split_into_words(text)) in counts for text in names)):
        return False
    has_blank = not all(column.cell(text) for text in texts.values() for column in columns)
    return has_blank or any(line.shape.number_count > 1 and len(line.shape.words) in counts for line in neighbours)


def _is_tab_separated(texts: list[str], headings: list[Line], rows: list[Line], columns: list[Column]) -> bool:
    """Return whether each tab ends a cell, and does not just move on to the next tab stop as in an editor."""
    if not any("\t" in texts[line.number - 1] for line in rows):
        return False
    if not all(column.heading_mask and column.value_mask for column in columns):
        return True
    names = [texts[line.number - 1].split("\t") for line in headings]
    for line in rows:
        for cell, *above in zip_longest(texts[line.number - 1].split("\t"), *names, fillvalue=""):
            if cell.strip() and ("  " in cell.strip() or not "".join(above).strip()):
                return False
    return True


class _Page:
    """The lines of a file, and where the table in it has its numbers, as shown by its longest run of rows."""

    def __init__(self, lines: list[Line], run: list[Line]) -> None:
        self.lines = lines
        self.number_mask = 0
        for shape in {line.shape for line in run if line.shape.number_count > 1}:
            self.number_mask |= shape.number_mask
        self._is_row = cache(lambda shape: shape.is_row(self.number_mask))

    def is_row(self, line: Line) -> bool:
        """Return whether a line reads as a row of the table."""
        return not line.is_comment and self._is_row(line.shape)

    def is_full_row(self, line: Line) -> bool:
        """Return whether a line reads as a row of the table, and has several numbers."""
        return line.shape.number_count > 1 and self.is_row(line)

    def extend(self, index: int, step: int) -> int:
        """Return the index of the last row that follows the line at `index` without a break, up (-1) or down (1)."""
        last = index
        while 0 <= index + step < len(self.lines):
            index += step
            if self.is_row(self.lines[index]):
                last = index
            elif not self.lines[index].is_comment:
                break
        return last

    def may_be_row(self, line: Line) -> bool:
        """Return whether a line amid the rows is one: it has numbers, or no text where they belong."""
        words = [word[0] for word in line.shape.words if mask_of(*word.span()) & self.number_mask]
        return line.shape.number_count > 0 or self.is_row(line) or all(map(MISSING.fullmatch, words))


def _outside_notes(path: Path, preamble: list[Line], footer: list[Line], page: _Page) -> list[str]:
    """Return a note on the text under the table, and on any lines above it that look like its rows."""
    left_out = [line.number for line in preamble if page.is_full_row(line)]
    left_out += [line.number for line in footer if not line.is_comment]
    return [f"{path.name}: took {named_rows(left_out)} for text outside the table."] if left_out else []


def find_aligned_table(path: Path, text: str) -> AlignedTable | None:
    """Return the table of fixed width in a file's text, or None unless its rows clearly keep to such columns.

    The headings may be repeated on every page. Any other text amid the rows raises an InputError.
    """
    if not _PADDING.search(text):
        return None
    texts = text.split("\n")
    if not any(line.shape.is_full_row for line in read_lines(texts[:: 1 + len(texts) // _SAMPLE_LINES])):
        return None
    lines = read_lines(texts)
    run = longest_run_of_numbers(lines)
    page = _Page(lines, run)
    core = [line for line in run if page.is_full_row(line)]
    shapes = {line.shape for line in core}
    if not any(shape.is_full_row for shape in shapes) or all(shape.has_separator for shape in shapes):
        return None
    full_rows = [i for i, line in enumerate(lines) if page.is_full_row(line)]
    start = page.extend(next(i for i in full_rows if lines[i] is core[0]), -1)
    end = page.extend(full_rows[-1], 1) + 1
    # Headings above the longest run may be those of a later page, and without any the table may start further up.
    found = _find_headings(_before_comments(lines[:start]), Body(shapes))
    if found:
        lowest_heading = found[0][-1].text
        start = next(i for i, line in enumerate(lines) if line.text == lowest_heading) + 1
    else:
        start = page.extend(full_rows[0], -1)
    return _table_between(path, texts, page, start, end)


def _before_comments(lines: list[Line]) -> list[Line]:
    """Return the lines without the comments at their end, if the line above those is spaced like headings."""
    end = len(lines)
    while end and lines[end - 1].is_comment and len(PHRASE.findall(_heading_text(lines[end - 1]))) < 2:
        end -= 1
    is_spaced = end > 0 and len(PHRASE.findall(lines[end - 1].text)) > 1
    return lines[:end] if is_spaced else lines


def _table_between(path: Path, texts: list[str], page: _Page, start: int, end: int) -> AlignedTable | None:
    """Return the table whose rows are the page's lines from `start` up to `end`, or None if it has no clear columns."""
    above = _before_comments(page.lines[:start])
    repeated = {line.text for line in above[-_MAX_HEADING_LINES:] if not page.is_row(line)}
    lines = [line for line in page.lines[start:end] if line.text not in repeated]
    rows = [line for line in lines if not line.is_comment and page.may_be_row(line)]
    shapes: set[Shape] = {line.shape for line in rows}
    is_padded = any("  " in shape.text or shape.text.startswith(" ") for shape in shapes)
    if not is_padded or any('"' in word[0][0] for shape in shapes for word in shape.words):
        return None
    body = Body(shapes)
    headings, columns = _find_headings(above, body) or ([], _columns_without_headings(above, body))
    if columns is None or _is_tab_separated(texts, headings, rows, columns):
        return None
    if _is_ragged(headings, rows, above[-1:] + page.lines[end : end + 1], columns):
        return None
    for line in lines:
        if not line.is_comment and not page.may_be_row(line):
            raise InputError(
                f"{path}:{line.number}: this line stands amid the rows but does not keep to their columns; align it, "
                "start it with # if it is a remark, or save each table in a file of its own"
            )
    cells = heading_cells(columns, [_heading_text(line) for line in headings]) if headings else []
    preamble = above[: len(above) - len(headings)]
    return AlignedTable(
        header=(headings[0].number, cells) if headings else None,
        body=lines,
        columns=columns,
        preamble=[(line.number, [line.text]) for line in preamble],
        notes=_outside_notes(path, preamble, page.lines[end:], page),
    )
