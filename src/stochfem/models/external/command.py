"""Model `command`: any program, run in a folder of its own for each point."""

import contextlib
import os
import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from stochfem.core import processes
from stochfem.core.arrays import Quantity
from stochfem.core.cautions import Cause, Caution
from stochfem.core.digests import file_digest
from stochfem.core.errors import InputError, RunFailed, StudyStopped, suggest, within
from stochfem.core.network_files import attempts_within, file_wait_seconds, refresh_folder_cache, retry_file_access
from stochfem.core.schema_blocks import File, Name, Text, one_or_more
from stochfem.models.base import LOG, Traits, Variables
from stochfem.models.external import attempts
from stochfem.models.external.copies import Copied, by_name
from stochfem.models.external.readings import Reading, inside_run_folder
from stochfem.models.external.spec import RunsUserCode, UserCodeModel, given_gradients, values_at_sites
from stochfem.models.external.templates import Template
from stochfem.models.external.tracing.listener import reporting_variables
from stochfem.models.external.tracing.paths import located
from stochfem.models.external.tracing.programs import SCRIPTS, is_python, solver_on_path
from stochfem.models.external.tracing.reach import Reach
from stochfem.models.external.tracing.references import text_of
from stochfem.models.external.tracing.uses import Use
from stochfem.models.external.tracing.watcher import Observed, Watcher
from stochfem.models.protocols import HasCautions, MayLackGradients
from stochfem.models.sample import Sample, Solved, derivative_key

# Seconds. The run's folder is new, so little of it can be cached.
_LATE_OUTPUT = 5.0
# The date of a copied file that the program must write again, in seconds since 1970.
_LONG_AGO = 1_000_000_000
_PROGRAM_FOLDERS = tuple(map(Path, ("/bin", "/usr/bin", "/usr/local/bin")))


def _complaint(folder: Path) -> str:
    """The first error near the end of the program's log, with the line after it, where solvers often go on."""
    try:
        with (folder / LOG).open("rb") as log:
            log.seek(max(0, log.seek(0, os.SEEK_END) - 4000))
            found = re.search(r"^\W*(fatal )?error\b.*(\n.*)?", log.read().decode(errors="replace"), re.I | re.M)
    except OSError:
        return ""
    return f" (its log says: {' '.join(found[0].split())[:160]})" if found else ""


