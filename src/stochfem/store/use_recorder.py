"""Records what the runs of a job have used, and stops the study if an input differs from that of earlier runs."""

from collections import defaultdict
from pathlib import Path

from stochfem.core.errors import StudyStopped
from stochfem.models.external.tracing.databases import content_stamp
from stochfem.models.external.tracing.listener import stamp_of
from stochfem.models.external.tracing.paths import matches
from stochfem.models.external.tracing.uses import CERTAIN_INPUTS, FileUse
from stochfem.models.external.tracing.watcher import Change, Observed
from stochfem.store.editions import Edition, Family, UpdatedFiles

# A file that changes in two runs is taken to be the model's own. One change may be the user's edit.
CHANGES_OF_AN_OUTPUT = 2
# The nearby files are looked at after this many of an edition's first runs, to find those that the model writes.
_SAMPLED_RUNS = 6
# A model that rewrites another file in each run would otherwise add a record in each, without end.
_MOST_PATHS = 2000


def changed_while_running(what: str) -> StudyStopped:
    """Return the error for a file of the model's code, or one under `files`, that changed during the study."""
    return StudyStopped(
        f"{what} was changed while the study ran; start the study again. A file that the model itself changes must "
        "not be listed under 'files'"
    )


def _changed_input(path: str) -> StudyStopped:
    """Return the error for a data file that changed during the study."""
    return StudyStopped(
        f"{path} was changed while the study ran; start the study again. If the model itself changes it, let each run "
        "use a file of its own, or list it under 'model.unwatched'"
    )


