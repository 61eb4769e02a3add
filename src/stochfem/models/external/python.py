"""Model `python`: the user's function, called with the inputs as keywords."""

import contextlib
import re
import sys
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from stochfem.core.arrays import Quantity
from stochfem.core.cautions import Cause, Caution
from stochfem.core.digests import file_digest
from stochfem.core.errors import InputError, RunFailed, suggest
from stochfem.core.schema_blocks import File, Name, Section, one_or_more
from stochfem.models.base import LOG, Traits, Variables
from stochfem.models.external.arguments import (
    arguments_left_at_default,
    sees_order_of_keywords,
    takes_argument,
    unread_arguments,
)
from stochfem.models.external.field_function import Arguments
from stochfem.models.external.field_values import FieldValues
from stochfem.models.external.function_process import FunctionProcess
from stochfem.models.external.spec import RunsUserCode, UserCodeModel, gradients_from_results, values_at_sites
from stochfem.models.external.tracing.databases import content_digest
from stochfem.models.external.tracing.imports import local_modules
from stochfem.models.external.tracing.paths import located
from stochfem.models.external.tracing.references import text_of
from stochfem.models.external.tracing.source_scanner import SourceScanner
from stochfem.models.external.tracing.uses import FileUse
from stochfem.models.external.tracing.watcher import Observed, Watcher
from stochfem.models.protocols import DependsOnKeyOrder, HasCautions
from stochfem.models.sample import Gradient, Sample, Solved, derivative_key

# Source that mentions one of these may read files in another process or in compiled code.
_OTHER_PROCESSES = re.compile(
    r"multiprocessing|concurrent|joblib|subprocess|ctypes|cffi|os\.(system|popen|fork|spawn|exec)"
)


def _is_integer(value: float) -> bool:
    """Return whether a float is a whole number, and small enough to stand for exactly one."""
    return value % 1 == 0 and abs(value) < 2**53


# Two names that are this alike, from 0 to 1, differ by their letter case or by one letter in five.
_SAME_NAME = 0.8


class Function(Section):
    """Written in short as `file.py:name`."""

    noun: ClassVar[str] = "a function"

    file: File
    name: Name

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the full form of the section for the short form `file.py:name`."""
        if not isinstance(data, str):
            return data
        if ":" not in data:
            raise InputError("name the file and the function in it, as in model.py:settlement")
        file, name = data.rsplit(":", 1)
        return {"file": file.strip(), "name": name.strip()}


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

    def check_names(self, variables: Variables) -> None:
        """Raise an InputError if a name is wrong, or if a vectorised function would get a field as a function."""
        super().check_names(variables)
        for name in variables.field_axes:
            if self.vectorized and name not in self.points:
                remedy = f"add 'points: {{{name}: [[0], [1]]}}', or remove this key"
                raise InputError(f"a vectorized function gets the field {name} only at points; {remedy}", "vectorized")

    def identity(self) -> dict[str, Any]:
        """Return the settings that decide the results, with the digests of the function's local modules."""
        identity = super().identity()
        if self.files:
            identity["files"] = [content_digest(path) for path in self.files]
        return identity | {"modules": [file_digest(path) for path in local_modules(self.function.file)]}

    def without_keyed_files(self, uses: list[FileUse]) -> list[FileUse]:
        """Return the uses without those of the local modules and of `files`, which the key covers already."""
        keyed = {str(located(path)) for path in (*local_modules(self.function.file), *self.files)}
        return [use for use in uses if use.path not in keyed]

    def order_that_matters(self, variables: Variables) -> list[str]:
        """Return the inputs' names in order if the function's result may depend on that order, and else none.

        A function that goes through its `**keywords` in turn sees where the constants stand among them.
        """
        if variables.constants and sees_order_of_keywords(self.function.file, self.function.name):
            return variables.input_names
        return []

    def entry_files(self) -> list[Path]:
        """Return the function's file, as a list of one."""
        return [located(self.function.file)]

    def source_texts(self) -> list[str]:
        """Return the text of the function's file and of the local modules that it imports."""
        return [text_of(path) for path in local_modules(self.function.file)]

    def may_be_untraced(self) -> bool:
        """Return whether the source mentions other processes or compiled code."""
        return any(map(_OTHER_PROCESSES.search, self.source_texts()))

    def predicted_uses(self, guess: bool = False) -> list[FileUse]:
        """Import the function's file, and return what that uses. A file that cannot be imported is refused later."""
        watcher = Watcher(self.function.file, self.unwatched)
        with contextlib.suppress(RunFailed):
            self.start(watcher).close()
        scanner = SourceScanner(python=sys.executable)
        files = [*self.files, self.function.file] if guess else self.files
        for path in files:
            scanner.scan_file(path)
        return self.without_keyed_files([*watcher.take().uses, *scanner.uses()])

    def start(self, watcher: Watcher) -> FunctionProcess:
        """Start a process and import the function in it. Raises RunFailed if that fails."""
        with watcher.run():
            return FunctionProcess(self.function.file, self.function.name, self.cores, watcher.log.path)

    @property
    def traits(self) -> Traits:
        """The traits of the model, which is taken to be cheap if the function is vectorised."""
        return Traits(
            is_external=True,
            is_vectorised=self.vectorized,
            is_cheap=self.vectorized,
            offers_gradients=True,
            runs_per_job=25 if self.vectorized else 1,
            threads=self.cores,
        )

    def shared_folder(self) -> Path:
        """Return the folder of the function's file, in which all its runs work."""
        return self.entry_files()[0].parent


