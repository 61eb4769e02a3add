"""A study file as its cases: the base, and one for each variant."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError, suggest, within
from stochfem.core.schema_blocks import formulas_in
from stochfem.study.document import Document, read_document
from stochfem.study.schema import Study, StudyFile
from stochfem.study.validation import validate

_GROWTH = ("size", "target_error", "step", "max_size")
# A key that a variant gives drops the keys that say the same thing another way.
_DISPLACES = {
    "std": ("cov",),
    "cov": ("std",),
    "terms": ("variance",),
    "variance": ("terms",),
    "error": ("error_cov",),
    "error_cov": ("error",),
    "level": _GROWTH,
    "size": ("level",),
}
# The keys of these maps are the user's own names, which displace nothing.
_NAMED = (
    "inputs",
    "fields",
    "define",
    "outputs",
    "units",
    "nodes",
    "sections",
    "groups",
    "points",
    "columns",
    "templates",
)


def merge(base: Any, override: Any, named: bool = False) -> Any:
    """Maps merge, anything else replaces, and null deletes."""
    if not isinstance(override, dict):
        return override
    merged = dict(base) if isinstance(base, dict) else {}
    for key, value in override.items():
        if value is None:
            if key not in merged and (meant := get_close_matches(str(key), list(map(str, merged)), 1, 0.85)):
                raise InputError(f"there is no '{key}' to delete; did you mean '{meant[0]}'?", key)
            merged.pop(key, None)
            if key == "target_error" and not named:
                merged = {other: kept for other, kept in merged.items() if other not in _GROWTH[1:]}
            continue
        with within(key):
            merged[key] = merge(merged.get(key), value, key in _NAMED and not named)
        for other in _DISPLACES.get(key, ()):
            if not named and other not in override:
                merged.pop(other, None)
    return merged


@contextmanager
def _located(document: Document, variant: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        keys, problem = error.keys, error.problem
        if variant is not None:
            own = ("variants", variant, *keys)
            if len(document.nearest(own)) - 2 >= len(document.nearest(keys)):
                keys = own
            else:
                problem = f"in variant '{variant}', {problem}"
                if "is not a key" in problem:
                    problem += " (a variant drops an inherited key with null)"
        raise document.error(problem, *keys) from None


@dataclass(frozen=True)
class Case:
    document: Document
    variant: str | None
    study: Study
    finer: tuple[Study, ...] = ()
    """The study under each override of its error budget."""

    @property
    def study_name(self) -> str:
        return self.document.path.stem

    @property
    def name(self) -> str:
        """Also its folder among the results."""
        return f"{self.study_name}/{self.variant}" if self.variant else self.study_name

    def located(self) -> AbstractContextManager[None]:
        """A context in which an InputError gains the file and the line."""
        return _located(self.document, self.variant)


def read_cases(path: Path, before_the_runs: bool = False) -> list[Case]:
    """The base case first. Raises InputError with the file, the line, the cause and the remedy.

    `before_the_runs`, the file of a table model need not exist.
    """
    document = read_document(path)
    with _located(document, None):
        if not isinstance(document.data, dict):
            raise InputError("this is not a study; write one with the keys 'inputs' and 'model'")
        model = document.data.get("model")
        unwritten = [document.folder / str(model.get("file"))] if before_the_runs and isinstance(model, dict) else []
        base = validate(StudyFile, document.data, document.folder, unwritten)
        _check_variant_names(base)
    data = {key: value for key, value in document.data.items() if key != "variants"}
    cases = []
    for variant, override in [(None, {}), *base.variants.items()]:
        with _located(document, variant):
            merged = merge(data, override or {}) if variant else data
            study = validate(Study, merged, document.folder, unwritten)
            cases.append(Case(document, variant, study, tuple(_finer(study, merged, document.folder))))
    return cases


def _random_inputs(study: Study) -> dict[str, Any]:
    return {name: study.inputs[name] for name in study.random_inputs}


def _finer(study: Study, data: dict[str, Any], folder: Path) -> Iterator[Study]:
    """The same points must mean the same in each."""
    earlier = [study]
    for i, override in enumerate(study.finer_overrides):
        with within("error_budget", "finer", i):
            for key in override:
                if key not in ("inputs", "model"):
                    raise InputError(f"'{key}' cannot be made finer; put the change under 'inputs' or 'model'", key)
            finer = validate(Study, merge(data, override), folder)
            for name in finer.inputs:
                if name not in study.inputs:
                    raise InputError(f"'{name}' is not an input; {suggest(name, study.inputs)}", "inputs", name)
            if _random_inputs(finer) != _random_inputs(study):
                raise InputError("a finer model is solved at the same points; change only constants", "inputs")
            for name in (name for _, formula in formulas_in(study.fields) for name in formula.names):
                if finer.constants.get(name) != study.constants.get(name):
                    raise InputError("a field uses this, and the fields must stay as they are", "inputs", name)
            if set(finer.model.output_names) != set(study.model.output_names):
                raise InputError("a finer model must give the same outputs; leave their names as they are", "model")
            if finer.key() in (other.key() for other in earlier):
                raise InputError("this is the same model as one before it; remove it, or let it halve the step")
        earlier.append(finer)
        yield finer


def _check_variant_names(study: StudyFile) -> None:
    seen = {"tables", "figures", "base"}
    for name in study.variants:
        with within("variants", name):
            if not re.fullmatch(r"\w[\w.+-]{0,99}", name) or re.search(r"\.(csv|json|html|npz)$", name):
                raise InputError("a variant's name is also its folder; use letters, digits, _ and -")
            if name.lower() in seen:
                raise InputError("the results use this name already; choose another")
        seen.add(name.lower())
    cases, outputs = ["base", *study.variants], study.model.output_names
    for name, comparison in study.compare.items():
        with within("compare", name):
            named = [variant for variants in comparison.series.values() for variant in variants]
            for variant in named if comparison.reference_value else [*named, comparison.reference or "base"]:
                if variant not in cases:
                    raise InputError(f"'{variant}' is not a variant; {suggest(variant, cases)}")
            if comparison.output not in (None, *outputs):
                raise InputError(
                    f"'{comparison.output}' is not an output; {suggest(comparison.output, outputs)}", "output"
                )
