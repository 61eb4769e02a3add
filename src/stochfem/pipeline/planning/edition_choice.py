"""Chooses the edition of a user's model that a case runs: the one at its location whose files are as they were."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from stochfem.core.cautions import Caution
from stochfem.core.digests import digest
from stochfem.models.external.spec import RunsUserCode
from stochfem.models.external.tracing.uses import Use
from stochfem.pipeline.planning import locations
from stochfem.pipeline.planning.editions import Comparison, compare, is_untraced, watched_files
from stochfem.store.changes import CopiedRuns, run_stores
from stochfem.store.editions import Edition, Location, Used
from stochfem.store.files import DAMAGE
from stochfem.store.layout import Store
from stochfem.store.tasks import Naming
from stochfem.study.schema import Study


@dataclass(frozen=True)
class Choice:
    naming: Naming
    cautions: list[Caution] = field(default_factory=list)
    edits: str = ""
    """What has changed, if that makes a new edition."""


@dataclass(frozen=True)
class _Request:
    """A case's study, or one of its finer ones. `naming` is that of edition 0."""

    case_name: str
    study: Study
    model: RunsUserCode
    naming: Naming
    here: Location

    def of(self, edition: Edition) -> Naming:
        return self.naming.replaced(edition=edition.number)


@dataclass(frozen=True)
class _Candidate:
    """An edition as it is seen from a location. It is `own` there, has been `vacated`, or belongs to an `other`."""

    edition: Edition
    owner: Literal["own", "vacated", "other"]
    has_moved: bool
    """Whether it must be recorded anew, if it is chosen."""
    uses: list[Use]
    comparison: Comparison


