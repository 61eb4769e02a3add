"""`stochfem.run`, which runs the workflow from Python."""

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
from stochfem.study.document import MAX_DEPTH, read_document, with_folder_comment
from stochfem.study.frozen_distributions import with_frozen_as_keys


def _callable_error(function: object) -> InputError:
    """Return the InputError which explains that a study must name a function's file, and cannot hold the function."""
    name = getattr(function, "__name__", "")
    if not name.isidentifier():
        name = "f"
    return InputError(
        "runs happen in other processes and are stored by their function's file, so a callable cannot be used; "
        f"put it in a file (in a notebook, with %%writefile model.py) and give 'model.py:{name}'"
    )


def _plain_data(value: Any, depth: int = 0) -> Any:
    """Return a value as the dicts, lists, text and numbers that YAML can hold, or raise an InputError if it is none.

    Arrays, tuples and ranges become lists, paths become text, and SciPy's frozen distributions become their keys.
    `depth` is how deeply the value is nested.
    """
    if depth > MAX_DEPTH:
        raise InputError(f"this nests deeper than {MAX_DEPTH} levels; check that it does not hold itself")
    value = with_frozen_as_keys(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        entries = {}
        for key, item in value.items():
            with within(str(key)):
                entries[str(key)] = _plain_data(item, depth + 1)
        return entries
    if isinstance(value, list | tuple | range):
        items = []
        for i, item in enumerate(value):
            with within(i):
                items.append(_plain_data(item, depth + 1))
        return items
    if isinstance(value, str | os.PathLike):
        return str(os.fsdecode(value))
    if value is None or isinstance(value, int | float):
        return value
    if callable(value):
        raise _callable_error(value)
    raise InputError(f"a {type(value).__name__} cannot stand in a study; give numbers, text, lists and dicts")


def _study_text(study: Mapping[str, Any] | Path) -> str:
    """Return the YAML text of a dict or of a study file, with a note of the folder from which its paths start."""
    if isinstance(study, Path):
        document = read_document(study)
        return with_folder_comment(document.text, document.folder)
    return with_folder_comment(yaml.safe_dump(_plain_data(study), sort_keys=False, allow_unicode=True), Path())


def _checked_plan(file: Path, results: Path) -> Plan:
    """Return the plan for one study file, or raise an InputError if the study has a mistake."""
    plan = Plan([file], results)
    plan.check(processes.available_megabytes())
    return plan


def _check_text(text: str, file_name: str, results: Path) -> None:
    """Raise an InputError if the study with this text has a mistake. The results folder is left as it is."""
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, file_name)
        write_text(file, text)
        _checked_plan(file, results)


def _check_arguments(study: object, cores: int | None, name: str | None) -> None:
    """Raise an InputError if an argument of `run` has the wrong type or an impossible value."""
    if not isinstance(study, str | os.PathLike | Mapping):
        raise InputError(f"the study is a {type(study).__name__}; give the path of its file, or a dict with its keys")
    if cores is not None and (not hasattr(cores, "__index__") or cores < 1):
        raise InputError(f"cores is {cores!r}; give a whole number above 0")
    if name is not None and not re.fullmatch(r"\w[\w .+-]{0,99}", str(name)):
        raise InputError(f"{name!r} cannot be a folder's name; use letters, digits, _ and -", "name")


def _run_plan(plan: Plan, file: Path, cores: int | None) -> None:
    """Run the workflow for a study file and print its cautions, or raise StudyStopped. The caller holds the lock."""
    launch = Launch(Settings(studies=[str(file)], results="."), int(cores or processes.available_cores()))
    outcome = run_workflow(plan, launch, list(plan.cases))
    if outcome.errors:
        raise StudyStopped("\n".join(outcome.errors))
    cautions = cautions_text({case: plan.store.published(case).summary.read().cautions for case in plan.cases})
    if cautions:
        print(cautions, file=sys.stderr)


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] = "results",
    cores: int | None = None,
    name: str | None = None,
) -> Result:
    """Run a study with all its variants, as the command `stochfem run` does, and return its results.

        result = stochfem.run("truss.yaml")

    `study` is the path of a study file, or a dict with the same keys. The paths in a dict start from the working
    folder. The results are written to the folder `out`/`name`, where `name` is by default that of the file, or `study`
    for a dict. All the machine's cores are used unless `cores` is given.

    Runs that are already stored are not solved again, and an interrupt loses no solved run. Bad input raises
    `stochfem.InputError`. A study that cannot go on, as when runs have failed, raises `stochfem.StudyStopped`.
    """
    _check_arguments(study, cores, name)
    path_or_dict = study if isinstance(study, Mapping) else Path(study)
    store = Store(Path(out).absolute())
    if isinstance(path_or_dict, Path) and name in (None, path_or_dict.stem):
        file = path_or_dict.absolute()
        text = None
        plan = _checked_plan(file, store.results)
    else:
        # A dict, or a file under another name, is run from a study file that is written into the store.
        file = store.given_study(str(name or "study"))
        text = _study_text(path_or_dict)
        _check_text(text, file.name, store.results)
    with lock.holding(store):
        if text is not None:
            write_text(file, text)
            plan = Plan([file], store.results)
        _run_plan(plan, file, cores)
        variants = [case.variant for case in plan.cases.values() if case.variant]
        is_unnamed = isinstance(study, Mapping) and name is None
        return load_study(store.published(file.stem).path, variants, is_unnamed)
