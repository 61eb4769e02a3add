"""The files that each job of a plan needs: the input functions of the rules, without Snakemake."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

from stochfem.planning.plan import Plan
from stochfem.stages.rounds import rounds
from stochfem.study.schema import Study

CLUSTER_BATCHES = 50


class Graph:
    """`cores` gives those of a local run, or None on a cluster.

    `wait_for` is called with a fit on which the graph depends.
    """

    def __init__(
        self, plan: Plan, cores: Callable[[], int | None], wait_for: Callable[[str, str], Any] = lambda *_: None
    ) -> None:
        self.plan, self._cores, self._wait_for = plan, cores, wait_for

    def path(self, *parts: str) -> str:
        return str(self.plan.results.joinpath(*parts))

    def fields(self, task: str) -> str:
        return self.path(str(Path(task).parents[1]), "fields.npz")

    def points(self, design: str) -> str:
        """Cases that read one sequence at different sizes share its longest file."""
        return self.path(design, f"points-{max(self.plan.sizes[design])}.npz")

    def _studies(self, path: str) -> list[Study]:
        """The cases of the problem that a stored path belongs to."""
        problem = "/".join(Path(path).parts[:2])
        return [self.plan.studies[name] for name, case in self.plan.cases.items() if case["problem"] == problem]

    def _batches(self, design: str, size: int) -> dict[str, int]:
        """Cut at every size that a case reads, so that no two jobs overlap.

        Each with its number of points, if known.
        """
        studies, found = self._studies(design), {}
        cores, model = self._cores(), studies[0].model
        slots = max(study.resources.batches or 0 for study in studies)
        slots = slots or (max(1, cores // self.need("solve", design, "threads")) if cores else CLUSTER_BATCHES)
        cuts = [0, *sorted(cut for cut in self.plan.sizes[design] if cut <= size)]
        for start, stop in pairwise(cuts) if self.plan.tasks[design]["method"] != "table" else ():
            count = max(1, min(slots, (stop - start) // model.batch_runs if stop else slots))
            for batch in range(count):
                found[self.path(design, f"solved-{start}-{stop}-{batch}-{count}.json")] = len(
                    range(start + batch, stop, count)
                )
        return found

    def batches(self, design: str, size: int) -> list[str]:
        """The receipts for a design's first points."""
        return list(self._batches(design, size))

    def unsolved_batches(self) -> dict[str, int]:
        """The batches that every case needs from the start and that have no receipt, by the end of their path."""
        found: dict[str, int] = {}
        for case in self.plan.cases.values():
            if not Path(self.path(case["answers"], "answers.npz")).exists():
                found |= self._batches(
                    self.plan.design_of[f"{case['problem']}/{case['growth']['fit']}"], case["growth"]["sizes"][0]
                )
                if held_out := case["validation"]:
                    found |= self._batches(f"{case['problem']}/designs/{held_out['design']}", held_out["size"])
        return {"/".join(Path(path).parts[-4:]): runs for path, runs in found.items() if not Path(path).exists()}

    def need(self, rule: str, path: str, key: str) -> int:
        """`mem_mb`, `runtime` or `threads` for a stored path: the most that a study asks for, or the default."""
        studies = self._studies(path)
        if asked := max(getattr(getattr(study.resources, rule), key) or 0 for study in studies):
            return asked
        model, runs_model = studies[0].model, rule not in ("fields", "fit")
        if key == "mem_mb":
            return 4000
        if key == "runtime":
            return 720 if runs_model and model.external else 120
        # An analysis that runs an external model itself shares the runs among all the local cores.
        shares = rule != "solve" and model.external and not model.vectorised
        return max(model.threads, (self._cores() or 1) * shares) if runs_model else 1

    def fit(self, fit: str, size: int) -> dict[str, Any]:
        design = self.plan.design_of[fit]
        return {"points": self.points(design), "batches": self.batches(design, size)}

    def fitted(self, problem: str, content: dict[str, Any]) -> dict[str, Any]:
        """The inputs of a task or a case that reads a design's last fit and, if it has one, a validation set."""
        growth, held_out = content["growth"], content.get("validation")
        fit, folders = f"{problem}/{growth['fit']}", []
        for folder in rounds(self.plan.results / problem, growth):
            folders.append(folder)
            if int(folder.name) != growth["sizes"][-1] and not (folder / "error.json").exists():
                self._wait_for(fit, folder.name)
        inputs: dict[str, Any] = {
            "points": [self.points(self.plan.design_of[fit])],
            "fits": [str(folder / name) for folder in folders for name in ("surrogates.npz", "error.json")],
            "fields": self.path(problem, "fields.npz"),
        }
        if "question" in content:
            inputs["answers"] = self.path(problem, "answers", content["answers"], "surrogates.npz")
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

    def targets(self, names: list[str]) -> list[str]:
        """What these cases publish. A study is compared with its variants when they are all among them."""
        compared = [name for name in names if len(self.cases_of(name)) > 1 and set(self.cases_of(name)) <= set(names)]
        files = [self.path(name, file) for name in names for file in ("summary.json", "runs.csv")]
        return files + [self.path(name, "variants.html") for name in compared]