class PythonModel(UserCodeModel, HasCautions):
    """Solves each run by calling the user's function in a process of its own."""

    def __init__(self, spec: PythonSpec, variables: Variables) -> None:
        self.spec = spec
        self.sites = spec.sites(variables)
        self.watcher = Watcher(spec.function.file, spec.unwatched)
        self._variables = variables
        self._function_fields = [name for name in variables.field_axes if name not in self.sites]
        self._field_values = FieldValues(None)
        self._pickled_mesh: bytes | None = None
        self._integer_inputs = [name for name, values in variables.discrete.items() if all(map(_is_integer, values))]
        try:
            self._process = spec.start(self.watcher)
        except RunFailed as failure:
            raise InputError(
                f"{spec.function.file.name} cannot be imported ({failure}); correct it", "function"
            ) from None
        self._keywords = self._keywords_to_pass(self._process.description, variables)

    def _check_mesh_argument(self, description: dict[str, Any], available: list[str]) -> None:
        """Raise an InputError if the function needs a mesh, which this study does not have."""
        if "mesh" in description["required"] and "mesh" not in available:
            remedy = "add 'mesh: {file: part.msh}' to the model, or an input of that name"
            raise InputError(f"{self.spec.function.name}() needs 'mesh', but the study has none; {remedy}", "function")

    def _keywords_to_pass(self, description: dict[str, Any], variables: Variables) -> list[str]:
        """Return the names whose values are passed: the random inputs, the fields at points, the constants asked for.

        Raise an InputError if the function's arguments do not fit the study. Also note whether it takes a seed.
        """
        name = self.spec.function.name
        file = self.spec.function.file
        if "functions" in description:
            raise InputError(
                f"{file.name} has no function '{name}'; {suggest(name, description['functions'])}", "function"
            )
        available = [*variables.input_names, *variables.field_axes]
        self.has_noise = "seed" in (description["accepted"] or description["required"]) and "seed" not in available
        self._check_mesh_argument(description, available)
        for key in description["required"]:
            if key not in (*available, "seed", "mesh"):
                raise InputError(
                    f"{name}() needs '{key}', which is not an input; {suggest(key, available)}", "function"
                )
        accepted = available if description["accepted"] is None else description["accepted"]
        for key in available:
            if key not in accepted and key not in variables.constants:
                raise InputError(
                    f"{name}() does not take the input '{key}'; add it to the arguments, or add **others", "function"
                )
        return [key for key in available if key in accepted and key not in self._function_fields]

    def close(self) -> None:
        """End the function's process. A further run would start a new one."""
        self._process.close()

    def observed(self) -> Observed:
        """Return the files that the runs have used and changed since the last call."""
        observed = self.watcher.take()
        if observed.uses:
            observed.uses = self.spec.without_keyed_files(observed.uses)
        return observed

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return a caution for each constant that was probably meant for an argument which keeps its default.

        That is one which nothing uses, or one which is spelt nearly like the argument.
        """
        source = (self.spec.function.file, self.spec.function.name)
        names = list(samples[0].values)
        left_at_default = arguments_left_at_default(*source, [*names, "seed", *self.spec.given("mesh")])
        defaults = {argument.lower(): argument for argument in left_at_default}
        cautions = []
        for name in names:
            is_used = name in self._keywords or name in self._variables.names_used_by_fields
            for match in get_close_matches(name.lower(), defaults, n=1, cutoff=_SAME_NAME if is_used else 0):
                if not takes_argument(*source, name):
                    cautions.append(Cause.DEFAULT_ARGUMENT.caution(name=name, argument=defaults[match]))
        return cautions

    def unused_inputs(self, names: list[str]) -> list[str]:
        """Return those of these inputs and fields that the function never reads."""
        return unread_arguments(self.spec.function.file, self.spec.function.name, names)

    def _checked_outputs(self, result: Any, runs: int | None) -> dict[str, Quantity]:
        """Return a function's result as a dictionary, or raise RunFailed if an output is missing or misshapen.

        `runs` is the number of runs of a vectorised call, and else None.
        """
        names = self.spec.outputs
        if not isinstance(result, dict) and len(names) > 1:
            raise RunFailed(f"the function must return a dictionary with the keys {', '.join(names)}", every_run=True)
        outputs = result if isinstance(result, dict) else {names[0]: result}
        for name in names:
            if name not in outputs:
                raise RunFailed(f"the function returned no '{name}'; {suggest(name, outputs)}", every_run=True)
            if not isinstance(outputs[name], np.ndarray):
                raise RunFailed(f"the function returned {outputs[name]} for {name}, and not a real number")
            if runs and outputs[name].shape[:1] not in ((), (runs,)):
                raise RunFailed(
                    f"the function returned {len(outputs[name])} values of {name} for {runs} runs", every_run=True
                )
        return dict(outputs)

    def _call(self, keywords: dict[str, Quantity], sample: Sample, runs: int | None) -> dict[str, Quantity]:
        """Call the function once, in a new process if the last one has died, and return its results by name."""
        if not self._process.is_alive:
            self._process = self.spec.start(self.watcher)
        self._field_values.begin_run()
        arguments = Arguments(keywords, self._function_fields, self._pickled_mesh)
        with self.watcher.run():
            result = self._process.call(arguments, self.spec.timeout, partial(self._field_values.answer, sample))
        return self._checked_outputs(result, runs)

    def _require_constant(self, name: str, value: Quantity, keywords: dict[str, Quantity], sample: Sample) -> None:
        """Fail the runs for which a function gave one value, unless it gives the same for the first and last alone."""
        for rows in (slice(1), slice(-1, None)):
            alone = {key: np.asarray(values)[rows] if np.ndim(values) else values for key, values in keywords.items()}
            if not np.array_equal(np.ravel(self._call(alone, sample, 1)[name]), np.ravel(value), equal_nan=True):
                raise RunFailed(
                    f"the function returned one value of {name} for {sample.runs} runs, as max or sum do without an "
                    "axis; return one for each run, or remove 'vectorized'",
                    every_run=True,
                )

    def _call_and_check(self, keywords: dict[str, Quantity], sample: Sample) -> dict[str, Quantity]:
        """Call the function once and return its results, or raise RunFailed if an output is empty or not finite."""
        runs = sample.runs
        outputs = self._call(keywords, sample, runs)
        for name in self.spec.outputs:
            if not np.size(outputs[name]):
                raise RunFailed(f"the function returned no values for {name}")
            if not runs and not np.isfinite(outputs[name]).all():
                raise RunFailed(f"{name} is not a finite number")
            if runs and runs > 1 and not np.ndim(outputs[name]):
                self._require_constant(name, outputs[name], keywords, sample)
        return outputs

    def _outputs_among(self, results: Mapping[str, Any]) -> dict[str, Quantity]:
        """Return the outputs among all that the function has returned."""
        return {name: results[name] for name in self.spec.outputs}

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the function's outputs at a sample, by name."""
        return self._outputs_among(self._call_with_retries(sample))

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """Return the outputs at a sample, and the gradients of those whose derivatives the function returned."""
        results = self._call_with_retries(sample)
        gradients: dict[str, Gradient] = {}
        for output in self.spec.outputs:
            sites = dict(self.sites)
            derivatives = dict(results)
            for name in self._function_fields:
                key = derivative_key(output, name)
                if key in results:
                    sites[name], derivatives[key] = self._field_values.derivatives_at(name, key, results[key], sample)
            if len(sites) == len(self._variables.field_axes):
                gradients |= gradients_from_results(derivatives, [output], self._variables, sites, sample)
        return self._outputs_among(results), gradients

    def _call_with_retries(self, sample: Sample) -> Mapping[str, Any]:
        """Return all that the function returns at a sample, trying again as often as `retries` allows.

        After the last failure, what the function printed is written to the run's log.
        """
        values = values_at_sites(self.sites, sample)
        keywords = {key: values[key] if np.ndim(values[key]) else float(values[key]) for key in self._keywords}
        keywords |= {
            key: np.asarray(values[key]).astype(int) if sample.runs else int(values[key])
            for key in self._integer_inputs
        }
        keywords |= {"seed": sample.seeds} if self.has_noise else {}
        for attempts_left in range(self.spec.retries, -1, -1):
            try:
                return self._call_and_check(keywords, sample)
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
