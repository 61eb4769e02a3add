"""The ways in which a table of site data is split into cells, which do not depend on the headings that are wanted."""

from collections.abc import Iterator
from pathlib import Path

from stochfem.readers.aligned.table import AlignedTable, find_aligned_table
from stochfem.readers.cells import FIXED_WIDTH, Rows, read_table_file, sheet_layouts, text_layouts


def site_layouts(path: Path, sheet: str | None = None) -> tuple[Iterator[tuple[str, Rows]], AlignedTable | None]:
    """Return the layouts of a file as `candidate_layouts` does, and the table of fixed width if the file holds one.

    Such a table comes first. If it has headings it is the only layout, so that no prose can be taken for them.
    """
    content = read_table_file(path)
    if isinstance(content, bytes):
        return sheet_layouts(path, content, sheet), None
    aligned = find_aligned_table(path, content)
    layouts = [(FIXED_WIDTH, aligned.rows())] if aligned else []
    if aligned is None or aligned.header is None:
        layouts += text_layouts(path, content)
    return iter(layouts), aligned
