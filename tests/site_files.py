"""Writers of AGS files, and a reader of site data for tests."""

import numpy as np
import yaml

from stochfem.readers.site.readings import read_site
from stochfem.readers.site.selection import Selection
from stochfem.readers.site.wording import Wording
from stochfem.study.validation import validate


def _row(cells):
    return ",".join('"' + str(cell).replace('"', '""') + '"' for cell in cells)


def _names_and_units(header):
    return zip(*(heading.partition(":")[::2] for heading in header.split()), strict=True)


def ags4(**groups):
    """Return an AGS4 file. Each group is a line of headings, such as `LOCA_ID LOCA_GL:m`, and then its rows."""
    lines = []
    for name, (header, *rows) in groups.items():
        headings, units = _names_and_units(header)
        lines += [_row(["GROUP", name]), _row(["HEADING", *headings]), _row(["UNIT", *units])]
        lines += [_row(["TYPE", *"X" * len(units)]), *(_row(["DATA", *row]) for row in rows), ""]
    return "\n".join(lines)


def ags3(break_after=99, **groups):
    """Return the same as AGS3. Headings and units run on in a second line, and data in a <CONT>, after some cells."""

    def two_lines(cells):
        return ",\n".join(_row(part) for part in (cells[:break_after], cells[break_after:]) if part)

    lines = []
    for name, (header, *rows) in groups.items():
        headings, units = _names_and_units(header.replace("LOCA", "HOLE"))
        lines += [_row(["**" + name.replace("LOCA", "HOLE")]), two_lines([f"*{heading}" for heading in headings])]
        lines.append(two_lines(["<UNITS>", *units[1:]]))
        for row in rows:
            lines.append(_row([*row[:break_after], *[""] * len(row[break_after:])]))
            if row[break_after:]:
                lines.append(_row(["<CONT>", *[""] * (break_after - 1), *row[break_after:]]))
        lines.append("")
    return "\n".join(lines)


def read(folder, files, keys, axes="xy"):
    """Write the files, given as name: text, and return the readings for the keys of `observations` in flow style."""
    for name, text in files.items():
        (folder / name).write_text(text)
    selection = validate(Selection, {"file": list(files)} | yaml.safe_load(f"{{{keys}}}"), folder)
    return read_site(selection, list(axes), Wording())


def rows(readings):
    """Return each reading's x and y, as far as it has them, and its value."""
    return np.column_stack([readings.columns[key] for key in ("x", "y", "value") if key in readings.columns]).tolist()
