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
from stochfem.core.arrays import Array, Quantity
from stochfem.core.cautions import Cause, Caution
from stochfem.core.digests import file_digest
from stochfem.core.errors import InputError, RunFailed, StudyStopped, suggest, within
from stochfem.core.network_files import attempts_within, file_wait_seconds, refresh_folder_cache, retry_file_access
from stochfem.core.schema_blocks import File, Name, Text, one_or_more
from stochfem.models.base import LOG, Traits, Variables
from stochfem.models.external import attempts
from stochfem.models.external.copies import Copied, copied_files_by_name
from stochfem.models.external.readings import Reading, inside_run_folder
from stochfem.models.external.spec import RunsUserCode, UserCodeModel, gradients_from_results, values_at_sites
from stochfem.models.external.templates import Template
from stochfem.models.external.tracing.listener import reporting_variables
from stochfem.models.external.tracing.paths import located
from stochfem.models.external.tracing.programs import SCRIPTS, is_python, solver_on_path
from stochfem.models.external.tracing.references import text_of
from stochfem.models.external.tracing.source_scanner import SourceScanner
from stochfem.models.external.tracing.uses import FileUse
from stochfem.models.external.tracing.watcher import Observed, Watcher
from stochfem.models.own_mesh import NodesOrCells
from stochfem.models.protocols import HasCautions, MayLackGradients
from stochfem.models.sample import Sample, Solved, derivative_key

# The seconds to wait for an output that another node wrote. The run's folder is new, so little of it can be cached.
_MOST_WAIT_FOR_OUTPUT = 5.0
# The date of a copied file that the program must write again, in seconds since 1970.
_LONG_AGO = 1_000_000_000
# An argument with one of these endings is a script, which the program will look for in the run's folder.
_INTERPRETED = (".py", ".sh", ".m", ".jl", ".tcl", ".R", ".pl")
_PROGRAM_FOLDERS = tuple(map(Path, ("/bin", "/usr/bin", "/usr/local/bin")))


def _is_full_path_of_file(word: str) -> bool:
    """Return whether a word of a command line is the full path of an existing file."""
    return word.startswith("/") and os.path.isfile(word)  # noqa: PTH113


def _error_in_log(folder: Path) -> str:
    """Return a remark that quotes the first error near the end of a run's log, or nothing if there is none.

    The line after the error is quoted too, since solvers often go on there.
    """
    try:
        with (folder / LOG).open("rb") as log:
            log.seek(max(0, log.seek(0, os.SEEK_END) - 4000))
            error = re.search(r"^\W*(fatal )?error\b.*(\n.*)?", log.read().decode(errors="replace"), re.I | re.M)
    except OSError:
        return ""
    return f" (its log says: {' '.join(error[0].split())[:160]})" if error else ""


