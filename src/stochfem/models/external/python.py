"""Model `python`: the user's function, called with the inputs as keywords."""

import contextlib
import socket
import sys
import tempfile
from collections.abc import Mapping
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from stochfem import processes
from stochfem.arrays import Quantity
from stochfem.digests import file_digest
from stochfem.errors import InputError, RunFailed, suggest
from stochfem.models.base import LOG, Variables
from stochfem.models.external.arguments import unread_arguments
from stochfem.models.external.spec import ExternalModel, ExternalSpec, given_gradients, values_at_sites
from stochfem.models.external.tracing.imports import local_modules
from stochfem.models.external.tracing.reach import Reach
from stochfem.models.external.tracing.recorder import Heard, located
from stochfem.models.external.tracing.uses import Use
from stochfem.models.sample import Sample, Solved
from stochfem.sections import File, Name, Section, one_or_more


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


class PythonSpec(ExternalSpec):
    noun: ClassVar[str] = "a python model"
    offers_gradients: ClassVar[bool] = True

    kind: Literal["python"]
    function: Function
    outputs: Annotated[list[Name], Field(min_length=1), one_or_more(str)]
    """The keys of the dictionary that the function returns; or one name, if it returns a number or an array."""
    vectorized: bool = False
    """Whether the function takes arrays of many runs. Such a function is taken to be cheap."""
    files: Annotated[list[File], one_or_more(str)] = Field(default_factory=list)
    """Files that are read by compiled code or another program, so that editing one solves again."""

    @property
    def vectorised(self) -> bool:
        return self.vectorized

    @property
    def batch_runs(self) -> int:
        return 25 if self.vectorized else 1

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"modules": [file_digest(path) for path in local_modules(self.function.file)]}

    def unkeyed(self, uses: list[Use]) -> list[Use]:
        keyed = {str(located(path)) for path in (*local_modules(self.function.file), *self.files)}
        return [use for use in uses if use.path not in keyed]

    def foreseen(self, guess: bool = False) -> list[Use]:
        """It imports the function's file. One that cannot be imported is refused later, if it is needed."""
        uses: list[Use] = []
        with contextlib.closing(_Worker(self, uses)) as worker, contextlib.suppress(RunFailed):
            worker.ask(None, None)
        for path in [*self.files, self.function.file] if guess else self.files:
            uses += _reached_from(path)
        return self.unkeyed(uses)


def _reached_from(script: Path) -> list[Use]:
    (reach := Reach(python=sys.executable)).file(script)
    return reach.uses()


def _as_uses(heard: Heard) -> list[Use]:
    kind, name, path, state = heard
    if kind == "script":
        return _reached_from(Path(path))
    return [Use.model_validate({"kind": kind, "name": name, "path": path, "state": state})]


class _Worker:
    """It adds to `uses` what the function uses."""

    def __init__(self, spec: PythonSpec, uses: list[Use]) -> None:
        self._uses = uses
        ours, theirs = socket.socketpair()
        self.log = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        script, file = Path(__file__).with_name("worker.py"), spec.function.file
        arguments = [sys.executable, "-BPu", str(script), str(theirs.fileno()), str(file), spec.function.name]
        with theirs:
            self.process = processes.start(
                arguments,
                processes.threads(spec.cores),
                cwd=file.parent,
                stdout=self.log,
                stderr=self.log,
                pass_fds=[theirs.fileno()],
            )
        self.channel, self.alive = Connection(ours.detach()), True

    def ask(self, message: Any, timeout: float | None) -> Any:
        try:
            if message is not None:
                self.log.seek(0)
                self.log.truncate()
                self.channel.send(message)
            if timeout and not self.channel.poll(timeout):
                self.close()
                raise RunFailed(f"the function did not return within the timeout of {timeout:g} s")
            succeeded, answer, heard = self.channel.recv()
        except (EOFError, OSError):
            code = self.process.wait()
            self.close()
            raise RunFailed(f"the function's process {processes.describe_exit(code)}") from None
        self._uses += [use for one in heard for use in _as_uses(one)]
        if not succeeded:
            raise RunFailed(answer)
        return answer

    def close(self) -> None:
        if self.alive:
            self.alive = False
            self.channel.close()
            processes.end(self.process)


class PythonModel(ExternalModel):
    def __init__(self, spec: PythonSpec, variables: Variables) -> None:
        self.spec, self.sites = spec, spec.sites(variables)
        self._variables = variables
        self._whole = [
            name for name, values in variables.discrete.items() if all(v % 1 == 0 and abs(v) < 2**53 for v in values)
        ]
        self._heard: list[Use] = []
        self._unkeyed: dict[Use, None] = {}
        self.worker = _Worker(spec, self._heard)
        try:
            self.accepted = self._check(self.worker.ask(None, None), variables)
        except RunFailed as failure:
            raise InputError(f"{spec.function.file.name} cannot be imported ({failure}); mend it", "function") from None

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

    def uses(self) -> list[Use]:
        if self._heard:
            self._unkeyed |= dict.fromkeys(self.spec.unkeyed(self._heard))
            self._heard.clear()
        return list(self._unkeyed)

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

    def _attempt(self, keywords: dict[str, Quantity], runs: int | None) -> dict[str, Quantity]:
        if not self.worker.alive:
            self.worker = _Worker(self.spec, self._heard)
            self.worker.ask(None, None)
        outputs = self._outputs(self.worker.ask(keywords, self.spec.timeout), runs)
        for name in self.spec.outputs:
            if not runs and not np.isfinite(outputs[name]).all():
                raise RunFailed(f"{name} is not a finite number")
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
            except RunFailed:
                if attempts_left:
                    continue
                if sample.folder:
                    sample.folder.mkdir(parents=True, exist_ok=True)
                    self.worker.log.seek(0)
                    (sample.folder / LOG).write_bytes(self.worker.log.read())
                raise
        raise AssertionError

    def __del__(self) -> None:
        if hasattr(self, "worker"):
            self.worker.channel.close()
