"""The rounds of a growing design. A design that does not grow has one."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stochfem.store.files import read_json


def rounds(problem_folder: Path, growth: dict[str, Any]) -> Iterator[Path]:
    """The folders of the fits, up to the first that is good enough.

    Each must be written before the next is asked for.
    """
    for size in growth["sizes"]:
        yield (folder := problem_folder / growth["fit"] / str(size))
        if size == growth["sizes"][-1]:
            return
        outcome = read_json(folder / "error.json")
        if outcome["stopped"] or outcome["error"] <= growth["target_error"]:
            return


def last_round(problem_folder: Path, growth: dict[str, Any]) -> Path:
    return list(rounds(problem_folder, growth))[-1]
