"""The files that each job of a plan needs: the input functions of the rules, without Snakemake."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

from stochfem.stages.plan import Plan
from stochfem.stages.rounds import rounds


class Graph:
    """`slots` is how many solve jobs can run at once. `wait_for` is called with a fit on which the graph depends."""

    def __init__(self, plan: Plan, slots: int, wait_for: Callable[[str, str], Any]) -> None:
        self.plan, self.slots, self._wait_for = plan, slots, wait_for

    def path(self, *parts: str) -> str:
        return str(self.plan.results.joinpath(*parts))

    def fields(self, task: str) -> str:
        return self.path(str(Path(task).parents[1]), "fields.npz")

    def points(self, design: str) -> str:
        """Cases that read one sequence at different sizes share its longest file."""
        return self.path(design, f"points-{max(self.plan.sizes[design])}.npz")

    def batches(self, design: str, size: int) -> list[str]:
        """The receipts for a design's first points, cut at every size that a case reads so that no two jobs overlap."""
        model = self.plan.problems[str(Path(design).parents[1])].model
        cuts = [0, *sorted(cut for cut in self.plan.sizes[design] if cut <= size)]
        return [
            self.path(design, f"solved-{start}-{stop}-{batch}-{count}.json")
            for start, stop in pairwise(cuts)
            for count in [max(1, min(self.slots, (stop - start) // model.batch_runs if stop else self.slots))]
            for batch in range(count)
        ]

    def fit(self, fit: str, size: int) -> dict[str, Any]:
        design = self.plan.design_of[fit]
        return {"points": self.points(design), "batches": self.batches(design, size)}

    def fitted(self, problem: str, content: dict[str, Any]) -> dict[str, Any]:
        """The inputs of a task or a case that reads a design's last fit and, if it has one, a validation set."""
        growth, held_out = content["growth"], content.get("validation")
        fit, folders = f"{problem}/fits/{growth['fit']}", []
        for folder in rounds(self.plan.results / problem, growth):
            folders.append(folder)
            if int(folder.name) != growth["sizes"][-1] and not (folder / "error.json").exists():
                self._wait_for(fit, folder.name)
        inputs: dict[str, Any] = {
            "points": [self.points(self.plan.design_of[fit])],
            "fits": [str(folder / name) for folder in folders for name in ("surrogates.npz", "error.json")],
            "fields": self.path(problem, "fields.npz"),
        }
        if held_out:
            design = f"{problem}/designs/{held_out['design']}"
            inputs["points"].append(self.points(design))
            inputs["batches"] = self.batches(design, held_out["size"])
        return inputs

    def task(self, folder: str) -> dict[str, Any]:
        return self.fitted(str(Path(folder).parents[1]), self.plan.tasks[folder])

    def runs(self, name: str) -> dict[str, Any]:
        return self.fitted(self.plan.cases[name]["problem"], self.plan.cases[name])

    def results(self, name: str) -> list[str]:
        """What the summary of a case is made from."""
        case = self.plan.cases[name]
        return [
            self.path(case["problem"], "fields.npz"),
            *(self.path(case["answers"], file) for file in ("answers.npz", "surrogates.npz")),
            *(self.path(folder, "result.json") for folder in case["reliability"] + case["sensitivity"]),
        ]

    def cases_of(self, study: str) -> list[str]:
        return [name for name, case in self.plan.cases.items() if case["study_name"] == study]

    def targets(self, variants: bool) -> list[str]:
        names = [name for name, case in self.plan.cases.items() if variants or not case["variant"]]
        compared = [name for name in names if variants and len(self.cases_of(name)) > 1]
        files = [self.path(name, file) for name in names for file in ("summary.json", "runs.csv")]
        return files + [self.path(name, "variants.html") for name in compared]