class CommandSpec(RunsUserCode, MayLackGradients):
    noun: ClassVar[str] = "a command model"
    reading_keys: ClassVar[tuple[str, ...]] = ("outputs", "gradients", "maps")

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
    def _locate_program(cls, words: list[str], info: ValidationInfo) -> list[str]:
        """Return the command with the program's full path, if the program is a file beside the study.

        Raise an InputError if an argument names a script that will not be in the run's folder.
        """
        folder = Path((info.context or {}).get("folder", "/nowhere"))
        in_run_folder = {*info.data.get("templates", {}), *copied_files_by_name(info.data.get("copy_", []))}
        if len({path.name for path in info.data.get("copy_", [])}) < len(info.data.get("copy_", [])):
            raise InputError("two entries under 'copy' have the same name; copy their folders, or rename one")
        program = words[0]
        if os.path.normpath(program) in in_run_folder:
            return [f"./{os.path.normpath(program)}", *words[1:]]
        if ("/" in program or not shutil.which(program)) and os.path.isfile(folder / program):  # noqa: PTH113
            program = str((folder / program).absolute())
        for word in words[1:]:
            script = Path(word).suffix in _INTERPRETED and not Path(word).is_absolute()
            if script and os.path.normpath(word) not in in_run_folder and os.path.isfile(folder / word):  # noqa: PTH113
                raise InputError(f"the program starts in its own folder, where '{word}' is not; list it under 'copy'")
        return [program, *words[1:]]

    def check_names(self, variables: Variables) -> None:
        """Raise an InputError if `points` is wrong, or if `gradients` has an unknown key or an incomplete gradient."""
        super().check_names(variables)
        for name in variables.field_axes:
            if name not in self.points:
                where = "cells" if self.mesh else "[[0], [1]]"
                raise InputError(f"the field {name} reaches the model at points; add 'points: {{{name}: {where}}}'")
        names = [name for name in (*variables.input_names, *variables.field_axes) if name not in variables.constants]
        keys = {output: [derivative_key(output, name) for name in names] for output in self.outputs}
        known = [key for output_keys in keys.values() for key in output_keys]
        for key in self.gradients:
            if key not in known:
                raise InputError(
                    f"'{key}' is no derivative of an output by a random input; {suggest(key, known)}", "gradients", key
                )
        for output_keys in keys.values():
            lacking = [key for key in output_keys if key not in self.gradients]
            if 0 < len(lacking) < len(output_keys):
                raise InputError(f"a gradient needs every random input; add {', '.join(lacking)}", "gradients")
        for section, readings in (("outputs", self.outputs), ("gradients", self.gradients)):
            for name, reading in readings.items():
                if reading.has_numbers and not self.place_on_mesh(name):
                    remedy = "list this output under 'maps', or read only its value"
                    raise InputError(f"only a map is read with the number of each point; {remedy}", section, name)

    def place_on_mesh(self, name: str) -> NodesOrCells | None:
        """Return whether an output, or a derivative by a field, lies on the mesh's nodes or cells, or else None."""
        places = dict(self.maps)
        for field, points in self.points.items():
            if points.mesh:
                places |= {derivative_key(output, field): points.mesh for output in self.outputs}
        return places.get(name)

    def why_no_gradients(self, variables: Variables) -> str | None:
        """Return the reason why the model gives no gradients, with a remedy, or None if it gives some."""
        if self.gradients:
            return None
        return "the model reads no derivatives; give it 'gradients: {dy/dE: {pattern: ...}}'"

    def identity(self) -> dict[str, Any]:
        """Return the settings that decide the results.

        A word that is the full path of a file counts by its content. A program found on the PATH counts by its name.
        """
        words = []
        for word in self.run:
            words.append(file_digest(Path(word)) if _is_full_path_of_file(word) else word)
        # The store keeps `files` beside the runs, so that listing one that has not changed solves nothing.
        identity = {key: value for key, value in super().identity().items() if key != "files"}
        return identity | {"run": words, "copied": [path.name for path in self.copy_]}

    def scan_sources(self) -> SourceScanner:
        """Return a scanner that has collected what the command, its templates, copies and `files` refer to."""
        copies = copied_files_by_name(self.copy_)
        files = [*self.templates.values(), *copies.values()]
        scanner = SourceScanner({*self.templates, *copies})
        scanner.scan_command(self.run, files[0].parent if files else Path("/"))
        for word in self.run:
            value = word.rpartition("=")[2]
            if word.startswith("/") and not is_python(word):
                files.append(Path(word))
            # Abaqus and CalculiX take a deck by its name alone.
            if value.startswith("/"):
                files.append(Path(value if value.endswith((".inp", *SCRIPTS)) else f"{value}.inp"))
        for path in files:
            scanner.scan_file(path)
        for path in self.files:
            scanner.scan_file(path, "listed")
        return scanner

    def entry_files(self) -> list[Path]:
        """Return the user's files that the command names by their full path, without Python and system programs."""
        files = [located(word) for word in self.run if _is_full_path_of_file(word)]
        return [path for path in files if not is_python(path.name) and path.parent not in _PROGRAM_FOLDERS]

    def _input_files(self) -> list[Path]:
        """Return the templates, the copied files, and the user's files that the command names."""
        return [*self.templates.values(), *copied_files_by_name(self.copy_).values(), *self.entry_files()]

    def entry_point(self) -> Path:
        """Return the user's file from which a run starts, or else one that lies with the study."""
        return next(iter([*self.entry_files(), *self._input_files(), *self.files]), Path("/"))

    def source_texts(self) -> list[str]:
        """Return the command's other words as one text, and then the text of each template, copy and script."""
        words = [f'"{word}"' for word in self.run if not _is_full_path_of_file(word)]
        return [" ".join(words), *map(text_of, self._input_files())]

    def may_be_untraced(self) -> bool:
        """Return whether the program may read files outside its run's folder.

        An installed, compiled solver that is told of no path elsewhere has nothing else to read.
        """
        solver = solver_on_path(self.run)
        return solver is None or bool(text_of(solver) or self.entry_files() or self.mentioned_paths())

    def without_keyed_files(self, uses: list[FileUse]) -> list[FileUse]:
        """Return the list of used files without the templates, the copied files and those that the command names.

        The key under which the runs are stored covers those files already.
        """
        named = [Path(word) for word in self.run if word.startswith("/")]
        keyed = {str(located(path)) for path in (*self._input_files(), *named)}
        return [use for use in uses if use.path not in keyed]

    def predicted_uses(self, guess: bool = False) -> list[FileUse]:
        """Return the files and software that the command's scripts and decks refer to."""
        return self.without_keyed_files(self.scan_sources().uses())

    @property
    def traits(self) -> Traits:
        """The traits of the model. Its step for finite differences is large, since a program may print few digits."""
        return Traits(is_external=True, difference_step=0.01, runs_per_job=1, threads=self.cores)

    def copied_paths(self) -> list[Path]:
        return list(self.copy_)


