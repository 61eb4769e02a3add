"""Reading the columns that a selection needs from a plain table or a workbook."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.readers.headings import name_and_unit
from stochfem.readers.site.selection import COLUMN_KEYS, Selection
from stochfem.readers.site.site_table import VALUE_TEXT, SiteTable, level_keys
from stochfem.readers.site.wording import Wording
from stochfem.readers.tables import Table, read_table


def _headings_to_read(selection: Selection, axes: list[str], is_in_solid: bool) -> dict[str, str]:
    """Return the heading to look for under each key: the user's `columns`, the defaults, and those under `where`.

    By default a column is headed by its key. A heading under `where` is its own key.
    """
    named = selection.named_columns(axes)
    default_keys = ["value", *axes, "hole"] if axes else ["value"]
    if not axes:
        in_transform = selection.transform.names if selection.transform else ()
        default_keys += [key for key in COLUMN_KEYS if key in (*selection.where, *in_transform)]
    if selection.section or (is_in_solid and axes != ["z"] and not selection.holes):
        default_keys += ["east", "north"]
    replaced_keys = {heading.lower() for heading in named.values()}
    replaced_keys |= set(selection.axes_of_holes)
    if selection.section or (is_in_solid and "east" in named):
        replaced_keys |= {"x", "y"} if is_in_solid else {"x"}
    if "depth" in named:
        replaced_keys |= {"z"} if is_in_solid else {"y", "z"}
    headings = {key: key for key in default_keys if key not in replaced_keys}
    return headings | named | {key: key for key in selection.where if key not in COLUMN_KEYS}


def read_plain_table(
    path: Path, sheet: str | None, selection: Selection, axes: list[str], wording: Wording, is_in_solid: bool
) -> SiteTable:
    """Read the columns that a selection needs from a table.

    A column headed `depth` is read too, if the field needs a level (y or z) that the table does not give.
    """

    def read(headings: dict[str, str]) -> Table:
        """Read the columns with these headings. Those that the user has not named may be absent."""
        return read_table(
            path,
            headings,
            sheet,
            optional=[key for key in headings if key in COLUMN_KEYS and key not in (*selection.columns, "value")],
            may_lack=headings,
            remedy=wording.column,
            texts=[key for key in headings if key == "hole" or key not in COLUMN_KEYS],
            by_position=True,
            bounded="value",
            is_sample=not axes,
            ranged=[key for key, condition in selection.where.items() if isinstance(condition, dict)],
        )

    headings = _headings_to_read(selection, axes, is_in_solid)
    table = read(headings)
    levels = level_keys(is_in_solid)
    needs_depth = bool(levels & set(axes)) and not {*levels, "depth"} & set(table.columns)
    unread = [name_and_unit(heading)[0] for heading in (*table.unread, *selection.where)]
    depth_heading = next((name for name in unread if name.lower() == "depth"), None)
    if needs_depth and depth_heading:
        table = read(headings | {"depth": depth_heading})
    value_texts = np.array([table.non_numbers.get(line, "") for line in table.lines], dtype=object)
    return replace(SiteTable(**vars(table)), texts=table.texts | {VALUE_TEXT: value_texts})
