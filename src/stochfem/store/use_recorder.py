"""Records what the runs of a job have used, and stops the study if an input differs from that of earlier runs."""

from collections import defaultdict
from pathlib import Path

from stochfem.core.errors import StudyStopped
from stochfem.models.external.tracing.listener import stamp_of
from stochfem.models.external.tracing.paths import matches
from stochfem.models.external.tracing.uses import CERTAIN_INPUTS, Use
from stochfem.models.external.tracing.watcher import Change, Observed
from stochfem.store.editions import Edition, Family

# A file that changes in two runs is taken to be the model's own. One change may be the user's edit.
CHANGES_OF_AN_OUTPUT = 2
# The nearby files are looked at after this many of an edition's first runs, to find those that the model writes.
_SAMPLED_RUNS = 6
# A model that rewrites another file in each run would otherwise add a record in each, without end.
_MOST_PATHS = 2000


def changed_while_running(what: str) -> StudyStopped:
    return StudyStopped(f"{what} was changed while the study ran; start the study again")


def _changed_input(path: str) -> StudyStopped:
    return StudyStopped(
        f"{changed_while_running(path)}. If the model itself changes it, let each run use a file of its own, or list "
        "it under 'model.unwatched'"
    )


class UseRecorder:
    def __init__(self, family: Family, number: int, home: str, unwatched: list[str]) -> None:
        self._family = family
        self._number = number
        self._home = home
        self._unwatched = unwatched
        self._edition: Edition | None = None
        self._by_path: dict[str, set[Use]] = defaultdict(set)
        self._new: list[Use] = []

    def _read(self) -> Edition:
        """Read what all the jobs have recorded so far."""
        self._edition = self._family.read(self._number)
        for use in self._edition.uses:
            self._by_path[use.path].add(use)
        return self._edition

    def _kinds(self, path: str) -> set[str]:
        return {use.kind for use in self._by_path.get(path, ())}

    def _add(self, use: Use) -> None:
        if use not in self._by_path[use.path]:
            self._by_path[use.path].add(use)
            self._new.append(use)

    def _write(self) -> None:
        if self._new and self._edition:
            file, used = self._edition.add(self._home, self._new)
            file.write(used)
            self._new = []

    def _require_same(self, use: Use) -> None:
        """Stop the study if earlier runs had this input in another state."""
        if self._kinds(use.path) & {"written", "made"}:
            return
        states = {earlier.state for earlier in self._by_path.get(use.path, ()) if earlier.kind in CERTAIN_INPUTS}
        if states and use.state not in states:
            raise _changed_input(use.path) if use.kind in ("data", "made") else changed_while_running(use.path)

    def _changes_of(self, path: str) -> int:
        return sum(use.kind == "changed" for use in self._by_path.get(path, ()))

    def _note_input(self, use: Use) -> None:
        self._require_same(use)
        if self._changes_of(use.path) == 1 and "written" not in self._kinds(use.path):
            # It changed during one run, and this run shows that it is an input. The record tells the next start.
            self._add(use.replaced(kind="data"))
            self._write()
            raise _changed_input(use.path)
        self._add(use)

    def _note_unknown_change(self, path: str, state: str) -> None:
        if self._changes_of(path) < CHANGES_OF_AN_OUTPUT and "written" not in self._kinds(path):
            self._add(Use.fact("changed", path, state))

    def _note_change(self, change: Change) -> None:
        kinds = self._kinds(change.path)
        if change.how in ("created", "rewrote"):
            # A file that the model makes once and then reads, such as a cache, stays watched.
            if kinds or (change.how == "rewrote" and len(self._by_path) < _MOST_PATHS):
                self._add(Use.fact("written", change.path))
            return
        if change.how == "before_reading" and kinds & CERTAIN_INPUTS:
            self._require_same(Use.of_file("data", Path(change.path)))
        elif kinds or change.how == "after_reading":
            self._note_unknown_change(change.path, str(stamp_of(change.path)))

    def _sample_nearby(self, since: int) -> None:
        """Note the nearby files that changed during an untraced run, if this is one of the edition's first."""
        if len(self._by_path[""]) >= _SAMPLED_RUNS:
            return
        self._add(Use.fact("untraced", state=str(since)))
        for use in [use for uses in self._by_path.values() for use in uses if use.kind == "nearby"]:
            stamp = stamp_of(Path(use.path).parent if use.is_pattern else use.path)
            if stamp is None or stamp[0] <= since or matches(use.path, self._unwatched):
                continue
            if not use.is_pattern:
                self._note_unknown_change(use.path, str(stamp))
            elif use.now() != use:
                self._add(Use.fact("written", use.path))

    def record(self, observed: Observed) -> None:
        """Record what some runs have used. It is called before they are stored, and raises if they must not be."""
        uses = [use for use in observed.uses if use not in self._by_path.get(use.path, ())]
        uses = [use for use in uses if not matches(use.path, self._unwatched)]
        is_sampling = observed.untraced_since is not None and len(self._by_path[""]) < _SAMPLED_RUNS
        if uses or is_sampling or (observed.changes and self._edition is None):
            self._read()
        for change in observed.changes:
            if change.how in ("created", "rewrote"):
                self._note_change(change)
        for use in uses:
            if use.kind in CERTAIN_INPUTS or use.kind == "made":
                self._note_input(use)
            else:
                self._add(use)
        for change in observed.changes:
            if change.how not in ("created", "rewrote"):
                self._note_change(change)
        if observed.untraced_since is not None:
            self._sample_nearby(observed.untraced_since)
        self._write()