class CommandModel(UserCodeModel, HasCautions):
    """Solves each run by filling a folder, starting the user's program there, and reading its outputs."""

    def __init__(self, spec: CommandSpec, variables: Variables) -> None:
        self.spec = spec
        self.sites = spec.sites(variables)
        self.files: dict[str, Template] = {}
        self.watcher = Watcher(spec.entry_point(), spec.unwatched)
        names = variables.input_names
        self._latency = min(file_wait_seconds(), _MOST_WAIT_FOR_OUTPUT)
        self._variables = variables
        readings = [*spec.outputs.values(), *spec.gradients.values()]
        result_files = {os.path.normpath(reading.path(Path())) for reading in readings}
        # A result that a trial by hand left in a folder must not pass for a run's.
        self._copies = {
            name: path
            for name, path in copied_files_by_name(spec.copy_).items()
            if name not in result_files or path in spec.copy_
        }
        self._copied_results = sorted(result_files & set(self._copies) - set(spec.templates))
        self._uses_before_runs: list[FileUse] | None = None
        numbers = self._point_numbers()
        with within("run"):
            self.words = [Template(word, "argument", names, self.sites, numbers) for word in spec.run]
        for name, path in spec.templates.items():
            with within("templates", name):
                self.files[name] = Template.of_file(path, names, self.sites, numbers)

    def _point_numbers(self) -> dict[str, Array]:
        """Return the numbers of the points of those fields whose points do not simply count from 1."""
        return {}

    def _read(self, name: str, reading: Reading, folder: Path) -> Any:
        """Return the output or the derivative of this name from a run's folder, or raise RunFailed."""
        return reading.read(folder)

    def observed(self) -> Observed:
        """Return what the runs have used and changed since the last call.

        Each predicted file is listed both as it was before the first run and as it is now, so that an edit shows.
        """
        observed = self.watcher.take()
        if observed.uses:
            observed.uses = self.spec.without_keyed_files(observed.uses)
        before = self._uses_before_runs or []
        observed.uses += before + [use.now() for use in before if use.kind != "library"]
        return observed

    @cached_property
    def _may_read_elsewhere(self) -> bool:
        """Whether the program may read files outside its run's folder."""
        return self.spec.may_be_untraced()

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions on imports that cannot be followed, and on inputs that hide the names of a loop."""
        missing = self.spec.scan_sources().unfollowed_imports()
        cautions = [
            Cause.UNFOLLOWED_IMPORT.caution(script=script.name, module=name) for name, script in missing.items()
        ]
        hidden_names = {name for template in (*self.words, *self.files.values()) for name in template.hidden_names}
        for name in sorted(hidden_names):
            meaning = "the number of the point" if name == "point" else f"the coordinate {name}"
            cautions.append(Cause.HIDDEN_NAME.caution(name=name, where="a template's loop", meaning=meaning))
        return cautions

    def unused_inputs(self, names: list[str]) -> list[str]:
        """Return those of these inputs and fields that stand in no placeholder."""
        used = {name for template in (*self.words, *self.files.values()) for name in template.used}
        return [name for name in names if name not in used]

    def require_runnable(self) -> None:
        """Raise an InputError if the program cannot be found or is not executable."""
        program = self.spec.run[0]
        if not program.startswith("./") and not shutil.which(program):
            spaced = " Give each argument as an entry of its own." if " " in program else ""
            remedy = "make it executable" if Path(program).is_file() else "install it, or give its full path"
            raise InputError(f"the program '{program}' cannot be started; {remedy}.{spaced}", "run")

    def _fill_folder(self, folder: Path, values: dict[str, Quantity]) -> None:
        """Put the copied files and the templates, filled with these values, into a run's folder."""
        for name in (*self._copies, *self.files):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, path in self._copies.items():
            if name not in self.files:
                shutil.copy(path, folder / name)
        for name, template in self.files.items():
            (folder / name).write_bytes(template.fill(values).encode(template.encoding))
        for name in self._copied_results:
            os.utime(folder / name, (_LONG_AGO, _LONG_AGO))
        if self.spec.run[0].startswith("./"):
            (folder / self.spec.run[0]).chmod(0o755)

    def _execute(self, words: list[str], folder: Path) -> int | None:
        """Run the program, and return its exit code, or None if it reached the timeout."""
        variables = processes.thread_count_variables(self.spec.cores) | reporting_variables(self.watcher.log.path)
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

    def _fill_and_execute(self, folder: Path, values: dict[str, Quantity]) -> attempts.Outcome:
        """Fill a folder, run the program there, and return how it ended."""
        self._fill_folder(folder, values)
        words = [word.fill(values) for word in self.words]
        with self.watcher.run(words if self._may_read_elsewhere else None, folder):
            code = self._execute(words, folder)
        limits = self.spec.limits(timed_out=code is None)
        if code is None:
            return attempts.Outcome(f"the program did not end within the timeout of {self.spec.timeout:g} s", limits)
        if code:
            return attempts.Outcome(f"the program {processes.describe_exit(code)}", limits)
        for name in self._copied_results:
            if (folder / name).exists() and (folder / name).stat().st_mtime == _LONG_AGO:
                failure = f"the program did not write {name}, which is still the one under 'copy'"
                return attempts.Outcome(failure, limits)
        return attempts.Outcome(None, limits)

    def _read_outputs(self, folder: Path, outcome: attempts.Outcome) -> dict[str, Quantity]:
        """Return the outputs from a run's folder, or raise RunFailed if the run failed or one cannot be read."""
        if outcome.failure:
            raise RunFailed(outcome.failure + _error_in_log(folder), limits=outcome.limits)
        results = {}
        for name, reading in self.spec.outputs.items():
            try:
                results[name] = self._read(name, reading, folder)
            except RunFailed as unreadable:
                reason = f"{name} cannot be read: {unreadable}{_error_in_log(folder)}"
                raise RunFailed(reason, limits=outcome.limits) from None
        return results

    def _has_all_outputs(self, folder: Path, outcome: attempts.Outcome | None) -> bool:
        """Return whether the run in a folder has ended well and every output can be read from it."""
        try:
            return outcome is not None and bool(self._read_outputs(folder, outcome))
        except RunFailed:
            return False

    def _await_files(self, folder: Path) -> None:
        """Wait until the output files are visible, since what another node wrote may show late.

        After one wait in vain, later runs take a missing file to be missing at once.
        """
        paths = [reading.path(folder) for reading in self.spec.outputs.values()]
        for _ in attempts_within(self._latency):
            if all(retry_file_access(path.is_file) for path in paths):
                return
            refresh_folder_cache(folder)
        self._latency = 0

    def _attempt(self, folder: Path, values: dict[str, Quantity]) -> tuple[Path, attempts.Outcome]:
        """Run the program once in a new folder beside `folder`, and return that new folder and the outcome."""
        if self._uses_before_runs is None:
            self._uses_before_runs = self.spec.predicted_uses()
        attempt = attempts.begin(folder)
        try:
            outcome = self._fill_and_execute(attempt, values)
        except (RunFailed, StudyStopped):
            attempts.discard(attempt)
            raise
        if outcome.failure is None:
            self._await_files(attempt)
        return attempt, outcome

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """Return the outputs at a sample, and the gradients of those whose derivatives can all be read."""
        results = self.solve(sample)
        derivatives = {}
        assert sample.folder is not None
        for key, reading in self.spec.gradients.items():
            with contextlib.suppress(RunFailed):
                derivatives[key] = np.asarray(self._read(key, reading, sample.folder))
        everything = {**results, **derivatives}
        return results, gradients_from_results(everything, list(results), self._variables, self.sites, sample)

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the outputs at a sample, running the program unless the sample's folder holds a finished run.

        So another pattern for an output costs no run. A failed run is made again if it now has more time or retries.
        """
        folder = sample.folder
        assert folder is not None
        stored = attempts.outcome_in(folder)
        may_do_better = stored and stored.limits and self.spec.may_succeed_after(stored.limits)
        if stored and (not may_do_better or self._has_all_outputs(folder, stored)):
            return self._read_outputs(folder, stored)
        values = {"cores": self.spec.cores} | values_at_sites(self.sites, sample)
        for retries_left in range(self.spec.retries, -1, -1):
            attempt, outcome = self._attempt(folder, values)
            if not retries_left or self._has_all_outputs(attempt, outcome):
                break
            attempts.discard(attempt)
        sample.confirm()
        while not attempts.finish(attempt, outcome, folder):
            if self._has_all_outputs(folder, attempts.outcome_in(folder)):
                attempts.discard(attempt)
                return self._read_outputs(folder, attempts.Outcome(None))
            attempts.discard(folder)
        return self._read_outputs(folder, outcome)
