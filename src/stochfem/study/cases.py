"""Reading a study file into its cases: the base study, and one case for each variant."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError, suggest, within
from stochfem.study.comparison import Comparison
from stochfem.study.document import Document, read_document
from stochfem.study.input_data import DataSpec
from stochfem.study.schema import Study, StudyFile
from stochfem.study.validation import validate

# The keys of a design that have a meaning only beside a `target_error`.
_GROWTH_KEYS = ("step", "max_size")
# When a variant gives one of these keys, the inherited keys that say the same thing in another way are dropped.
_ALTERNATIVE_KEYS = {
    "std": ("cov",),
    "cov": ("std",),
    "terms": ("variance",),
    "variance": ("terms",),
    "error": ("error_cov",),
    "error_cov": ("error",),
    "level": ("size", "target_error", *_GROWTH_KEYS),
    "size": ("level",),
}
# The keys of these maps are names that the user chose, so a key such as `size` in them drops no other key.
_MAPS_OF_USER_NAMES = (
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
# Deleting a missing key is harmless, unless it is at least this similar to an existing key, and so probably misspelt.
_MISSPELLING_SIMILARITY = 0.85
# An override with one of these keys gives another mesh. Any other adds to a mesh that is written as its file's name.
_MESH_SOURCES = {"file", "x", "ground"}
# The keys of an input that are dropped when a variant fits it to data.
_FITTED_KEYS = ("mean", "std", "cov", "parameters")


def _delete_key(data: dict[str, Any], key: str, has_user_names: bool) -> None:
    """Remove a key from `data` in place, with the keys that depend on it. Raise an InputError if it looks misspelt."""
    if key not in data:
        similar = get_close_matches(str(key), list(map(str, data)), 1, _MISSPELLING_SIMILARITY)
        if similar:
            raise InputError(f"there is no '{key}' to delete; did you mean '{similar[0]}'?", key)
    data.pop(key, None)
    if key == "target_error" and not has_user_names:
        for dependent in _GROWTH_KEYS:
            data.pop(dependent, None)


def _prepare_for_data(entry: dict[str, Any], override: dict[str, Any]) -> None:
    """Change an input in place, so that a variant's `data` can be merged into it.

    Data take the place of stated parameters, and a file that of typed values or the other way round.
    """
    if "data" not in entry:
        for key in set(_FITTED_KEYS) - set(override):
            entry.pop(key, None)
    elif isinstance(override["data"], dict):
        inherited = DataSpec.expand(entry["data"])
        replaces_source = "values" in override["data"] or ("file" in override["data"] and "values" in inherited)
        entry["data"] = {} if replaces_source else inherited


def merge(base: Any, override: Any, has_user_names: bool = False) -> Any:
    """Return `base` with a variant's `override` applied: maps merge, None deletes a key, and anything else replaces.

    Neither argument is changed. `has_user_names` says that the keys of this map are names that the user chose.
    """
    if not isinstance(override, dict):
        return override
    merged = dict(base) if isinstance(base, dict) else {}
    for key, value in override.items():
        if value is None:
            _delete_key(merged, key, has_user_names)
            continue
        adds_to_mesh = key == "mesh" and isinstance(value, dict) and _MESH_SOURCES.isdisjoint(value)
        if adds_to_mesh and not has_user_names and isinstance(merged.get(key), str):
            merged[key] = {"file": merged[key]}
        if key == "data" and "distribution" in merged and not has_user_names:
            _prepare_for_data(merged, override)
        with within(key):
            merged[key] = merge(merged.get(key), value, key in _MAPS_OF_USER_NAMES and not has_user_names)
        for alternative in _ALTERNATIVE_KEYS.get(key, ()):
            if not has_user_names and alternative not in override:
                merged.pop(alternative, None)
    return merged


@contextmanager
def _locate_errors(document: Document, variant: str | None) -> Iterator[None]:
    """Add the file and the line to any InputError that is raised inside the `with` block.

    For a variant, the line is in the variant's own text if that comes at least as near to the mistake as the base's.
    """
    try:
        yield
    except InputError as error:
        keys = error.keys
        problem = error.problem
        if variant is not None:
            prefix = ("variants", variant)
            depth_in_variant = len(document.existing_prefix((*prefix, *keys))) - len(prefix)
            if depth_in_variant >= len(document.existing_prefix(keys)):
                keys = (*prefix, *keys)
            else:
                problem = f"in variant '{variant}', {problem}"
                if "is not a key" in problem:
                    problem += " (a variant drops an inherited key with null)"
        raise document.error(problem, *keys) from None


@dataclass(frozen=True)
class Case:
    """The base study of a file, or one of its variants, after validation."""

    document: Document
    variant: str | None
    """The variant's name, or None for the base study."""
    study: Study
    finer: tuple[Study, ...] = ()
    """The study with each entry of `error_budget.finer` applied."""

    @property
    def study_name(self) -> str:
        """The name of the study file, without its folder and suffix."""
        return self.document.path.stem

    @property
    def name(self) -> str:
        """The case's name, `study` or `study/variant`, which is also its folder among the results."""
        return f"{self.study_name}/{self.variant}" if self.variant else self.study_name

    def located(self) -> AbstractContextManager[None]:
        """Return a context manager that adds this case's file and line to any InputError raised inside it."""
        return _locate_errors(self.document, self.variant)


