"""Finds the naming of a study's problem: what turns the study into the key under which its runs are stored.

It holds the edition of a user's model, and the replacements that give the key of an earlier release.
"""

import contextlib
import math
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice, product

from stochfem.models.external.spec import RunsUserCode
from stochfem.pipeline.planning.audit import gives_stored_values
from stochfem.pipeline.planning.edition_choice import Choice, EditionChooser
from stochfem.readers.text_digests import digests_of_all_encodings, text_digest
from stochfem.store.files import DAMAGE, read_json
from stochfem.store.layout import Store
from stochfem.store.problems import StoredProblem
from stochfem.store.tasks import Naming, ProblemTask
from stochfem.study.cases import Case
from stochfem.study.schema import Study

# The keys of earlier releases are found by trial. These limits keep the combinations that are tried few enough.
_MOST_ENCODINGS = 50_000
_MOST_SCALES = 3**5


def study_folder_of(case: Case) -> str:
    """Return the full path of the folder in which a case's study file lies."""
    return str(case.document.folder.resolve())


def _other_last_digits(fingerprint: str) -> Iterator[dict[str, str]]:
    """Yield each way to move the outputs' scales by one in their last digit, as replacements in the fingerprint.

    Releases 1 and 2 computed a scale such as 10**-5 with NumPy, whose last digit depends on the processor.
    """
    choices = []
    for number, end in set(re.findall(r'"scale": ([-+.e\d]+)([,}])', fingerprint)):
        text = f'"scale": {number}{end}'
        neighbours = [math.nextafter(float(number), limit) for limit in (-math.inf, math.inf)]
        choices.append([(text, text), *((text, f'"scale": {neighbour}{end}') for neighbour in neighbours)])
    for choice in islice(product(*choices), 1, _MOST_SCALES):
        yield {text: earlier for text, earlier in choice if text != earlier}


class NamingChooser:
    """Chooses the naming of each study, given what the store holds. It writes nothing itself.

    With `settled`, another process has chosen already and has written its choices with the cases.
    """

    def __init__(self, store: Store, solve_changed: bool, settled: bool) -> None:
        self._store = store
        self._settled = settled
        self._namings: dict[str, Naming] = {}
        self.editions = EditionChooser(store, solve_changed)

    def choose(self, case: Case, study: Study) -> Choice:
        """Return the naming, with its cautions, for a case's own study or for one of its refined ones."""
        has_scale = '"scale": ' in study.fingerprint()
        if not (study.tables() or study.model.traits.is_external or study.order_suffix() or has_scale):
            return Choice(Naming(saved_as={}, edition=0))
        if self._settled:
            with contextlib.suppress(FileNotFoundError, *DAMAGE):
                stored = self._store.case(case.name).naming.read()
                if stored.naming.key(study) == stored.problem:
                    return Choice(stored.naming, stored.changed)
                for key, naming in stored.finer_namings.items():
                    if naming.key(study) == key:
                        return Choice(naming)
        key = study.key()
        if key not in self._namings:
            self._namings[key] = self._earlier_naming(study)
        if isinstance(study.model, RunsUserCode):
            return self.editions.choose(case.name, study, study.model, self._namings[key], study_folder_of(case))
        return Choice(self._namings[key])

    @cached_property
    def _stored_namings(self) -> dict[str, Naming | None]:
        """The naming of each stored problem by its key, or None for a problem of release 1, which wrote none."""
        namings: dict[str, Naming | None] = {}
        for problem in self._store.problems():
            namings[problem.key] = None
            with contextlib.suppress(FileNotFoundError, *DAMAGE):
                named = problem.naming_file.read()
                if "naming" in named.model_fields_set:
                    namings[problem.key] = named.naming
        return namings

    def _earlier_naming(self, study: Study) -> Naming:
        """Return the naming of edition 0, under which an earlier release may have stored the runs."""
        fingerprints = [study.fingerprint(), study.fingerprint(with_readings=False)]
        other_scales = list(_other_last_digits(fingerprints[0]))
        if not (study.tables() or study.order_suffix() or other_scales):
            return Naming(saved_as={}, edition=0)
        for key, naming in self._stored_namings.items():
            if naming and key in map(naming.key_for, fingerprints):
                return naming.replaced(edition=0)
        for scales in other_scales:
            naming = Naming(saved_as=scales, edition=0)
            if naming.key(study) in self._stored_namings:
                return naming
        suffix = study.order_suffix()
        if suffix:
            # Releases 1 and 2 left the order out of the key.
            unordered = [fingerprint.removesuffix(suffix) for fingerprint in fingerprints]
            naming = Naming(saved_as=self._earlier_table_digests(study, unordered) | {suffix: ""}, edition=0)
            return naming if self._has_same_order(study, naming) else Naming(saved_as={}, edition=0)
        return Naming(saved_as=self._earlier_table_digests(study, fingerprints), edition=0)

    def _has_same_order(self, study: Study, naming: Naming) -> bool:
        """Return whether the runs that were stored without the order of the keys are those of this study's order."""
        if not study.model.traits.is_external:
            folder = self._store.problem(naming.key(study))
            return bool(folder.sources()) and gives_stored_values(
                StoredProblem(folder, ProblemTask(problem=study, naming=naming))
            )
        for edition in self._store.family(naming.family(study)).numbers() or [0]:
            folder = self._store.problem(naming.replaced(edition=edition).key(study))
            with contextlib.suppress(FileNotFoundError, *DAMAGE):
                return list(read_json(folder.task.path)["problem"]["inputs"]) == study.input_names
        return False

    def _earlier_table_digests(self, study: Study, fingerprints: list[str]) -> dict[str, str]:
        """Return the digest under which stored runs know each table, by the digest of the table's text.

        Release 1 took a table's bytes for the key. Its runs are found by trying the ways to save the same text.
        """
        tables = {text_digest(path): path for path in study.tables()}
        stored = self._stored_namings
        for key, naming in stored.items():
            if tables and naming and key in map(naming.key_for, fingerprints):
                return naming.saved_as
        if tables and None in stored.values():
            for digests in islice(product(*map(digests_of_all_encodings, tables.values())), _MOST_ENCODINGS):
                naming = Naming(saved_as={text: old for text, old in zip(tables, digests, strict=True) if text != old})
                if any(naming.key_for(fingerprint) in stored for fingerprint in fingerprints):
                    return naming.saved_as
        return {}