class EditionChooser:
    """It writes nothing itself. `records` and `copies` are what the store must gain before any job runs."""

    def __init__(self, store: Store, solve_changed: bool) -> None:
        self._store = store
        self._solve_changed = solve_changed
        self._families: dict[str, list[Edition]] = {}
        self._foreseen: dict[str, list[Use]] = {}
        self._chosen: dict[str, Choice] = {}
        self.records: dict[Path, Used] = {}
        self.copies: list[CopiedRuns] = []

    def choose(self, case_name: str, study: Study, model: RunsUserCode, naming: Naming, home: str) -> Choice:
        here = locations.location_of(model, home, self._store.results)
        # Variants that differ in nothing that counts here get the same answer.
        question = digest([naming.key(study), here.plain(), model.plain()])
        if question not in self._chosen:
            self._chosen[question] = self._choose(_Request(case_name, study, model, naming, here))
        return self._chosen[question]

    def _foresee(self, model: RunsUserCode, guess: bool = False) -> list[Use]:
        key = digest([model.plain(), guess])
        if key not in self._foreseen:
            self._foreseen[key] = model.foreseen(guess)
        return self._foreseen[key]

    def _has_good_runs(self, request: _Request, edition: Edition) -> bool:
        """Return whether an edition has a good run. A program's files count too, where no pattern has read them."""
        naming = request.of(edition)
        stores = run_stores(self._store.problem(naming.key(request.study)))
        if stores:
            return any(store.runs.good.any() for store in stores)
        return bool(self._store.problem(naming.folders_key(request.study)).run_folders())

    def _was_last_used(self, request: _Request, edition: Edition) -> bool:
        """Return whether this case had that edition when it last ran."""
        with contextlib.suppress(FileNotFoundError, *DAMAGE):
            stored = self._store.case(request.case_name).use.read()
            return request.of(edition).folders_key(request.study) in (stored.run_folders, *stored.finer)
        return False

    def _record(self, request: _Request, edition: Edition, uses: list[Use], has_moved: bool) -> None:
        if has_moved:
            known = {use.path for use in uses if use.kind == "nearby"}
            uses = uses + [use for use in request.model.nearby(Path(request.here.home)) if use.path not in known]
        if uses or has_moved:
            file, used = edition.add(request.here.home, uses, request.here if has_moved else None)
            self.records[file.path] = used

    def _candidate(self, request: _Request, edition: Edition) -> _Candidate:
        here = request.here
        then = edition.location
        uses = edition.uses
        if then is None:
            problem = self._store.problem(request.of(edition).key(request.study))
            then = locations.earlier_location(edition, problem, request.model, here)
            uses = locations.earlier_uses(edition, then.home)
        is_taken_along = locations.has_moved_with_its_results(then, here)
        is_inherited = edition.location is None and self._was_last_used(request, edition)
        is_vacated = locations.is_vacated(then, here)
        # A model without a file of its own is the same from everywhere, and stays with the first study that ran it.
        stays = then.origin == here.origin and (bool(here.origin) or not (is_taken_along or is_vacated))
        owner: Literal["own", "vacated", "other"] = "vacated" if is_vacated else "other"
        if then.origin == here.origin or is_taken_along or is_inherited:
            owner = "own"
        if not stays:
            uses = locations.moved_uses(uses, then, here, request.model)
        since = min(used.time for used in edition.records)
        comparison = compare(uses, self._foresee(request.model), request.model, since, edition.location is not None)
        if not is_inherited and not locations.has_same_names(then, here) and request.model.uses_own_name():
            comparison.edited.append(Use(kind="data", name="the name of its file or folder", path="", state=None))
        return _Candidate(edition, owner, not stays or edition.location is None, uses, comparison)

    def _adopt(self, request: _Request, candidate: _Candidate) -> Choice:
        edition = candidate.edition
        uses = candidate.comparison.unrecorded
        if candidate.has_moved:
            uses = candidate.uses + uses
        if edition.location is None:
            nearby = request.model.nearby(Path(request.here.home))
            uses = uses + locations.unnoticed_by_release_2(uses, nearby, request.model, request.here.home)
        self._record(request, edition, uses, candidate.has_moved)
        return Choice(request.of(edition), candidate.comparison.cautions())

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

    def _new_edition(self, request: _Request, editions: list[Edition], uses: list[Use]) -> Edition:
        family = self._store.family(request.naming.family(request.study))
        edition = Edition(family.path / str(editions[-1].number + 1 if editions else 0), [])
        editions.append(edition)
        self._record(request, edition, uses, has_moved=True)
        return edition

    def _first_edition(self, request: _Request, editions: list[Edition]) -> Choice:
        """Runs without a record are those of release 1. They adopt the files as they are, and may have read any."""
        family = self._store.family(request.naming.family(request.study))
        editions.clear()
        has_runs = self._has_good_runs(request, Edition(family.path / "0", []))
        uses = self._foresee(request.model, guess=has_runs)
        if has_runs and (request.model.may_be_untraced() or "function" in request.model.plain()):
            uses = [*uses, Use.fact("untraced")]
        return Choice(request.of(self._new_edition(request, editions, uses)))

    def _copy(self, request: _Request, editions: list[Edition], candidate: _Candidate) -> Choice:
        edition = self._new_edition(request, editions, candidate.uses + candidate.comparison.unrecorded)
        for key in (Naming.key, Naming.folders_key):
            source = self._store.problem(key(request.of(candidate.edition), request.study))
            self.copies.append(CopiedRuns(source, self._store.problem(key(request.of(edition), request.study))))
        return Choice(request.of(edition), candidate.comparison.cautions())

    def _choose(self, request: _Request) -> Choice:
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
                return self._copy(request, editions, candidate)
        earlier = [candidate.comparison for candidate in reversed(candidates) if candidate.owner != "other"]
        nearest = min(earlier, key=lambda comparison: len(comparison.differences), default=Comparison())
        # Recording the files that differ as they are now lets a run notice an edit that comes before it.
        present = [use for use in nearest.edited + nearest.software if use.state and use.kind != "changed"]
        edition = self._new_edition(request, editions, self._foresee(request.model) + present)
        return Choice(request.of(edition), edits=nearest.edits())
