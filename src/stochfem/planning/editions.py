"""Which edition of a user's model the stored runs belong to: that whose files are as they were.

A file that has changed makes a new edition, and changing it back finds the old one. Software that has changed draws a
caution, since an upgrade seldom matters and solving again may take weeks.
"""

import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from stochfem.cautions import Cause, Caution
from stochfem.models.external.tracing.uses import Use
from stochfem.store.editions import Used


def _moved(use: Use, then: str, now: str) -> Use:
    if use.is_software or not then or then == now:
        return use
    path = os.path.normpath(Path(now, os.path.relpath(use.path, then)))
    there = Path(path).parent if use.kind == "sought" else Path(path)
    return use.replaced(path=path) if there.exists() else use


def _place(use: Use) -> tuple[str, str]:
    """Software is known by its name, wherever it is installed."""
    return (use.kind, use.name) if use.is_software else ("file", use.path)


def _names(uses: Iterable[Use]) -> str:
    names = sorted({use.name for use in uses})
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


@dataclass(frozen=True)
class Comparison:
    """An edition beside what the model uses today. Each list has things as they are now."""

    edited: list[Use]
    """Files that differ, so that its runs are not today's."""
    software: list[Use]
    unsure: list[Use]
    """Data that have gone or changed between its runs, and changes to files that it only asked about."""
    unrecorded: list[Use]

    @property
    def differences(self) -> list[Use]:
        return [*self.edited, *self.software, *self.unsure]

    def cautions(self) -> list[Caution]:
        found = []
        if self.software:
            found.append(Cause.SOFTWARE_CHANGED.caution(names=_names(self.software)))
        if self.unsure:
            found.append(Cause.DATA_UNSURE.caution(names=_names(self.unsure)))
        return found

    def edits(self) -> str:
        return _names(self.differences)


def compare(records: list[Used], foreseen: list[Use], home: str, in_this_python: bool) -> Comparison:
    recorded: dict[tuple[str, str], list[Use]] = defaultdict(list)
    for use in (_moved(use, used.home, home) for used in records for use in used.uses):
        recorded[_place(use)].append(use)
    found, expected = Comparison([], [], [], []), {_place(use): use for use in foreseen}
    # A file counts as the same if the model now finds its like in another folder.
    alike = {(use.name, use.state) for use in foreseen if _place(use) not in recorded}
    for place, uses in recorded.items():
        if "written" in (kinds := {use.kind for use in uses}):
            continue
        states, now = {use.state for use in uses}, expected.get(place) or uses[0].now(in_this_python)
        if states == {now.state} or (place not in expected and {(now.name, state) for state in states} <= alike):
            continue
        if now.is_software:
            # Where it is not installed, as on a laptop that only reads the results, nothing has changed.
            if now.state or len(states) > 1:
                found.software.append(now)
        elif kinds == {"sought"} or (kinds <= {"data", "sought"} and (len(states) > 1 or now.state is None)):
            found.unsure.append(now)
        else:
            found.edited.append(now)
    known = {(use.name, use.state) for uses in recorded.values() for use in uses}
    since = min(used.time for used in records)
    for use in (use for place, use in expected.items() if place not in recorded):
        is_old = use.kind == "listed" and Path(use.path).stat().st_mtime < since
        is_same = use.is_software or use.kind == "written" or is_old or (use.name, use.state) in known
        (found.unrecorded if is_same else found.edited).append(use)
    return found
