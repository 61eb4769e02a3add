"""From study files to the tasks of the workflow.

A task is a folder in the store whose name is the hash of its `task.json`, which holds all that decides its result. So
a result is up to date if it exists, whatever the clock, the command line or Snakemake's own records say. The files that
users open have no hash in their paths: they depend on the case's file, which is rewritten only when the case changes.
"""

import hashlib
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from stochfem.errors import InputError
from stochfem.models.table import TableSpec
from stochfem.planning.checks import Checker
from stochfem.store.files import is_whole, json_text, write_text
from stochfem.study.cases import Case, read_cases
from stochfem.study.schema import Study, digest


@cache
def code_digest() -> str:
    """Fits and reports follow the code, so that an upgrade corrects them. Solved runs do not."""
    package = Path(__file__).parents[1]
    files = sorted([*package.rglob("*.py"), *package.glob("report/templates/*")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]


def results_of(case_file: Path) -> Path:
    """The results folder that a case's file lies in."""
    return next(folder for folder in case_file.parents if folder.name == ".store").parent


def _sampled(method: str, seed: int, purpose: str) -> dict[str, Any]:
    return {"method": method, "seed": seed, "purpose": purpose, "source": f"{purpose}-{method}-{seed}"}


def design_task(study: Study) -> dict[str, Any]:
    """What decides the points of a study's design. Its size does not, but for a Latin hypercube."""
    design = study.design
    if design.level:
        polynomials = study.surrogate.polynomials or "classical"
        return {"method": design.method, "level": design.level, "polynomials": polynomials, "source": design.method}
    return _sampled(design.method, design.seed, "design") | ({"sizes": design.sizes} if design.method == "lhs" else {})


@dataclass
class Plan:
    """Paths are relative to `results`. `sizes` holds, for each design, every size at which some case reads it."""

    results: Path
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)
    studies: dict[str, Study] = field(default_factory=dict)
    tasks: dict[str, dict[str, Any]] = field(default_factory=dict)
    sizes: dict[str, set[int]] = field(default_factory=dict)
    # The design that each fit reads, and a study for each problem.
    design_of: dict[str, str] = field(default_factory=dict)
    problems: dict[str, Study] = field(default_factory=dict)
    _read: list[Case] = field(default_factory=list)

    @classmethod
    def of(cls, study_files: Iterable[str | Path], results: Path) -> "Plan":
        plan = cls(results)
        paths: dict[str, Path] = {}
        for path in dict.fromkeys(map(Path, study_files)):
            if path.stem.startswith((".", "-")) or set(path.stem) & set("{}\n"):
                raise InputError(f"{path}: a study's name cannot start with . or -, or hold braces; rename the file")
            if paths.setdefault(path.stem, path).resolve() != path.resolve():
                raise InputError(f"{paths[path.stem]} and {path} would share the folder {path.stem}; rename one")
            for case in read_cases(path):
                plan._add(case)
        return plan

    def _task(self, problem: str, stage: str, content: dict[str, Any], follows_code: bool = True) -> str:
        folder = f"{problem}/{stage}/{digest([content, follows_code and code_digest()])}"
        self.tasks[folder] = content
        return folder

    def _design(self, problem: str, content: dict[str, Any], sizes: list[int]) -> str:
        folder = self._task(problem, "designs", content, follows_code=False)
        self.sizes.setdefault(folder, set()).update(sizes)
        return folder

    def _add(self, case: Case) -> None:
        study, design, held_out = case.study, case.study.design, case.study.validation
        with case.located():
            problem = f".store/{study.key()}"
        self.problems.setdefault(problem, study)
        tabled = isinstance(study.model, TableSpec)
        sizes = [0] if design.level or tabled else design.sizes
        points = self._design(problem, {"method": "table"} if tabled else design_task(study), sizes)
        validation = held_out.size and self._design(
            problem, _sampled("mc", held_out.seed, "validation"), [held_out.size]
        )
        stop_on = "cv" if design.target_error and study.surrogate.method == "auto" else "loo"
        policy = {"failed_runs": study.failed_runs}
        fitting: dict[str, Any] = {
            "design": Path(points).name,
            "surrogate": study.surrogate.plain(),
            "order": list(study.surrogate.narx.equations) if study.surrogate.narx else None,
            "level": design.level,
            "stop_on": stop_on,
        }
        fitting["growth"] = design.target_error and {"target_error": design.target_error, "largest": design.largest}
        # A fit of the logarithm never reaches zero, so it cannot tell how often the output does.
        crossing = {entry.output for entry in study.reliability if 0 in entry.thresholds or min(entry.below or [1]) < 0}
        fitting["through_zero"] = sorted(crossing) if study.surrogate.method == "auto" else []
        fit = self._task(problem, "rounds" if design.target_error else "fits", fitting | policy)
        self.design_of[fit] = points
        growth = {
            "fit": fit.removeprefix(f"{problem}/"),
            "sizes": sizes,
            "target_error": design.target_error,
            "stop_on": stop_on,
        }
        held = {"design": Path(validation).name, "size": held_out.size} if validation else None
        asked: dict[str, Any] = {
            "growth": growth,
            "validation": held,
            "quantiles": study.quantiles,
            "groups": study.groups,
        }
        asked["free_runs"] = study.surrogate.narx and study.surrogate.narx.samples
        answers = self._task(problem, "answers", asked | policy)
        sampled = study.sensitivity and {"samples": study.sensitivity.rounded, "seed": study.sensitivity.seed}
        self._read.append(case)
        self.studies[case.name] = study
        self.cases[case.name] = {
            "name": case.name,
            "study_name": case.study_name,
            "variant": case.variant,
            "problem": problem,
            "growth": growth,
            "validation": held,
            "answers": answers,
            "reliability": list(dict.fromkeys(self._reliability(problem, study, growth, Path(answers).name))),
            "sensitivity": [self._task(problem, "sensitivity", dict(sampled))] if sampled else [],
            "study": study.plain(),
            "source": case.document.text,
            "file": str(case.document.path.absolute()),
            "sources": [
                *(self.tasks[folder].get("source", "table") for folder in (points, validation) if folder),
                *["reliability"] * any("model" in entry.using for entry in study.reliability),
                *([f"sensitivity-{study.sensitivity.seed}"] if study.sensitivity else []),
            ],
            "run_folders": f".store/{study.key(with_readings=False)}",
        }

    def _reliability(self, problem: str, study: Study, growth: dict[str, Any], answers: str) -> Iterable[str]:
        for entry in study.reliability:
            for using in entry.using:
                question = {
                    key: getattr(entry, key) for key in ("side", "thresholds", "methods", "samples", "seed", "restarts")
                }
                question |= {"using": using, "step": entry.step or study.model.difference_step}
                content = {"output": entry.output, "question": question}
                if using == "model":
                    yield self._task(problem, "model_reliability", content)
                else:
                    yield self._task(
                        problem,
                        "reliability",
                        content | {"growth": growth, "answers": answers, "against": entry.against},
                    )

    def case_file(self, name: str) -> Path:
        return self.results / ".store" / "cases" / name / "case.json"

    def _changed(self) -> dict[Path, str]:
        """The files of the plan that the results folder lacks, or has with other content. Case files come last."""
        contents = {
            self.results / problem / "problem.json": {"problem": s.problem()} for problem, s in self.problems.items()
        }
        contents |= {self.results / folder / "task.json": content for folder, content in self.tasks.items()}
        contents |= {self.case_file(name): case for name, case in self.cases.items()}
        texts = {path: json_text(content) for path, content in contents.items()}
        return {path: text for path, text in texts.items() if not path.is_file() or path.read_bytes() != text.encode()}

    def check(self) -> None:
        """Refuse what the schema cannot see. A case whose file is in the store has passed already."""
        changed, checker = self._changed(), Checker()
        for case in self._read:
            if self.case_file(case.name) in changed:
                checker.check(case)

    def write(self) -> None:
        """Write the tasks, and remove damaged results so that they are made again."""
        for path, text in self._changed().items():
            write_text(path, text)
        for path in [path for name in self.cases for path in self.case_file(name).parent.glob("*/case.json")]:
            if f"{path.parts[-3]}/{path.parts[-2]}" not in self.cases:
                path.unlink()  # a variant that its study has dropped
        shutil.rmtree(self.results / ".store" / "progress", ignore_errors=True)
        made = [path for folder in self.tasks for path in (self.results / folder).rglob("[!.]*.*")]
        made += [path for folder in (*self.problems, *self.cases) for path in (self.results / folder).glob("[!.]*.*")]
        for path in made:
            if path.suffix in (".npz", ".json", ".html") and path.is_file() and self._ours(path) and not is_whole(path):
                path.unlink()

    def _ours(self, path: Path) -> bool:
        return path.is_relative_to(self.results / ".store") or path.name in (
            "summary.json",
            "surrogates.npz",
            "report.html",
        )