class CommandSpec(RunsUserCode, MayLackGradients):
    noun: ClassVar[str] = "a command model"
    reading_keys: ClassVar[tuple[str, ...]] = ("outputs", "gradients")

    kind: Literal["command"]
    templates: dict[Annotated[str, AfterValidator(inside_run_folder)], File] = Field(default_factory=dict)
    """For each file in the run's folder, the template that it is filled from."""
    copy_: Annotated[list[Copied], one_or_more(str)] = Field(default_factory=list, alias="copy")
    """Files and folders that are copied into the run's folder as they are."""
    files: Annotated[list[File], one_or_more(str)] = Field(default_factory=list)
    """Other files that the program reads where they lie, so that editing one solves again."""
    run: Annotated[list[Text], Field(min_length=1)]
    """The program and its arguments, which may hold placeholders. No shell reads them."""
    outputs: dict[Name, Reading] = Field(min_length=1)
    gradients: dict[Text, Reading] = Field(default_factory=dict)
    """Derivatives, named like dy/dE, and read as outputs are."""

    @field_validator("run")
    @classmethod
    def _located(cls, words: list[str], info: ValidationInfo) -> list[str]:
        """A word that names a file beside the study, and none in the run's folder, becomes that file's full path."""
        folder = Path((info.context or {}).get("folder", "/nowhere"))
        own = {*info.data.get("templates", {}), *by_name(info.data.get("copy_", []))}
        if len({path.name for path in info.data.get("copy_", [])}) < len(info.data.get("copy_", [])):
            raise InputError("two entries under 'copy' have the same name; copy their folders, or rename one")
        program = words[0]
        if os.path.normpath(program) in own:
            return [f"./{os.path.normpath(program)}", *words[1:]]
        if ("/" in program or not shutil.which(program)) and os.path.isfile(folder / program):  # noqa: PTH113
            program = str((folder / program).absolute())
        for word in words[1:]:
            script = (
                Path(word).suffix in (".py", ".sh", ".m", ".jl", ".tcl", ".R", ".pl") and not Path(word).is_absolute()
            )
            if script and os.path.normpath(word) not in own and os.path.isfile(folder / word):  # noqa: PTH113
                raise InputError(f"the program starts in its own folder, where '{word}' is not; list it under 'copy'")
        return [program, *words[1:]]

    def check_names(self, variables: Variables) -> None:
        super().check_names(variables)
        names = [name for name in (*variables.input_names, *variables.field_axes) if name not in variables.constants]
        keys = {output: [derivative_key(output, name) for name in names] for output in self.outputs}
        known = [key for own in keys.values() for key in own]
        for key in self.gradients:
            if key not in known:
                raise InputError(
                    f"'{key}' is no derivative of an output by a random input; {suggest(key, known)}", "gradients", key
                )
        for own in keys.values():
            if 0 < len(lacking := [key for key in own if key not in self.gradients]) < len(own):
                raise InputError(f"a gradient needs every random input; add {', '.join(lacking)}", "gradients")

    def why_no_gradients(self, variables: Variables) -> str | None:
        return (
            None if self.gradients else "the model reads no derivatives; give it 'gradients: {dy/dE: {pattern: ...}}'"
        )

    def identity(self) -> dict[str, Any]:
        """A word that is the full path of a file counts by its content.

        A program found on the PATH counts by its name.
        """
        words = []
        for word in self.run:
            is_file = word.startswith("/") and os.path.isfile(word)  # noqa: PTH113
            words.append(file_digest(Path(word)) if is_file else word)
        # The store keeps `files` beside the runs, so that listing one that has not changed solves nothing.
        identity = {key: value for key, value in super().identity().items() if key != "files"}
        return identity | {"run": words, "copied": [path.name for path in self.copy_]}

    def reach(self) -> Reach:
        copies = by_name(self.copy_)
        given, reach = [*self.templates.values(), *copies.values()], Reach({*self.templates, *copies})
        reach.line(self.run, given[0].parent if given else Path("/"))
        for word in self.run:
            value = word.rpartition("=")[2]
            if word.startswith("/") and not is_python(word):
                given.append(Path(word))
            # Abaqus and CalculiX take a deck by its name alone.
            if value.startswith("/"):
                given.append(Path(value if value.endswith((".inp", *SCRIPTS)) else f"{value}.inp"))
        for path in given:
            reach.file(path)
        for path in self.files:
            reach.file(path, "listed")
        return reach

    def origin(self) -> list[Path]:
        files = [located(word) for word in self.run if word.startswith("/") and os.path.isfile(word)]  # noqa: PTH113
        return [path for path in files if not is_python(path.name) and path.parent not in _PROGRAM_FOLDERS]

    def _given_files(self) -> list[Path]:
        return [*self.templates.values(), *by_name(self.copy_).values(), *self.origin()]

    def entry_point(self) -> Path:
        """Return the user's file from which a run starts, or else one that lies with the study."""
        return next(iter([*self.origin(), *self._given_files(), *self.files]), Path("/"))

    def source_texts(self) -> list[str]:
        words = [f'"{word}"' for word in self.run if not (word.startswith("/") and os.path.isfile(word))]  # noqa: PTH113
        return [" ".join(words), *map(text_of, self._given_files())]

    def may_be_untraced(self) -> bool:
        """An installed solver that is told of no path outside its run's folder has nothing else to read."""
        solver = solver_on_path(self.run)
        return solver is None or bool(text_of(solver) or self.origin() or self.mentioned_paths())

    def unkeyed(self, uses: list[Use]) -> list[Use]:
        named = [Path(word) for word in self.run if word.startswith("/")]
        keyed = {str(located(path)) for path in (*self._given_files(), *named)}
        return [use for use in uses if use.path not in keyed]

    def foreseen(self, guess: bool = False) -> list[Use]:
        return self.unkeyed(self.reach().uses())

    @property
    def traits(self) -> Traits:
        """Runs of a program, which may print only a few digits."""
        return Traits(is_external=True, difference_step=0.01, runs_per_job=1, threads=self.cores)

    def copied_paths(self) -> list[Path]:
        return list(self.copy_)


