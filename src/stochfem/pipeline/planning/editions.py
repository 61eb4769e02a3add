"""Compares the files that an edition's runs have used with those that the model would use today.

An edition is one state of a user's model and its files, with the runs that were made in that state.

An input that has changed makes a new edition, and changing it back finds the old one. Software that has changed draws a
caution, since an upgrade seldom matters and solving again may take weeks. So does a file that only may be an input.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from stochfem.core.cautions import Cause, Caution
from stochfem.models.external.spec import RunsUserCode
from stochfem.models.external.tracing.nearby import is_log_of_a_tool
from stochfem.models.external.tracing.paths import matches
from stochfem.models.external.tracing.uses import CERTAIN_INPUTS, FACTS, FileUse
from stochfem.store.use_recorder import CHANGES_OF_AN_OUTPUT

Identifier = tuple[str, str]
Verdict = Literal["same", "unsure", "edited"]
# A caution names no more files than this.
_MOST_NAMES = 8


def _identifier(use: FileUse) -> Identifier:
    """Return the pair that identifies what is used: a file or link by its path, and software by its name."""
    if use.is_software:
        return use.kind, use.name
    return "link" if use.kind == "link" else "file", use.path


def _name_list(uses: Iterable[FileUse]) -> str:
    """Return the names of these files for a message, sorted and separated by commas."""
    names = sorted({use.name for use in uses})
    text = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        text += f" and {len(names) - _MOST_NAMES} more"
    return text


@dataclass(frozen=True)
class Comparison:
    """The differences between an edition's records and today's files. Each list has things as they are now."""

    edited: list[FileUse] = field(default_factory=list)
    """Inputs that differ, so that the edition's runs are out of date."""
    software: list[FileUse] = field(default_factory=list)
    """Programs and libraries that have changed."""
    unsure: list[FileUse] = field(default_factory=list)
    """Inputs that have gone, and changes to files that only may be inputs."""
    unrecorded: list[FileUse] = field(default_factory=list)
    """Files that the edition has no record of, and is taken to have used as they are."""
    shared: list[FileUse] = field(default_factory=list)
    """The scratch files that its parallel runs have shared."""

    @property
    def differences(self) -> list[FileUse]:
        """The edited inputs, the changed software and the doubtful files together."""
        return [*self.edited, *self.software, *self.unsure]

    def cautions(self) -> list[Caution]:
        """Return the cautions for changed software, doubtful files and shared scratch files."""
        causes = {Cause.SOFTWARE_CHANGED: self.software, Cause.DATA_UNSURE: self.unsure, Cause.SHARED_FILE: self.shared}
        return [cause.caution(names=_name_list(uses)) for cause, uses in causes.items() if uses]

    def edits(self) -> str:
        """Return the names of all that differs, as text for a message."""
        return _name_list(self.differences)


def is_untraced(uses: list[FileUse]) -> bool:
    """Return whether the records show a run whose reading could not be followed, as in compiled code."""
    return any(use.kind == "untraced" for use in uses)


def _is_output(uses: list[FileUse]) -> bool:
    """Return whether the records of one file show that the model writes it."""
    kinds = {use.kind for use in uses}
    if kinds & {"updated", "resaved"}:
        return False
    changes = sum(use.kind == "changed" for use in uses)
    return "written" in kinds or (changes >= CHANGES_OF_AN_OUTPUT and not kinds & CERTAIN_INPUTS)


def watched_files(uses: list[FileUse], unwatched: list[str]) -> dict[Identifier, list[FileUse]]:
    """Return the records of each file, link or software that the runs depend on or may depend on.

    The model's own outputs and the `unwatched` files are left out. Nearby files count only for an untraced model.
    """
    heeds_nearby = is_untraced(uses)
    programs = {use.path for use in uses if use.kind == "program"}
    updated = {use.path for use in uses if use.kind == "updated"}
    by_identifier: dict[Identifier, list[FileUse]] = defaultdict(list)
    for use in uses:
        is_heeded = use.kind not in ("untraced", "shared")
        if use.kind == "nearby":
            is_heeded = (heeds_nearby and use.path not in programs) or use.path in updated
        if is_heeded and (use.is_software or not matches(use.path, unwatched)):
            by_identifier[_identifier(use)].append(use)
    return {identifier: records for identifier, records in by_identifier.items() if not _is_output(records)}


