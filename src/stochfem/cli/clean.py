"""`stochfem clean`: the stored runs that no study uses."""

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


def _cases(store: Store, studies: list[str]) -> list[CaseUse]:
    """By default, each study as it last ran and as its file stands now."""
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
    store = Store(options.out)
    if not store.path.is_dir():
        raise InputError(f"{options.out} holds no stored runs; give the results folder with --out")
    if options.delete:
        lock.hold(store)
    unused = unused_runs(store, _cases(store, options.studies))
    for found in unused:
        print(f"{found.path}: {found.description}")
        if options.delete:
            shutil.rmtree(found.path)
    if not unused:
        print("Every stored run is in use.")
    else:
        print("Removed." if options.delete else "No study uses these. Add --delete to remove them for good.")