class CommandModel(UserCodeModel, HasCautions):
    def __init__(self, spec: CommandSpec, variables: Variables) -> None:
        self.spec = spec
        self.sites = spec.sites(variables)
        self.files: dict[str, Template] = {}
        self.watcher = Watcher(spec.entry_point(), spec.unwatched)
        names = variables.input_names
        self._latency = min(file_wait_seconds(), _LATE_OUTPUT)
        self._variables = variables
        read = {os.path.normpath(one.path(Path())) for one in (*spec.outputs.values(), *spec.gradients.values())}
        # A result that a trial by hand left in a folder must not pass for a run's.
        self._copies = {
            name: path for name, path in by_name(spec.copy_).items() if name not in read or path in spec.copy_
        }
        self._to_rewrite = sorted(read & set(self._copies) - set(spec.templates))
        self._before: list[Use] | None = None
        with within("run"):
            self.words = [Template(word, "argument", names, self.sites) for word in spec.run]
        for name, path in spec.templates.items():
            with within("templates", name):
                self.files[name] = Template.of_file(path, names, self.sites)

    def observed(self) -> Observed:
        """Besides what its processes report, each foreseen file as it was before the first run and as it is now."""
        observed = self.watcher.take()
        if observed.uses:
            observed.uses = self.spec.unkeyed(observed.uses)
        before = self._before or []
        observed.uses += before + [use.now() for use in before if use.kind != "library"]
        return observed

    @cached_property
    def _may_read_elsewhere(self) -> bool:
        return self.spec.may_be_untraced()

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        lost = self.spec.reach().unfollowed()
        return [Cause.UNFOLLOWED_IMPORT.caution(script=script.name, module=name) for name, script in lost.items()]

    def ignored(self, names: list[str]) -> list[str]:
        used = {name for template in (*self.words, *self.files.values()) for name in template.used}
        return [name for name in names if name not in used]

    def require_runnable(self) -> None:
        program = self.spec.run[0]
        if not program.startswith("./") and not shutil.which(program):
            spaced = " Give each argument as an entry of its own." if " " in program else ""
            remedy = "make it executable" if Path(program).is_file() else "install it, or give its full path"
            raise InputError(f"the program '{program}' cannot be started; {remedy}.{spaced}", "run")

    def _fill(self, folder: Path, values: dict[str, Quantity]) -> None:
        for name in (*self._copies, *self.files):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, path in self._copies.items():
            if name not in self.files:
                shutil.copy(path, folder / name)
        for name, template in self.files.items():
            (folder / name).write_bytes(template.fill(values).encode(template.encoding))
        for name in self._to_rewrite:
            os.utime(folder / name, (_LONG_AGO, _LONG_AGO))
        if self.spec.run[0].startswith("./"):
            (folder / self.spec.run[0]).chmod(0o755)

    def _execute(self, words: list[str], folder: Path) -> int | None:
        """Run the program, and return its exit code, or None if it reached the timeout."""
        variables = processes.threads(self.spec.cores) | reporting_variables(self.watcher.log.path)
        with (folder / LOG).open("ab") as log:
            try:
                process = processes.start(words, variables, cwd=folder, stdout=log, stderr=log)
            except OSError as error:
                remedy = "check that it is installed, and that a script starts with #! and has Unix line ends"
                raise StudyStopped(f"the program '{words[0]}' cannot be started ({error.strerror}); {remedy}") from None
        try:
            return process.wait(self.spec.timeout)
        except subprocess.TimeoutExpired:
            return None
        finally:
            processes.end(process)

    def _run(self, folder: Path, values: dict[str, Quantity]) -> attempts.Outcome:
        self._fill(folder, values)
        words = [word.fill(values) for word in self.words]
        with self.watcher.run(words if self._may_read_elsewhere else None, folder):
            code = self._execute(words, folder)
        limits = self.spec.limits(timed_out=code is None)
        if code is None:
            return attempts.Outcome(f"the program did not end within the timeout of {self.spec.timeout:g} s", limits)
        if code:
            return attempts.Outcome(f"the program {processes.describe_exit(code)}", limits)
        for name in self._to_rewrite:
            if (folder / name).exists() and (folder / name).stat().st_mtime == _LONG_AGO:
                failure = f"the program did not write {name}, which is still the one under 'copy'"
                return attempts.Outcome(failure, limits)
        return attempts.Outcome(None, limits)

    def _read(self, folder: Path, outcome: attempts.Outcome) -> dict[str, Quantity]:
        if outcome.failure:
            raise RunFailed(outcome.failure + _complaint(folder), limits=outcome.limits)
        results = {}
        for name, reading in self.spec.outputs.items():
            try:
                results[name] = reading.read(folder)
            except RunFailed as unreadable:
                reason = f"{name} cannot be read: {unreadable}{_complaint(folder)}"
                raise RunFailed(reason, limits=outcome.limits) from None
        return results

    def _is_good(self, folder: Path, outcome: attempts.Outcome | None) -> bool:
        try:
            return outcome is not None and bool(self._read(folder, outcome))
        except RunFailed:
            return False

    def _await_files(self, folder: Path) -> None:
        """What another node wrote may show late. After one wait in vain, a missing file is taken to be missing."""
        paths = [reading.path(folder) for reading in self.spec.outputs.values()]
        for _ in attempts_within(self._latency):
            if all(retry_file_access(path.is_file) for path in paths):
                return
            refresh_folder_cache(folder)
        self._latency = 0

    def _attempt(self, folder: Path, values: dict[str, Quantity]) -> tuple[Path, attempts.Outcome]:
        if self._before is None:
            self._before = self.spec.foreseen()
        attempt = attempts.begin(folder)
        try:
            outcome = self._run(attempt, values)
        except (RunFailed, StudyStopped):
            attempts.discard(attempt)
            raise
        if outcome.failure is None:
            self._await_files(attempt)
        return attempt, outcome

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """A derivative that cannot be read leaves its run without a gradient, and with its value."""
        results, slopes = self.solve(sample), {}
        assert sample.folder is not None
        for key, reading in self.spec.gradients.items():
            with contextlib.suppress(RunFailed):
                slopes[key] = np.asarray(reading.read(sample.folder))
        return results, given_gradients({**results, **slopes}, list(results), self._variables, self.sites, sample)

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """A folder with an outcome in it is only read, so another pattern costs no run."""
        folder = sample.folder
        assert folder is not None
        kept = attempts.outcome_in(folder)
        may_do_better = kept and kept.limits and self.spec.may_succeed_after(kept.limits)
        if kept and (not may_do_better or self._is_good(folder, kept)):
            return self._read(folder, kept)
        values = {"cores": self.spec.cores} | values_at_sites(self.sites, sample)
        for retries_left in range(self.spec.retries, -1, -1):
            attempt, outcome = self._attempt(folder, values)
            if not retries_left or self._is_good(attempt, outcome):
                break
            attempts.discard(attempt)
        sample.confirm()
        while not attempts.finish(attempt, outcome, folder):
            if self._is_good(folder, attempts.outcome_in(folder)):
                attempts.discard(attempt)
                return self._read(folder, attempts.Outcome(None))
            attempts.discard(folder)
        return self._read(folder, outcome)
