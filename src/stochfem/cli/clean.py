"""`stochfem clean`: list or delete the stored runs that no study uses."""

import argparse
import contextlib
import shutil

from stochfem.core.errors import InputError
from stochfem.pipeline.planning.plan import Plan
from stochfem.store import lock
from stochfem.store.files import DAMAGE
from stochfem.store.layout import Store
from stochfem.store.tasks import CaseUse
from stochfem.store.unused import unused_runs


def _cases_to_keep(store: Store, studies: list[str]) -> list[CaseUse]:
    """Return the cases whose runs must be kept, which are those of the named study files.

    If none is named, they are the cases of every study in the store, both as it last ran and as its file is now.
    """
    if studies:
        return list(Plan(studies, store.results).cases.values())
    try:
        cases = [case.use.read() for case in store.cases()]
    except DAMAGE:
        raise InputError(
            f"{store.results}: the record of a study is damaged; run it again, or name the studies"
        ) from None
    for file in {case.file for case in cases}:
        with contextlib.suppress(InputError):
            cases += Plan([file], store.results).cases.values()
    return cases


def main(options: argparse.Namespace) -> None:
    """Print the folders of stored runs that no study uses, and delete them if --delete is given."""
    store = Store(options.out)
    if not store.path.is_dir():
        raise InputError(f"{options.out} holds no stored runs; give the results folder with --out")
    if options.delete:
        lock.hold(store)
    unused = unused_runs(store, _cases_to_keep(store, options.studies))
    for folder in unused:
        print(f"{folder.path}: {folder.description}")
        if options.delete:
            shutil.rmtree(folder.path)
    if not unused:
        print("Every stored run is in use.")
    elif options.delete:
        print("These runs have been deleted.")
    else:
        print("No study uses these runs. Add --delete to delete them permanently.")
