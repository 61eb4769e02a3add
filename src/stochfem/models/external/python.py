"""Model `python`: the user's function, called with the inputs as keywords."""

import contextlib
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from stochfem.core.arrays import Quantity
from stochfem.core.digests import file_digest
from stochfem.core.errors import InputError, RunFailed, suggest
from stochfem.core.schema_blocks import File, Name, Section, one_or_more
from stochfem.models.base import LOG, Traits, Variables
from stochfem.models.external.arguments import sees_order_of_keywords, unread_arguments
from stochfem.models.external.function_process import FunctionProcess
from stochfem.models.external.spec import RunsUserCode, UserCodeModel, given_gradients, values_at_sites
from stochfem.models.external.tracing.imports import local_modules
from stochfem.models.external.tracing.paths import located
from stochfem.models.external.tracing.reach import Reach
from stochfem.models.external.tracing.references import text_of
from stochfem.models.external.tracing.uses import Use
from stochfem.models.external.tracing.watcher import Observed, Watcher
from stochfem.models.protocols import DependsOnKeyOrder
from stochfem.models.sample import Sample, Solved

_OTHER_PROCESSES = re.compile(
    r"multiprocessing|concurrent|joblib|subprocess|ctypes|cffi|os\.(system|popen|fork|spawn|exec)"
)


class Function(Section):
    """Written in short as `file.py:name`."""

    noun: ClassVar[str] = "a function"

    file: File
    name: Name

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, str) and ":" not in data:
            raise InputError("name the file and the function in it, as in model.py:settlement")
        return (
            dict(zip(("file", "name"), map(str.strip, data.rsplit(":", 1)), strict=True))
            if isinstance(data, str)
            else data
        )


class PythonSpec(RunsUserCode, DependsOnKeyOrder):
    noun: ClassVar[str] = "a python model"
    runs_in_this_python: ClassVar[bool] = True

    kind: Literal["python"]
    function: Function
    outputs: Annotated[list[Name], Field(min_length=1), one_or_more(str)]
    """The keys of the dictionary that the function returns; or one name, if it returns a number or an array."""
    vectorized: bool = False
    """Whether the function takes arrays of many runs. Such a function is taken to be cheap."""
    files: Annotated[list[File], one_or_more(str)] = Field(default_factory=list)
    """Files that are read by compiled code or another program, so that editing one solves again."""

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"modules": [file_digest(path) for path in local_modules(self.function.file)]}

    def unkeyed(self, uses: list[Use]) -> list[Use]:
        keyed = {str(located(path)) for path in (*local_modules(self.function.file), *self.files)}
        return [use for use in uses if use.path not in keyed]

    def order_that_matters(self, variables: Variables) -> list[str]:
        """A function that goes through its `**keywords` in turn sees where the constants stand among them."""
        if variables.constants and sees_order_of_keywords(self.function.file, self.function.name):
            return variables.input_names
        return []

    def origin(self) -> list[Path]:
        return [located(self.function.file)]

    def source_texts(self) -> list[str]:
        return [text_of(path) for path in local_modules(self.function.file)]

    def may_be_untraced(self) -> bool:
        return any(map(_OTHER_PROCESSES.search, self.source_texts()))

    def foreseen(self, guess: bool = False) -> list[Use]:
        """Import the function's file, and return what that uses. A file that cannot be imported is refused later."""
        watcher = Watcher(self.function.file, self.unwatched)
        with contextlib.suppress(RunFailed):
            self.start(watcher).close()
        reach = Reach(python=sys.executable)
        for path in [*self.files, self.function.file] if guess else self.files:
            reach.file(path)
        return self.unkeyed([*watcher.take().uses, *reach.uses()])

    def start(self, watcher: Watcher) -> FunctionProcess:
        """Start a process and import the function in it. Raises RunFailed if that fails."""
        with watcher.run():
            return FunctionProcess(self.function.file, self.function.name, self.cores, watcher.log.path)

    @property
    def traits(self) -> Traits:
        """Calls of a function, which is taken to be cheap if it is vectorised."""
        return Traits(
            is_external=True,
            is_vectorised=self.vectorized,
            is_cheap=self.vectorized,
            offers_gradients=True,
            runs_per_job=25 if self.vectorized else 1,
            threads=self.cores,
        )

    def shared_folder(self) -> Path:
        return self.origin()[0].parent


