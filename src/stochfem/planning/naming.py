"""The key of a study's problem, given what the store holds."""

import contextlib
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, product
from pathlib import Path

from stochfem.cautions import Caution
from stochfem.digests import digest
from stochfem.models.external.python import PythonSpec
from stochfem.models.external.spec import ExternalSpec
from stochfem.models.external.tracing.uses import Use
from stochfem.planning.editions import compare
from stochfem.readers.spellings import digests_as_saved, text_digest
from stochfem.store.changes import run_stores
from stochfem.store.editions import Used
from stochfem.store.files import DAMAGE
from stochfem.store.layout import Store
from stochfem.store.tasks import Naming
from stochfem.study.cases import Case
from stochfem.study.schema import Study

_MOST_SPELLINGS = 50_000


@dataclass(frozen=True)
class Choice:
    naming: Naming
    cautions: list[Caution] = field(default_factory=list)
    edits: str = ""
    """What has changed, if that makes a new edition."""


def home_of(case: Case) -> str:
    return str(case.document.folder.resolve())


class Namer:
    """With `settled`, another process has chosen already and written the cases. It writes nothing itself."""

    def __init__(self, store: Store, solve_changed: bool, settled: bool) -> None:
        self._store, self._solve_changed, self._settled = store, solve_changed, settled
        self._families: dict[str, dict[int, list[Used]]] = {}
        self._foreseen: dict[str, list[Use]] = {}
        self._spellings: dict[str, Naming] = {}
        # The records that the store must gain before any job runs.
        self.records: dict[Path, Used] = {}

    def choose(self, case: Case, study: Study) -> Choice:
        """For the case's own study, or one of its finer ones."""
        if not study.tables() and not study.model.external:
            return Choice(Naming(saved_as={}, edition=0))
        if self._settled:
            with contextlib.suppress(FileNotFoundError, *DAMAGE):
                stored = self._store.case(case.name).naming.read()
                if stored.naming.key(study) == stored.problem:
                    return Choice(stored.naming, stored.changed)
                for key, naming in stored.finer_namings.items():
                    if naming.key(study) == key:
                        return Choice(naming)
        if (key := study.key()) not in self._spellings:
            self._spellings[key] = Naming(saved_as=self._saved_as(study), edition=0)
        if isinstance(study.model, ExternalSpec):
            return self._edition(study, study.model, self._spellings[key], home_of(case))
        return Choice(self._spellings[key])

    @cached_property
    def _stored_namings(self) -> dict[str, Naming | None]:
        """By key. Release 1 wrote none."""
        found: dict[str, Naming | None] = {}
        for problem in self._store.problems():
            found[problem.key] = None
            with contextlib.suppress(FileNotFoundError, *DAMAGE):
                if "naming" in (named := problem.named.read()).model_fields_set:
                    found[problem.key] = named.naming
        return found

    def _saved_as(self, study: Study) -> dict[str, str]:
        """Release 1 took a table's bytes for the key. Its runs are found by trying the ways to save the same text."""
        if not (tables := {text_digest(path): path for path in study.tables()}):
            return {}
        stored, fingerprints = self._stored_namings, dict.fromkeys([study.fingerprint(), study.fingerprint(False)])
        for key, naming in stored.items():
            if naming and key in map(naming.key_for, fingerprints):
                return naming.saved_as
        if None in stored.values():
            for digests in islice(product(*map(digests_as_saved, tables.values())), _MOST_SPELLINGS):
                naming = Naming(saved_as={text: old for text, old in zip(tables, digests, strict=True) if text != old})
                if any(naming.key_for(fingerprint) in stored for fingerprint in fingerprints):
                    return naming.saved_as
        return {}

    def _uses(self, model: ExternalSpec, guess: bool) -> list[Use]:
        if (key := digest([model.plain(), guess])) not in self._foreseen:
            self._foreseen[key] = model.foreseen(guess)
        return self._foreseen[key]

    def _has_good_runs(self, study: Study, naming: Naming) -> bool:
        """A program's files count too, where these patterns have not read them yet."""
        if stores := run_stores(self._store.problem(naming.key(study))):
            return any(store.runs.good.any() for store in stores)
        return bool(self._store.problem(naming.folders_key(study)).run_folders())

    def _edition(self, study: Study, model: ExternalSpec, first: Naming, home: str) -> Choice:
        family = self._store.family(key := first.family(study))
        if key not in self._families:
            self._families[key] = {edition: family.read(edition) for edition in family.editions()}
        editions = {number: records for number, records in self._families[key].items() if records}

        def record(edition: int, uses: list[Use]) -> Naming:
            if uses or edition not in editions:
                used = Used.now(home, uses)
                self.records[family.file(edition, used).path] = used
                self._families[key].setdefault(edition, []).append(used)
            return first.replaced(edition=edition)

        if not editions:
            # Runs without a record are release 1's. They adopt the files as they are, and no run will show which.
            return Choice(record(0, self._uses(model, guess=self._has_good_runs(study, first))))
        foreseen, here = self._uses(model, guess=False), isinstance(model, PythonSpec)
        compared = {number: compare(records, foreseen, home, here) for number, records in editions.items()}
        for number, comparison in compared.items():
            if not comparison.differences:
                return Choice(record(number, comparison.unrecorded))
        for number, comparison in reversed(compared.items()):
            usable = not comparison.edited and not self._solve_changed
            if usable and self._has_good_runs(study, first.replaced(edition=number)):
                return Choice(record(number, comparison.unrecorded), comparison.cautions())
        nearest = min(reversed(compared.values()), key=lambda comparison: len(comparison.differences))
        present = nearest.edited + [use for use in nearest.software if use.state]
        return Choice(record(max(self._families[key]) + 1, foreseen + present), edits=nearest.edits())
