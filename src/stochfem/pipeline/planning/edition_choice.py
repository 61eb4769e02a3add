"""Chooses the edition of a user's model that a case runs: the one at its location whose files are as they were.

An edition is one state of the model and its files, with the runs that were made in that state.
"""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from stochfem.core.cautions import Caution
from stochfem.core.digests import digest
from stochfem.models.external.spec import RunsUserCode
from stochfem.models.external.tracing.uses import FileUse
from stochfem.pipeline.planning import locations
from stochfem.pipeline.planning.editions import Comparison, compare, is_untraced, watched_files
from stochfem.store.changes import CopiedRuns, run_stores
from stochfem.store.editions import Edition, Location, UpdatedFile, UseList
from stochfem.store.files import DAMAGE
from stochfem.store.layout import Store
from stochfem.store.tasks import Naming
from stochfem.study.schema import Study

# The kinds of file that a run may change, so that their state before it says nothing about an edit.
_CHANGED_BY_RUNS = ("changed", "resaved", "updated")


@dataclass(frozen=True)
class Choice:
    """The naming under which a case's runs are stored, with the cautions about using them."""

    naming: Naming
    cautions: list[Caution] = field(default_factory=list)
    edits: str = ""
    """The names of the files that have changed, if that makes a new edition."""


@dataclass(frozen=True)
class _Request:
    """A study for which an edition is wanted: a case's own, or a refined one. `naming` is that of edition 0."""

    case_name: str
    study: Study
    model: RunsUserCode
    naming: Naming
    here: Location

    def naming_for(self, edition: Edition) -> Naming:
        """Return the naming of this study's problem in that edition."""
        return self.naming.replaced(edition=edition.number)


@dataclass(frozen=True)
class _Candidate:
    """A stored edition, compared with the model at the present location.

    It is the `own` edition of this location, or its model has `vacated` its old location, or it belongs to an `other`
    copy of the model.
    """

    edition: Edition
    owner: Literal["own", "vacated", "other"]
    has_moved: bool
    """Whether it must be recorded anew, if it is chosen."""
    uses: list[FileUse]
    comparison: Comparison