class UseRecorder:
    """Adds what one job's runs have used to the records of the edition with this `number`.

    An edition is one state of the model's files; see store/editions.py. `home` is the folder of the study file.
    """

    def __init__(self, family: Family, number: int, home: str, unwatched: list[str]) -> None:
        self._family = family
        self._number = number
        self._home = home
        self._unwatched = unwatched
        self._edition: Edition | None = None
        self._by_path: dict[str, set[FileUse]] = defaultdict(set)
        self._unwritten: list[FileUse] = []

    def _reload(self) -> Edition:
        """Read what all the jobs have recorded so far, and return the edition."""
        self._edition = self._family.read(self._number)
        for use in self._edition.uses:
            self._by_path[use.path].add(use)
        return self._edition

    @property
    def _updated_files(self) -> UpdatedFiles:
        """The store's records of the files that models both read and change."""
        return (self._edition or self._reload()).updated_files

    def _kinds(self, path: str) -> set[str]:
        """Return the kinds of all the records that this file has."""
        return {use.kind for use in self._by_path.get(path, ())}

    def _add(self, use: FileUse) -> None:
        """Queue a use for writing, unless it is recorded already."""
        if use not in self._by_path[use.path]:
            self._by_path[use.path].add(use)
            self._unwritten.append(use)

    def _write_new_uses(self) -> None:
        """Write the queued uses to the edition as one new record."""
        if self._unwritten and self._edition:
            file, used = self._edition.add(self._home, self._unwritten)
            file.write(used)
            self._unwritten = []

    def _require_same_state(self, use: FileUse) -> None:
        """Stop the study if earlier runs had this input in another state."""
        if self._kinds(use.path) & {"written", "made", "updated"}:
            return
        states = {earlier.state for earlier in self._by_path.get(use.path, ()) if earlier.kind in CERTAIN_INPUTS}
        if states and use.state not in states:
            raise _changed_input(use.path) if use.kind in ("data", "made") else changed_while_running(use.path)

    def _number_of_changes(self, path: str) -> int:
        """Return in how many runs this file was changed by an unknown hand."""
        return sum(use.kind == "changed" for use in self._by_path.get(path, ()))

    def _note_input(self, use: FileUse) -> None:
        """Record an input file, and stop the study if it has changed since an earlier run."""
        self._require_same_state(use)
        if self._number_of_changes(use.path) == 1 and not self._kinds(use.path) & {"written", "updated"}:
            # It changed during one run, and this run shows that it is an input. The record tells the next start.
            self._add(use.replaced(kind="data"))
            self._write_new_uses()
            raise _changed_input(use.path)
        self._add(use)

    def _count_change(self, path: str, state: str) -> None:
        """Record one more change of a file during a run, unless the file is known to be the model's output."""
        if self._number_of_changes(path) < CHANGES_OF_AN_OUTPUT and "written" not in self._kinds(path):
            self._add(FileUse.fact("changed", path, state))

    def _note_update(self, path: str, digest_before: str | None = None) -> None:
        """Record that a run has changed a file which the model also reads.

        So it is not taken for an edit by the user. `digest_before` is the file's hash before the run, if that is
        known.
        """
        record = self._updated_files.note_run(path, digest_before)
        self._add(FileUse.fact("updated", path, record.left_by_user))

    def _note_write(self, change: Change) -> None:
        """Record that a run has written a file without reading it first."""
        kinds = self._kinds(change.path)
        if "updated" in kinds:
            self._note_update(change.path)
        # A file that the model makes once and then reads, such as a cache, stays watched.
        elif kinds or (change.how == "rewrote" and len(self._by_path) < _MOST_PATHS):
            self._add(FileUse.fact("written", change.path))

    def _note_write_of_input(self, change: Change) -> None:
        """Record a file that a run has read and then written, and stop the study if the user has edited it.

        A file is a plain input for as long as each run saves it unchanged.
        """
        path = change.path
        resaved = {use.state for use in self._by_path[path] if use.kind == "resaved"}
        is_plain_input = bool(resaved) and "written" not in self._kinds(path)
        if is_plain_input and change.digest_before not in {None, *resaved}:
            record = self._updated_files.read(path)
            if record is None or change.digest_before != record.left_by_model:
                raise _changed_input(path)
        if change.how == "resaved":
            self._add(FileUse.fact("resaved", path, change.digest_before))
            return
        if is_plain_input:
            self._add(FileUse.fact("written", path))
        self._note_update(path, change.digest_before)

    def _note_change_by_unknown(self, change: Change) -> None:
        """Record a file that either the user or a program of the model has changed during a run."""
        path = change.path
        kinds = self._kinds(path)
        if "updated" in kinds:
            self._note_update(path)
        elif change.how == "before_reading" and kinds & CERTAIN_INPUTS:
            self._require_same_state(FileUse.of_file("data", Path(path)))
        elif kinds or change.how == "after_reading":
            self._count_change(path, str(content_stamp(Path(path))))
            if change.how == "after_reading" and not kinds & CERTAIN_INPUTS and self._is_changed_by_model(path):
                self._note_update(path)

    def _is_changed_by_model(self, path: str) -> bool:
        """Return whether a file has changed in so many runs that the model itself must be changing it."""
        if not Path(path).is_file():
            return False
        return self._number_of_changes(path) >= CHANGES_OF_AN_OUTPUT or self._updated_files.read(path) is not None

    def _note_nearby_changes(self, since: int) -> None:
        """Note the nearby files that changed during an untraced run, if this is one of the edition's first."""
        if len(self._by_path[""]) >= _SAMPLED_RUNS:
            return
        self._add(FileUse.fact("untraced", state=str(since)))
        for use in [use for uses in self._by_path.values() for use in uses if use.kind == "nearby"]:
            stamp = stamp_of(Path(use.path).parent) if use.is_pattern else content_stamp(Path(use.path))
            if stamp is None or stamp[0] <= since or matches(use.path, self._unwatched):
                continue
            if not use.is_pattern:
                self._count_change(use.path, str(stamp))
            elif use.now() != use:
                self._add(FileUse.fact("written", use.path))

    def record(self, observed: Observed) -> None:
        """Record what some runs have used. It is called before they are stored, and raises if they must not be."""
        uses = [use for use in observed.uses if use not in self._by_path.get(use.path, ())]
        uses = [use for use in uses if not matches(use.path, self._unwatched)]
        is_sampling = observed.untraced_since is not None and len(self._by_path[""]) < _SAMPLED_RUNS
        if uses or is_sampling or (observed.changes and self._edition is None):
            self._reload()
        for change in observed.changes:
            if change.how in ("created", "rewrote"):
                self._note_write(change)
            elif change.how in ("resaved", "updated"):
                self._note_write_of_input(change)
        for use in uses:
            if use.kind in CERTAIN_INPUTS or use.kind == "made":
                self._note_input(use)
            else:
                self._add(use)
        for change in observed.changes:
            if change.how in ("before_reading", "after_reading", "unread"):
                self._note_change_by_unknown(change)
        if observed.untraced_since is not None:
            self._note_nearby_changes(observed.untraced_since)
        self._write_new_uses()
