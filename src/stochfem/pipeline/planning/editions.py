"""How what an edition's runs have used differs from what the model would use today.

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
from stochfem.models.external.tracing.paths import matches
from stochfem.models.external.tracing.uses import CERTAIN_INPUTS, FACTS, Use
from stochfem.store.use_recorder import CHANGES_OF_AN_OUTPUT

Place = tuple[str, str]


def _place(use: Use) -> Place:
    """Return what names the thing that is used. Software is known by its name, wherever it is installed."""
    if use.is_software:
        return use.kind, use.name
    return "link" if use.kind == "link" else "file", use.path


def _names(uses: Iterable[Use]) -> str:
    names = sorted({use.name for use in uses})
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


@dataclass(frozen=True)
class Comparison:
    """An edition beside what the model uses today. Each list has things as they are now."""

    edited: list[Use] = field(default_factory=list)
    """Inputs that differ, so that its runs are not today's."""
    software: list[Use] = field(default_factory=list)
    unsure: list[Use] = field(default_factory=list)
    """Inputs that have gone, and changes to files that only may be inputs."""
    unrecorded: list[Use] = field(default_factory=list)
    """What it has no record of, and is taken to have used as it is."""
    shared: list[Use] = field(default_factory=list)
    """The scratch files that its parallel runs have shared."""

    @property
    def differences(self) -> list[Use]:
        return [*self.edited, *self.software, *self.unsure]

    def cautions(self) -> list[Caution]:
        causes = {Cause.SOFTWARE_CHANGED: self.software, Cause.DATA_UNSURE: self.unsure, Cause.SHARED_FILE: self.shared}
        return [cause.caution(names=_names(uses)) for cause, uses in causes.items() if uses]

    def edits(self) -> str:
        return _names(self.differences)


def is_untraced(uses: list[Use]) -> bool:
    return any(use.kind == "untraced" for use in uses)


def _is_output(uses: list[Use]) -> bool:
    """Return whether the records of one file show that the model writes it."""
    kinds = {use.kind for use in uses}
    changes = sum(use.kind == "changed" for use in uses)
    return "written" in kinds or (changes >= CHANGES_OF_AN_OUTPUT and not kinds & CERTAIN_INPUTS)


def watched_files(uses: list[Use], unwatched: list[str]) -> dict[Place, list[Use]]:
    """Return the records of each thing on which the runs rest or may rest."""
    heeds_nearby = is_untraced(uses)
    programs = {use.path for use in uses if use.kind == "program"}
    by_place: dict[Place, list[Use]] = defaultdict(list)
    for use in uses:
        is_heeded = use.kind not in ("untraced", "shared")
        if use.kind == "nearby":
            is_heeded = heeds_nearby and use.path not in programs
        if is_heeded and (use.is_software or not matches(use.path, unwatched)):
            by_place[_place(use)].append(use)
    return {place: own for place, own in by_place.items() if not _is_output(own)}


def _judge_file(uses: list[Use], expected: Use | None) -> tuple[Literal["same", "unsure", "edited"], Use]:
    """Judge one file or link by its records, and return it as it is now too."""
    kinds = {use.kind for use in uses}
    # The records that say the most come first, and the others are passed over.
    ranks = [CERTAIN_INPUTS | {"made"}, {"named"}, {"sought"}, {"nearby"}]
    known = next((own for own in ([use for use in uses if use.kind in rank] for rank in ranks) if own), [])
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
    recorded: list[Use], foreseen: list[Use], model: RunsUserCode, since: float, is_complete: bool
) -> Comparison:
    """Compare what runs have used with today's files, of which the model is known to use the `foreseen`.

    The first run was made at the time `since`. Unless the record `is_complete`, an earlier release made it, which did
    not notice every file that a function reads.
    """
    comparison = Comparison(shared=[use for use in recorded if use.kind == "shared"])
    watched = watched_files(recorded, model.unwatched)
    outputs = {_place(use) for use in recorded if use.kind in FACTS} - set(watched)
    expected = {_place(use): use for use in foreseen if use.is_software or not matches(use.path, model.unwatched)}
    inputs = {_place(use) for use in recorded if use.kind != "nearby" and use.kind not in FACTS}
    new = [use for place, use in expected.items() if place not in inputs and place not in outputs]
    # A file counts as the same if the model now finds its like in another folder.
    alike = {(use.name, use.state) for use in new}
    for place, uses in watched.items():
        if place not in expected and {(use.name, use.state) for use in uses} <= alike:
            continue
        if uses[0].is_software:
            now = expected.get(place) or uses[0].now(in_this_python=model.runs_in_this_python)
            states = {use.state for use in uses}
            # Where it is not installed, as on a laptop that only reads the results, nothing has changed.
            if len(states) > 1 or (now.state and now.state not in states):
                comparison.software.append(now)
            continue
        judgement, now = _judge_file(uses, expected.get(place) if place in inputs else None)
        if judgement != "same":
            (comparison.edited if judgement == "edited" else comparison.unsure).append(now)
    known = {(use.name, use.state) for use in recorded}
    listed_names = {use.name for use in recorded if use.kind == "listed"}
    for use in new:
        is_old = use.kind == "listed" and use.name not in listed_names and Path(use.path).stat().st_mtime < since
        was_missed = not is_complete and use.kind not in ("code", "listed")
        is_same = use.is_software or use.kind == "made" or is_old or was_missed or (use.name, use.state) in known
        (comparison.unrecorded if is_same else comparison.edited).append(use)
    return comparison
