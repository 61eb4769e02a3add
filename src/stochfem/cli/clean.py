"""`stochfem clean`: the stored runs that no study uses."""

import argparse
import contextlib
import shutil
from pathlib import Path
from typing import Any

from stochfem.errors import InputError
from stochfem.planning.plan import Plan
from stochfem.store import lock
from stochfem.store.files import DAMAGE, read_json
from stochfem.store.runs import Store


def _cases(options: argparse.Namespace) -> list[dict[str, Any]]:
    """By default, each study as it last ran and as its file stands now."""
    if options.studies:
        return list(Plan.of(options.studies, options.out).cases.values())
    try:
        cases = [read_json(path) for path in options.out.glob(".store/cases/**/case.json")]
    except DAMAGE:
        raise InputError(
            f"{options.out}: the record of a study is damaged; run it again, or name the studies"
        ) from None
    for file in {case["file"] for case in cases}:
        with contextlib.suppress(InputError):
            cases += Plan.of([file], options.out).cases.values()
    return cases


def _unused(results: Path, cases: list[dict[str, Any]]) -> list[Path]:
    """Whole problems, and within a problem in use, the runs of designs that are not."""
    problems = {results / case[key] for case in cases for key in ("problem", "run_folders")}
    sources = {results / case["problem"] / "runs" / source for case in cases for source in case["sources"]}
    stored = sorted(path for path in results.glob(f".store/{'[0-9a-f]' * 16}") if path.is_dir())
    unused = [path for path in stored if path not in problems]
    return unused + [
        path
        for problem in stored
        if problem in problems
        for path in sorted(problem.glob("runs/*"))
        if path not in sources
    ]


def _described(path: Path) -> str:
    whole = path.parent.name == ".store"
    runs = sum(len(Store(source).runs) for source in (path.glob("runs/*") if whole else [path]))
    size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    what = (
        f"{runs:,} runs"
        if runs or not (path / "folders").exists()
        else f"{len(list(path.glob('folders/*'))):,} run folders"
    )
    with contextlib.suppress(OSError, *DAMAGE):
        model = read_json((path if whole else path.parents[1]) / "problem.json")["problem"]["model"]
        what += f" of a {model['kind']} model ({', '.join(model['outputs'])})"
    return f"{path}: {what}, {size / 1e6:,.1f} MB"


def main(options: argparse.Namespace) -> None:
    if not (options.out / ".store").is_dir():
        raise InputError(f"{options.out} holds no stored runs; give the results folder with --out")
    if options.delete:
        lock.hold(options.out)
    unused = _unused(options.out, _cases(options))
    for path in unused:
        print(_described(path))
        if options.delete:
            shutil.rmtree(path)
    if not unused:
        print("Every stored run is in use.")
    else:
        print("Removed." if options.delete else "No study uses these. Add --delete to remove them for good.")
