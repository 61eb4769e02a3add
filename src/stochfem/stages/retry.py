"""`--retry-failed`: forget the failed runs, and whatever was computed from them."""

import shutil

from stochfem.models.base import OUTCOME
from stochfem.planning.plan import Plan
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import Store

_DERIVED = ("fits", "rounds", "answers", "reliability", "model_reliability", "sensitivity")


def forget_failures(plan: Plan) -> None:
    for problem in plan.problems:
        folder = plan.results / problem
        stores = [store for source in sorted(folder.glob("runs/*")) if (store := Store(source)).runs.failures]
        if not stores:
            continue
        # The results go first, so that a kill in between leaves none that hide the runs to be made.
        for name in (name for name, case in plan.cases.items() if case["problem"] == problem):
            for file in ("summary.json", "runs.csv"):
                (plan.results / name / file).unlink(missing_ok=True)
        for stage in _DERIVED:
            shutil.rmtree(folder / stage, ignore_errors=True)
        for receipt in folder.glob("designs/*/solved-*.json"):
            receipt.unlink()
        stored = StoredProblem(folder)
        for store in stores:
            for point_id in store.runs.failures:
                (stored.run_folder(point_id) / OUTCOME).unlink(missing_ok=True)
            store.forget_failures()