def _judge_updated_file(uses: list[FileUse]) -> tuple[Verdict, FileUse]:
    """Judge a file that the model both reads and changes, and return the verdict with the file as it is now."""
    kinds = {use.kind for use in uses}
    now = FileUse.of_file("updated", Path(uses[0].path))
    if now.state is None:
        was_there_first = bool(kinds & {"nearby", "resaved"})
        return "unsure" if was_there_first else "same", now
    updated = {use.state for use in uses if use.kind == "updated"}
    resaved = {use.state for use in uses if use.kind == "resaved"}
    if len(updated) == 1 and {now.state} in (updated, resaved):
        return "same", now
    # Its first run may only have reformatted the file, which the later ones then saved unchanged.
    is_plain_input = bool(resaved) and "written" not in kinds and now.state not in updated
    return "edited" if is_plain_input else "unsure", now


def _most_certain_records(uses: list[FileUse]) -> list[FileUse]:
    """Return those records of one file whose kind makes it the most certain that the file is an input."""
    for kinds in (CERTAIN_INPUTS | {"made"}, {"named"}, {"sought"}, {"nearby"}):
        records = [use for use in uses if use.kind in kinds]
        if records:
            return records
    return []


def _judge_file(uses: list[FileUse], expected: FileUse | None) -> tuple[Verdict, FileUse]:
    """Return whether a file or link is the same as in its records, edited or doubtful, and its present state.

    `expected` is the present state if that is known already.
    """
    kinds = {use.kind for use in uses}
    if "updated" in kinds:
        return _judge_updated_file(uses)
    known = _most_certain_records(uses)
    if not known:
        return "unsure", uses[0]
    now = expected or known[0].now()
    states = {use.state for use in known}
    is_certain = bool(kinds & CERTAIN_INPUTS) and "made" not in kinds
    if "changed" in kinds:
        return "edited" if is_certain else "unsure", now
    if states == {now.state}:
        return "same", now
    if now.state is None:
        # The model cannot read what has gone, and it can make again what it has made.
        if "made" in kinds or kinds == {"nearby"}:
            return "same", now
        return "edited" if kinds & {"code", "listed"} else "unsure", now
    if is_certain:
        # Release 2 went on when data changed between runs, which leaves it open whose values the runs have.
        return "unsure" if now.state in states and "data" in kinds else "edited", now
    return "edited" if known[0].kind == "named" and len(states) == 1 else "unsure", now


def compare(
    recorded: list[FileUse], predicted: list[FileUse], model: RunsUserCode, since: float, is_complete: bool
) -> Comparison:
    """Return how the `recorded` uses of an edition differ from today's files and from the `predicted` uses.

    The first run was made at the time `since`. Unless the record `is_complete`, an earlier release made it, which did
    not notice every file that a function reads.
    """
    comparison = Comparison(shared=[use for use in recorded if use.kind == "shared"])
    watched = watched_files(recorded, model.unwatched)
    outputs = {_identifier(use) for use in recorded if use.kind in FACTS} - set(watched)
    expected = {_identifier(use): use for use in predicted if use.is_software or not matches(use.path, model.unwatched)}
    inputs = {_identifier(use) for use in recorded if use.kind != "nearby" and use.kind not in FACTS}
    new = [use for identifier, use in expected.items() if identifier not in inputs and identifier not in outputs]
    # A file counts as the same if the model now finds its like in another folder.
    new_names_and_states = {(use.name, use.state) for use in new}
    for identifier, uses in watched.items():
        if identifier not in expected and {(use.name, use.state) for use in uses} <= new_names_and_states:
            continue
        if uses[0].is_software:
            now = expected.get(identifier) or uses[0].now(in_this_python=model.runs_in_this_python)
            states = {use.state for use in uses}
            # Where it is not installed, as on a laptop that only reads the results, nothing has changed.
            if len(states) > 1 or (now.state and now.state not in states):
                comparison.software.append(now)
            continue
        verdict, now = _judge_file(uses, expected.get(identifier) if identifier in inputs else None)
        if verdict == "unsure" and identifier not in inputs and is_log_of_a_tool(Path(now.path)):
            comparison.unrecorded.append(FileUse.fact("written", now.path))
        elif verdict != "same":
            differences = comparison.edited if verdict == "edited" else comparison.unsure
            differences.append(now)
    known = {(use.name, use.state) for use in recorded}
    listed_names = {use.name for use in recorded if use.kind == "listed"}
    for use in new:
        is_old = use.kind == "listed" and use.name not in listed_names and Path(use.path).stat().st_mtime < since
        was_missed = not is_complete and use.kind not in ("code", "listed")
        is_same = use.is_software or use.kind == "made" or is_old or was_missed or (use.name, use.state) in known
        if is_same:
            comparison.unrecorded.append(use)
        else:
            comparison.edited.append(use)
    return comparison