def read_cases(path: Path, table_may_be_missing: bool = False) -> list[Case]:
    """Read and validate a study file, and return its base case followed by one case for each variant.

    A mistake raises an InputError with the file, the line, the cause and the remedy. With `table_may_be_missing`, the
    file of a `table` model need not exist yet.
    """
    document = read_document(path)
    with _locate_errors(document, None):
        if not isinstance(document.data, dict):
            raise InputError("this is not a study; write one with the keys 'inputs' and 'model'")
        model = document.data.get("model")
        unwritten = []
        if table_may_be_missing and isinstance(model, dict):
            unwritten = [document.folder / str(model.get("file"))]
        study_file = validate(StudyFile, document.data, document.folder, unwritten)
        _check_variant_names(study_file)
        for name, comparison in study_file.compare.items():
            with within("compare", name):
                _check_comparison(comparison, study_file)
    base_data = {key: value for key, value in document.data.items() if key != "variants"}
    cases = []
    for variant, override in [(None, {}), *study_file.variants.items()]:
        with _locate_errors(document, variant):
            data = merge(base_data, override or {}) if variant else base_data
            study = validate(Study, data, document.folder, unwritten)
            cases.append(Case(document, variant, study, _finer_studies(study, data, document.folder)))
    return cases


def _random_inputs(study: Study) -> dict[str, Any]:
    """Return the section of each random input, by its name."""
    return {name: study.inputs[name] for name in study.random_inputs}


def _require_same_variables(study: Study, finer: Study) -> None:
    """Raise an InputError unless the finer study has the same random inputs, fields and names of outputs.

    The error budget solves both models at the same points, so a point must mean the same in each.
    """
    for name in finer.inputs:
        if name not in study.inputs:
            raise InputError(f"'{name}' is not an input; {suggest(name, study.inputs)}", "inputs", name)
    changed = [name for name, value in study.constants.items() if finer.constants.get(name) != value]
    for name in changed:
        if name in study.names_used_by_fields:
            raise InputError("a field uses this, and the fields must stay as they are", "inputs", name)
        if name in study.names_used_by_inputs:
            raise InputError(
                "the distribution of a random input uses this, and a finer model is solved at the same points; give "
                "the model a constant of its own",
                "inputs",
                name,
            )
    if _random_inputs(finer) != _random_inputs(study):
        raise InputError("a finer model is solved at the same points; change only constants", "inputs")
    if set(finer.model.output_names) != set(study.model.output_names):
        raise InputError("a finer model must give the same outputs; leave their names as they are", "model")


def _finer_studies(study: Study, data: dict[str, Any], folder: Path) -> tuple[Study, ...]:
    """Return one validated study for each entry of `error_budget.finer`, which is merged into the study's `data`."""
    studies: list[Study] = []
    for i, override in enumerate(study.finer_overrides):
        with within("error_budget", "finer", i):
            for key in override:
                if key not in ("inputs", "model"):
                    raise InputError(f"'{key}' cannot be made finer; put the change under 'inputs' or 'model'", key)
            finer = validate(Study, merge(data, override), folder)
            _require_same_variables(study, finer)
            if finer.key() in (earlier.key() for earlier in (study, *studies)):
                raise InputError("this is the same model as one before it; remove it, or let it halve the step")
        studies.append(finer)
    return tuple(studies)


def _check_variant_names(study: StudyFile) -> None:
    """Raise an InputError if a variant's name cannot be the name of a new folder among the results."""
    taken = {"tables", "figures", "base"}
    for name in study.variants:
        with within("variants", name):
            if not re.fullmatch(r"\w[\w.+-]{0,99}", name) or re.search(r"\.(csv|json|html|npz)$", name):
                raise InputError("a variant's name is also its folder; use letters, digits, _ and -")
            if name.lower() in taken:
                raise InputError("the results use this name already; choose another")
        taken.add(name.lower())


def _check_comparison(comparison: Comparison, study: StudyFile) -> None:
    """Raise an InputError if a comparison names a variant or an output that the study does not have."""
    cases = ["base", *study.variants]
    compared = [variant for variants in comparison.series.values() for variant in variants]
    if not comparison.reference_value:
        compared.append(comparison.reference or "base")
    for variant in compared:
        if variant not in cases:
            raise InputError(f"'{variant}' is not a variant; {suggest(variant, cases)}")
    outputs = study.model.output_names
    if comparison.output not in (None, *outputs):
        raise InputError(f"'{comparison.output}' is not an output; {suggest(comparison.output, outputs)}", "output")
