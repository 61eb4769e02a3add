"""`stochfem.run`: the workflow, from Python."""

import os
import re
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from stochfem.api.results import Result, load_study
from stochfem.core import processes
from stochfem.core.errors import InputError, StudyStopped, within
from stochfem.pipeline.jobs.runner import Launch, run_workflow
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.planning.settings import Settings
from stochfem.report.terminal import cautions_text
from stochfem.store import lock
from stochfem.store.files import write_text
from stochfem.store.layout import Store
from stochfem.study.document import MAX_DEPTH, given_text, read_document


def _plain(value: Any, depth: int = 0) -> Any:
    """As a study file would hold it."""
    if depth > MAX_DEPTH:
        raise InputError(f"this nests deeper than {MAX_DEPTH} levels; check that it does not hold itself")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping | list | tuple | range):
        found = {}
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            with within(str(key) if isinstance(value, Mapping) else key):
                found[str(key)] = _plain(item, depth + 1)
        return found if isinstance(value, Mapping) else list(found.values())
    if isinstance(value, str | os.PathLike):
        return str(os.fsdecode(value))
    if value is None or isinstance(value, int | float):
        return value
    if callable(value):
        name = name if (name := getattr(value, "__name__", "")).isidentifier() else "f"
        raise InputError(
            "runs happen in other processes and are stored by their function's file, so a callable cannot be used; "
            f"put it in a file (in a notebook, with %%writefile model.py) and give 'model.py:{name}'"
        )
    raise InputError(f"a {type(value).__name__} cannot stand in a study; give numbers, text, lists and dicts")


def _text(study: Mapping[str, Any] | Path) -> str:
    if isinstance(study, Path):
        return given_text((document := read_document(study)).text, document.folder)
    return given_text(yaml.safe_dump(_plain(study), sort_keys=False, allow_unicode=True), Path())


def _checked(file: Path, out: Path) -> Plan:
    (plan := Plan([file], out)).check()
    return plan


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] = "results",
    cores: int | None = None,
    name: str | None = None,
) -> Result:
    """Run a study file, or a dict with its keys, as `stochfem run` does, and return what `load` would.

    A dict is called `name`, by default `study`, and its paths start from the working folder. Raises InputError for bad
    input and StudyStopped when the study cannot go on. An interrupt loses no solved run.
    """
    if not isinstance(study, str | os.PathLike | Mapping):
        raise InputError(f"the study is a {type(study).__name__}; give the path of its file, or a dict with its keys")
    if cores is not None and (not hasattr(cores, "__index__") or cores < 1):
        raise InputError(f"cores is {cores!r}; give a whole number above 0")
    if name is not None and not re.fullmatch(r"\w[\w .+-]{0,99}", str(name)):
        raise InputError(f"{name!r} cannot be a folder's name; use letters, digits, _ and -", "name")
    given, store, text = study if isinstance(study, Mapping) else Path(study), Store(Path(out).absolute()), None
    if isinstance(given, Path) and name in (None, given.stem):
        plan = _checked(file := given.absolute(), store.results)
    else:
        file, text = store.given_study(str(name or "study")), _text(given)
        # Bad input leaves the results as they are.
        with tempfile.TemporaryDirectory() as scratch:
            write_text(Path(scratch, file.name), text)
            _checked(Path(scratch, file.name), store.results)
    with lock.holding(store):
        if text is not None:
            write_text(file, text)
            plan = Plan([file], store.results)
        launch = Launch(Settings(studies=[str(file)], results="."), int(cores or processes.available_cores()))
        ending = run_workflow(plan, launch, list(plan.cases))
        if ending.errors:
            raise StudyStopped("\n".join(ending.errors))
        cautions = cautions_text({case: store.published(case).summary.read().cautions for case in plan.cases})
        if cautions:
            print(cautions, file=sys.stderr)
        variants = [case.variant for case in plan.cases.values() if case.variant]
        is_unnamed = isinstance(given, Mapping) and name is None
        return load_study(store.published(file.stem).path, variants, is_unnamed)