class PythonModel(UserCodeModel):
    def __init__(self, spec: PythonSpec, variables: Variables) -> None:
        self.spec = spec
        self.sites = spec.sites(variables)
        self.watcher = Watcher(spec.function.file, spec.unwatched)
        self._variables = variables
        self._whole = [
            name for name, values in variables.discrete.items() if all(v % 1 == 0 and abs(v) < 2**53 for v in values)
        ]
        try:
            self._process = spec.start(self.watcher)
        except RunFailed as failure:
            raise InputError(f"{spec.function.file.name} cannot be imported ({failure}); mend it", "function") from None
        self.accepted = self._check(self._process.description, variables)

    def _check(self, function: dict[str, Any], variables: Variables) -> list[str]:
        """The keywords to pass: every random input and field, and the constants that the function asks for."""
        name, file = self.spec.function.name, self.spec.function.file
        if "functions" in function:
            raise InputError(
                f"{file.name} has no function '{name}'; {suggest(name, function['functions'])}", "function"
            )
        given = [*variables.input_names, *variables.field_axes]
        self.has_noise = "seed" in (function["accepted"] or function["required"]) and "seed" not in given
        for key in function["required"]:
            if key not in (*given, "seed"):
                raise InputError(f"{name}() needs '{key}', which is not an input; {suggest(key, given)}", "function")
        accepted = given if function["accepted"] is None else function["accepted"]
        for key in given:
            if key not in accepted and key not in variables.constants:
                raise InputError(
                    f"{name}() does not take the input '{key}'; add it to the arguments, or add **others", "function"
                )
        return [key for key in given if key in accepted]

    def observed(self) -> Observed:
        observed = self.watcher.take()
        if observed.uses:
            observed.uses = self.spec.unkeyed(observed.uses)
        return observed

    def ignored(self, names: list[str]) -> list[str]:
        return unread_arguments(self.spec.function.file, self.spec.function.name, names)

    def _outputs(self, result: Any, runs: int | None) -> dict[str, Quantity]:
        names = self.spec.outputs
        if not isinstance(result, dict) and len(names) > 1:
            raise RunFailed(f"the function must return a dictionary with the keys {', '.join(names)}", every_run=True)
        found = result if isinstance(result, dict) else {names[0]: result}
        for name in names:
            if name not in found:
                raise RunFailed(f"the function returned no '{name}'; {suggest(name, found)}", every_run=True)
            if not isinstance(found[name], np.ndarray):
                raise RunFailed(f"the function returned {found[name]} for {name}, and not a real number")
            if runs and found[name].shape[:1] not in ((), (runs,)):
                raise RunFailed(
                    f"the function returned {len(found[name])} values of {name} for {runs} runs", every_run=True
                )
        return dict(found)

    def _call(self, keywords: dict[str, Quantity], runs: int | None) -> dict[str, Quantity]:
        if not self._process.is_alive:
            self._process = self.spec.start(self.watcher)
        with self.watcher.run():
            result = self._process.call(keywords, self.spec.timeout)
        return self._outputs(result, runs)

    def _require_constant(self, name: str, value: Quantity, keywords: dict[str, Quantity], runs: int) -> None:
        """Fail the runs for which a function gave one value, unless it gives the same for the first and last alone."""
        for rows in (slice(1), slice(-1, None)):
            alone = {key: np.asarray(given)[rows] if np.ndim(given) else given for key, given in keywords.items()}
            if not np.array_equal(np.ravel(self._call(alone, 1)[name]), np.ravel(value), equal_nan=True):
                raise RunFailed(
                    f"the function returned one value of {name} for {runs} runs, as max or sum do without an axis; "
                    "return one for each run, or remove 'vectorized'",
                    every_run=True,
                )

    def _attempt(self, keywords: dict[str, Quantity], runs: int | None) -> dict[str, Quantity]:
        outputs = self._call(keywords, runs)
        for name in self.spec.outputs:
            if not np.size(outputs[name]):
                raise RunFailed(f"the function returned no values for {name}")
            if not runs and not np.isfinite(outputs[name]).all():
                raise RunFailed(f"{name} is not a finite number")
            if runs and runs > 1 and not np.ndim(outputs[name]):
                self._require_constant(name, outputs[name], keywords, runs)
        return outputs

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        results = self._results(sample)
        return {name: results[name] for name in self.spec.outputs}

    def solve_with_gradients(self, sample: Sample) -> Solved:
        results, names = self._results(sample), self.spec.outputs
        return {name: results[name] for name in names}, given_gradients(
            results, names, self._variables, self.sites, sample
        )

    def _results(self, sample: Sample) -> Mapping[str, Any]:
        """With all else that the function returns."""
        values = values_at_sites(self.sites, sample)
        keywords = {key: values[key] if np.ndim(values[key]) else float(values[key]) for key in self.accepted}
        keywords |= {
            key: np.asarray(values[key]).astype(int) if sample.runs else int(values[key]) for key in self._whole
        }
        keywords |= {"seed": sample.seeds} if self.has_noise else {}
        for attempts_left in range(self.spec.retries, -1, -1):
            try:
                return self._attempt(keywords, sample.runs)
            except RunFailed as failure:
                if attempts_left:
                    continue
                if sample.folder:
                    sample.folder.mkdir(parents=True, exist_ok=True)
                    # A copy of these runs may share the old log's bytes.
                    (sample.folder / LOG).unlink(missing_ok=True)
                    (sample.folder / LOG).write_bytes(self._process.printed())
                failure.limits = self.spec.limits(self._process.has_timed_out)
                raise
        raise AssertionError
