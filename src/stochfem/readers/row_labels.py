"""What the labels of a table's rows tell: which rows are summaries or headings, and not data."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError
from stochfem.readers.cells import NumberedRow, cell_as_number
from stochfem.readers.table_numbers import MISSING, looks_numeric

_SUMMARY_LABEL = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)
# Under site data these are summaries too, whereas a run may well have such a name.
_STATISTIC_LABEL = re.compile(r"(min(imum)?|max(imum)?|median|avg|std|st\.? ?dev)\.?:?", re.IGNORECASE)
# A laboratory's sheet of results ends with these too.
_SAMPLE_STATISTIC_LABEL = re.compile(
    r"((mean|average|min(imum)?|max(imum)?|characteristic) value|(sample|arithmetic) mean|(std|standard)\.? ?dev\w*"
    r"|variance|c\.?o\.?v|coefficient of variation|count)\.?( ?[\[(].*[\])])?:?",
    re.IGNORECASE,
)
_DIGIT = re.compile(r"\d")


def _column(rows: list[NumberedRow], index: int) -> list[str]:
    """Return the cells of a column as text, with "" where a row is too short."""
    return [str(row[index]) if index < len(row) else "" for _, row in rows]


def _is_name(rows: list[NumberedRow], labelled: list[NumberedRow], indices: Collection[int]) -> bool:
    """Return whether the rows that are `labelled` Max or Min stand among other names, and have values of their own."""
    if {str(row[0]).lower() for _, row in labelled} not in ({"max"}, {"min"}):
        return False
    lines = {line for line, _ in labelled}
    others = [row for row in rows if row[0] not in lines]
    if any(map(_DIGIT.search, _column(others, 0))):
        return False
    return all(set(_column(labelled, i)) - {"", *_column(others, i)} for i in indices)


def require_no_summary_rows(
    path: Path, rows: list[NumberedRow], indices: Collection[int], is_site_table: bool, is_sample: bool
) -> None:
    """Raise an InputError if a row is labelled as a total, a mean or the like. `indices` are the columns of numbers."""
    labels = [_SUMMARY_LABEL, _SAMPLE_STATISTIC_LABEL] if is_sample else [_SUMMARY_LABEL]
    lines = [line for line, row in rows if any(label.fullmatch(str(cell)) for label in labels for cell in row[:2])]
    statistics = [(line, row) for line, row in rows if is_site_table and _STATISTIC_LABEL.fullmatch(str(row[0]))]
    if statistics and not _is_name(rows, statistics, indices):
        lines.append(statistics[0][0])
    if lines:
        raise InputError(f"{path}:{min(lines)}: this row is a summary of the others, not data; remove it")


def _shape(label: str) -> str:
    """Return a label with `a` for each run of letters and `9` for each of digits, and with no punctuation but %."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", re.sub(r"[^\w%]|_", "", label)))


def _break_numbering(labels: list[str]) -> list[bool]:
    """Return for each label whether it is unlike the others, if most are numbered as S1, S2 or 1990, 1991 are."""
    shapes = [_shape(label) for label in labels]
    usual = tuple(shape for shape, count in Counter(shapes).items() if count > 1 and "9" in shape)
    if 2 * sum(shape in usual for shape in shapes) <= len(labels):
        return [False] * len(labels)
    has_percentages = 2 * sum("%" in shape for shape in shapes) > len(labels)
    return [
        not MISSING.fullmatch(label) and (not shape.startswith(usual) or ("%" in shape and not has_percentages))
        for label, shape in zip(labels, shapes, strict=True)
    ]


def _blank_at_ends_only(cells: list[str]) -> list[bool]:
    """Return for each cell whether it is blank, if the column has no blank between its filled cells."""
    pattern = "".join("x" if cell else " " for cell in cells)
    return [not cell and " " not in pattern.strip() for cell in cells]


def _may_be_measured(cells: list[str]) -> bool:
    """Return whether a column holds numbers that do not rise, as those of specimens or years would."""
    numbers = [number for cell in cells if (number := cell_as_number(cell)) is not None]
    return 2 * len(numbers) > len(cells) and any(second <= first for first, second in pairwise(numbers))


def unlike_rows(rows: list[NumberedRow], value_index: int) -> list[int]:
    """Return the lines of the rows that have a value but are unlike the tests, as a fractile or a requirement is.

    The labels are the first other column that is mostly filled. A row at the head or the foot is unlike the rest if its
    label breaks their numbering, is the only kind to be blank, or stands alone with the value. Amid the rows, only a
    break in labels that all differ counts.
    """
    rows = [(line, row) for line, row in rows if value_index < len(row) and looks_numeric([row[value_index]])]
    width = max((len(row) for _, row in rows), default=0)
    columns = [_column(rows, i) for i in range(width) if i != value_index]
    columns = [cells for cells in columns if 2 * cells.count("") < len(rows)]
    if not columns:
        return []
    labels, *further = columns
    counts = Counter(labels)
    breaks = _break_numbering(labels)
    blank_labels = [False] * len(rows) if _may_be_measured(labels) else _blank_at_ends_only(labels)
    further_blanks = [_blank_at_ends_only(cells) for cells in further]

    def is_unlike(k: int) -> bool:
        stands_alone = bool(further) and not _DIGIT.search(labels[k]) and all(each[k] for each in further_blanks)
        return blank_labels[k] or (counts[labels[k]] == 1 and (breaks[k] or stands_alone))

    order = range(len(rows))
    unlike = {*takewhile(is_unlike, order), *takewhile(is_unlike, reversed(order))}
    if all(breaks[k] or counts[labels[k]] == 1 for k in order):
        unlike |= {k for k in order if breaks[k] and not _DIGIT.search(labels[k])}
    return [rows[k][0] for k in sorted(unlike)]


def heading_rows(headings: list[Any], rows: list[NumberedRow], lines: Collection[int]) -> list[int]:
    """Return those of the `lines` that seem to be headings: they have only words, and repeat or precede others."""
    found = []
    for (line, row), (_, below) in pairwise(rows):
        if line in lines and len(row) > 1 and not looks_numeric(row):
            repeats_heading = any(cell and cell == heading for cell, heading in zip(row, headings, strict=False))
            if repeats_heading or (row[0] and not _DIGIT.search(row[0]) and _DIGIT.search(str(below[0]))):
                found.append(line)
    return found