class EditionChooser:
    """Chooses editions, and writes nothing itself.

    `records` and `copies` are what the store must gain before any job runs.
    """

    def __init__(self, store: Store, solve_changed: bool) -> None:
        self._store = store
        self._solve_changed = solve_changed
        self._families: dict[str, list[Edition]] = {}
        self._predictions: dict[str, list[FileUse]] = {}
        self._chosen: dict[str, Choice] = {}
        self.records: dict[Path, UseList | UpdatedFile] = {}
        self.copies: list[CopiedRuns] = []

    def choose(self, case_name: str, study: Study, model: RunsUserCode, naming: Naming, home: str) -> Choice:
        """Return the edition for a case's study: a stored one whose runs are still valid, or else a new one."""
        here = locations.location_of(model, home, self._store.results)
        # Variants that differ in nothing that counts here get the same answer.
        request_key = digest([naming.key(study), here.plain(), model.plain()])
        if request_key not in self._chosen:
            self._chosen[request_key] = self._choose(_Request(case_name, study, model, naming, here))
        return self._chosen[request_key]

    def _predict_uses(self, model: RunsUserCode, guess: bool = False) -> list[FileUse]:
        """Return the model's predicted uses, which are worked out once for each model."""
        key = digest([model.plain(), guess])
        if key not in self._predictions:
            self._predictions[key] = model.predicted_uses(guess)
        return self._predictions[key]

    def _has_good_runs(self, request: _Request, edition: Edition) -> bool:
        """Return whether an edition has a good run. A program's files count too, where no pattern has read them."""
        naming = request.naming_for(edition)
        stores = run_stores(self._store.problem(naming.key(request.study)))
        if stores:
            return any(store.runs.good.any() for store in stores)
        return bool(self._store.problem(naming.folders_key(request.study)).run_folders())

    def _was_last_used(self, request: _Request, edition: Edition) -> bool:
        """Return whether this case had that edition when it last ran."""
        with contextlib.suppress(FileNotFoundError, *DAMAGE):
            stored = self._store.case(request.case_name).use.read()
            return request.naming_for(edition).folders_key(request.study) in (stored.run_folders, *stored.finer)
        return False

    def _queue_record(self, request: _Request, edition: Edition, uses: list[FileUse], has_moved: bool) -> None:
        """Queue a record of these uses for an edition. One that `has_moved` gets its location and nearby files.

        Records of the user's edits to files that models also change are queued too.
        """
        if has_moved:
            known = {use.path for use in uses if use.kind == "nearby"}
            uses = uses + [use for use in request.model.nearby(Path(request.here.home)) if use.path not in known]
        if uses or has_moved:
            file, used = edition.add(request.here.home, uses, request.here if has_moved else None)
            self.records[file.path] = used
        updated = [use.path for use in uses if use.kind == "updated"]
        self.records.update(edition.updated_files.edits_since_last_run(also=updated))

    def _candidate(self, request: _Request, edition: Edition) -> _Candidate:
        """Return an edition with its owner and its differences, as seen from the request's location."""
        here = request.here
        then = edition.location
        uses = edition.uses
        if then is None:
            problem = self._store.problem(request.naming_for(edition).key(request.study))
            then = locations.earlier_location(edition, problem, request.model, here)
            uses = locations.earlier_uses(edition, then.home)
        is_taken_along = locations.has_moved_with_its_results(then, here)
        is_inherited = edition.location is None and self._was_last_used(request, edition)
        is_vacated = locations.is_vacated(then, here)
        # A model without a file of its own is the same from everywhere, and stays with the first study that ran it.
        keeps_its_paths = then.origin == here.origin and (bool(here.origin) or not (is_taken_along or is_vacated))
        owner: Literal["own", "vacated", "other"] = "vacated" if is_vacated else "other"
        if then.origin == here.origin or is_taken_along or is_inherited:
            owner = "own"
        if not keeps_its_paths:
            uses = locations.moved_uses(uses, then, here, request.model)
        since = min(used.time for used in edition.records)
        comparison = compare(
            uses, self._predict_uses(request.model), request.model, since, edition.location is not None
        )
        if not is_inherited and not locations.has_same_names(then, here) and request.model.uses_own_name():
            comparison.edited.append(FileUse(kind="data", name="the name of its file or folder", path="", state=None))
        return _Candidate(edition, owner, not keeps_its_paths or edition.location is None, uses, comparison)

    def _adopt(self, request: _Request, candidate: _Candidate) -> Choice:
        """Choose a stored edition, and queue the records that it lacks at this location."""
        edition = candidate.edition
        uses = candidate.comparison.unrecorded
        # The next run will change such a file again, so only this record keeps the caution for the user's edit.
        uses = uses + [use for use in candidate.comparison.unsure if use.kind == "updated" and use.state]
        if candidate.has_moved:
            uses = candidate.uses + uses
        if edition.location is None:
            nearby = request.model.nearby(Path(request.here.home))
            uses = uses + locations.unnoticed_by_release_2(uses, nearby, request.model, request.here.home)
        self._queue_record(request, edition, uses, candidate.has_moved)
        return Choice(request.naming_for(edition), candidate.comparison.cautions())

    def _is_exact_copy(self, request: _Request, candidate: _Candidate) -> bool:
        """Return whether the runs of another location are sure to be what the model gives here."""
        if candidate.comparison.differences or candidate.edition.location is None:
            return False
        if is_untraced(candidate.uses):
            watched = watched_files(candidate.uses, request.model.unwatched)
            there = {use.path for use in candidate.uses}
            must_be_here = {path for (_, path), uses in watched.items() if uses[0].kind == "nearby"}
            here = {use.path for use in request.model.nearby(Path(request.here.home))}
            if not must_be_here <= here <= there:
                return False
        return self._has_good_runs(request, candidate.edition)

    def _new_edition(self, request: _Request, editions: list[Edition], uses: list[FileUse]) -> Edition:
        """Append an edition with the next number and these uses to `editions`, and return it."""
        family = self._store.family(request.naming.family(request.study))
        edition = Edition(family.path / str(editions[-1].number + 1 if editions else 0), [])
        editions.append(edition)
        self._queue_record(request, edition, uses, has_moved=True)
        return edition

    def _first_edition(self, request: _Request, editions: list[Edition]) -> Choice:
        """Make and choose edition 0 of a problem that has no records.

        Any runs that it has are those of release 1. They adopt the files as they are, and may have read any.
        """
        family = self._store.family(request.naming.family(request.study))
        editions.clear()
        has_runs = self._has_good_runs(request, Edition(family.path / "0", []))
        uses = self._predict_uses(request.model, guess=has_runs)
        if has_runs and (request.model.may_be_untraced() or "function" in request.model.plain()):
            uses = [*uses, FileUse.fact("untraced")]
        return Choice(request.naming_for(self._new_edition(request, editions, uses)))

    def _copy_runs(self, request: _Request, editions: list[Edition], candidate: _Candidate) -> Choice:
        """Make and choose a new edition that starts with a copy of the candidate's runs."""
        edition = self._new_edition(request, editions, candidate.uses + candidate.comparison.unrecorded)
        for key in (Naming.key, Naming.folders_key):
            source = self._store.problem(key(request.naming_for(candidate.edition), request.study))
            self.copies.append(CopiedRuns(source, self._store.problem(key(request.naming_for(edition), request.study))))
        return Choice(request.naming_for(edition), candidate.comparison.cautions())

    def _choose(self, request: _Request) -> Choice:
        """Return the best edition for a request.

        The order of preference is: this location's own, one whose model has moved away, a copy of an identical one
        elsewhere, and a new one. Of the first two sorts, one without differences comes before one with a caution.
        """
        key = request.naming.family(request.study)
        if key not in self._families:
            family = self._store.family(key)
            self._families[key] = [family.read(number) for number in family.numbers()]
        editions = self._families[key]
        candidates = [self._candidate(request, edition) for edition in editions if edition.records]
        if not candidates:
            return self._first_edition(request, editions)
        for owner in ("own", "vacated"):
            available = [candidate for candidate in candidates if candidate.owner == owner]
            for candidate in available:
                if not candidate.comparison.differences:
                    return self._adopt(request, candidate)
            for candidate in reversed(available):
                is_usable = not candidate.comparison.edited and not self._solve_changed
                if is_usable and self._has_good_runs(request, candidate.edition):
                    return self._adopt(request, candidate)
        for candidate in candidates:
            if self._is_exact_copy(request, candidate):
                return self._copy_runs(request, editions, candidate)
        earlier = [candidate.comparison for candidate in reversed(candidates) if candidate.owner != "other"]
        nearest = min(earlier, key=lambda comparison: len(comparison.differences), default=Comparison())
        # Recording the files that differ as they are now lets a run notice an edit that comes before it.
        present = [use for use in nearest.edited + nearest.software if use.state and use.kind not in _CHANGED_BY_RUNS]
        edition = self._new_edition(request, editions, self._predict_uses(request.model) + present)
        return Choice(request.naming_for(edition), edits=nearest.edits())
