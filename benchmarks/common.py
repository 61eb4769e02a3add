"""What the benchmarks share. Import it first: it holds the linear algebra to one thread."""

import os

os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from formulas import AWKWARD, RESONANT, SMOOTH

import stochfem
from stochfem.core.processes import peak_megabytes
from stochfem.core.tables import as_text, columns_of, format_cell
from stochfem.study.built import BuiltProblem
from stochfem.study.cases import read_cases

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Problem:
    inputs: stochfem.Inputs
    function: Callable[[np.ndarray], np.ndarray]

    def runs(self, size: int, seed: int = 0, method: str = "sobol") -> tuple[np.ndarray, np.ndarray]:
        x = self.inputs.sample(size, method, seed)
        return x, self.function(x)


def built(name: str, variant: str | None = None) -> BuiltProblem:
    cases = read_cases(ROOT / "config" / "studies" / f"{name}.yaml")
    return BuiltProblem(next(case.study for case in cases if case.variant == variant))


@cache
def problem(name: str, variant: str | None = None) -> Problem:
    """One of the formulas, or the first output of a shipped study."""
    if formula := (SMOOTH | RESONANT | AWKWARD).get(name):
        return Problem(stochfem.Inputs(formula.inputs), formula)
    study, inputs = built(name, variant), stochfem.Inputs.__new__(stochfem.Inputs)
    # A study's inputs include the variables of its fields, which the constructor does not take.
    inputs._joint = study.joint  # noqa: SLF001
    output = study.spec.model.output_names[0]

    def function(x: np.ndarray) -> np.ndarray:
        if study.spec.model.traits.is_vectorised:
            return study.model.solve(study.sample(x))[output]
        return np.array([study.model.solve(study.sample(row))[output] for row in x])

    return Problem(inputs, function)


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest of the times, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def _measured(function: Callable[..., dict[str, Any]], arguments: tuple[Any, ...]) -> dict[str, Any]:
    row = function(*arguments)
    return row | {"peak MB": max(map(peak_megabytes, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)))}


def alone(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """A row of results from a new process, with that process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, arguments).result()


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(values))))


def show(title: str, rows: list[dict[str, Any]]) -> None:
    rounded = [{key: format_cell(cell, 3) if cell is not None else None for key, cell in row.items()} for row in rows]
    print(f"\n{title}\n{as_text(columns_of(rounded))}", flush=True)
