"""Whether the error budget is honest in three dimensions: `python benchmarks/budget_solids.py [NAME ...]`.

The studies are small, so that this takes minutes. Each is run three times, with ever less room for finer meshes, so
that it gets the comparisons of a small, a medium and a large study. A name is a problem's, or `first` or `second`.
"""

import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from budget import Judged, judged, print_coverage, print_rows, reference
from exact_problems import Exact
from exact_solids import FIRST_HALF, SECOND_HALF

from stochfem.models import mesh_costs

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from helpers import study_of, summary_of

# The largest mesh that the budget may solve, as a multiple of the study's own unknowns.
ROOM = {"small": 100, "medium": 10, "large": 1}
DESIGN = {"design": {"size": 30}, "surrogate": {"method": "lar", "logarithm": True}}


def run(name: str, problem: Exact, rows: dict[str, list[Judged]]) -> None:
    mean, std, threshold = reference(problem)
    study = problem.study | DESIGN | {"reliability": [{"output": "y", "above": threshold}]}
    usual_limit = mesh_costs.MAX_REFINED_UNKNOWNS
    for size, room in ROOM.items():
        with tempfile.TemporaryDirectory() as scratch:
            for file, text in problem.files.items():
                (Path(scratch) / file).write_text(text)
            model = study_of(study, Path(scratch)).build_model()
            if size == "small" and not model.mesh.is_linear:
                continue
            unknowns = model.spec.unknowns_per_node * len(model.mesh.points)
            mesh_costs.MAX_REFINED_UNKNOWNS = min(usual_limit, room * unknowns)
            start = time.process_time()
            summary = summary_of(study, Path(scratch)).model_dump(mode="json")
            mesh_costs.MAX_REFINED_UNKNOWNS = usual_limit
        output = summary["outputs"]["y"]
        print(
            f"{name}, {size}: {unknowns:,} unknowns, {summary['runs']['error_budget']} runs of the budget, "
            f"{time.process_time() - start:.0f} s in all; {[caution['code'] for caution in summary['cautions']]}",
            flush=True,
        )
        if output["budget"]["mean"]["mesh"] is not None:
            rows[size] += judged(output, name, mean, std)


def main(names: list[str]) -> None:
    for half, problems in (("first", FIRST_HALF), ("second", SECOND_HALF)):
        rows: dict[str, list[Judged]] = defaultdict(list)
        for name, problem in problems.items():
            if not names or half in names or name in names:
                run(name, problem, rows)
        for size, some in rows.items():
            print(f"\nThe {half} half, as {size} studies")
            print_rows(some)
            print_coverage(some)


if __name__ == "__main__":
    main(sys.argv[1:])
