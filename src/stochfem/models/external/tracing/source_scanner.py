"""Predicts what a program will read from the text of its scripts and decks: imports, includes and solvers."""

import ast
import glob
import re
import shutil
import subprocess
import sys
from collections.abc import Container, Iterator
from functools import cache
from pathlib import Path

from stochfem.core.network_files import retry_file_access
from stochfem.models.external.tracing.imports import imported_modules, module_files, syntax_tree
from stochfem.models.external.tracing.libraries import Library, is_standard
from stochfem.models.external.tracing.paths import located
from stochfem.models.external.tracing.programs import (
    SCRIPTS,
    included_files,
    is_python,
    is_shell,
    solver_on_path,
    split_command,
)
from stochfem.models.external.tracing.search_path import added_folders
from stochfem.models.external.tracing.uses import FileUse, Kind
from stochfem.readers.text import decode

_PLACEHOLDER = re.compile(r"\{\{.*?\}\}")
_SCRIPT_NAME = re.compile(rf"[\w./+-]+(?:{'|'.join(map(re.escape, SCRIPTS))})\b")


@cache
def _search_path_of(python: str) -> list[Path]:
    """Return the folders from which this Python interpreter imports modules, or none if it cannot be run."""
    try:
        line = [python, "-c", "import sys; print(chr(10).join(sys.path[1:]))"]
        finished = subprocess.run(
            line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [Path(folder).resolve() for folder in finished.stdout.splitlines()]


def _source_text(path: Path) -> str:
    """Return the text of a file, or an empty text for a compiled program or another binary file."""

    def read() -> str:
        """Read the file once."""
        with path.open("rb") as file:
            start = file.read(400)
            is_binary = "\0" in decode(start) or start.startswith(b"\x7fELF")
            return "" if is_binary else decode(start + file.read())

    return retry_file_access(read)


def _imports_by_string(tree: ast.Module) -> Iterator[tuple[None, list[str]]]:
    """Yield the imports that are made by a call, such as import_module("soil.clay"), as `imported_modules` does."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(function, [ast.Constant(str(name)), *_]) if "import" in ast.unparse(function):
                if all(part.isidentifier() for part in name.split(".")):
                    yield None, name.split(".")


class SourceScanner:
    """Collects the files, programs and libraries that commands, scripts and decks refer to, without running them.

    `in_run_folder` are the names that will lie in the run's folder, and are not looked for elsewhere. `python` runs the
    scripts that do not name an interpreter of their own.
    """

    def __init__(self, in_run_folder: Container[str] = (), python: str | None = None) -> None:
        self._in_run_folder = in_run_folder
        self._python = python
        self._files: dict[Path, Kind] = {}
        self._libraries: set[Library] = set()
        # The modules that were not found, of scripts that search in a folder which their source does not tell.
        self._missing_modules: dict[str, Path] = {}

    def uses(self) -> list[FileUse]:
        """Return the present state of every file, program and library that has been collected."""
        libraries = sorted(self._libraries, key=lambda library: library.name)
        return [
            *(FileUse.of_file(kind, path) for path, kind in self._files.items()),
            *map(FileUse.of_library, libraries),
        ]

    def unfollowed_imports(self) -> dict[str, Path]:
        """Return the imported modules that were not found, each with the script that imports it.

        These are only those of scripts that add an unknown folder to their search path. A module is left out if a
        collected file or folder has its name.
        """
        known_names = {part.split(".")[0] for path in self._files for part in path.parts}
        return {name: script for name, script in self._missing_modules.items() if name not in known_names}

    def scan_command(self, words: list[str], beside: Path) -> None:
        """Collect what a command line starts. The scripts that a shell is told to run may lie in `beside`."""
        self._python = next((shutil.which(word) for word in words if is_python(word)), self._python)
        program = solver_on_path(words)
        if program:
            self._files.setdefault(program, "program")
        if len(words) > 2 and is_shell(words[0]) and words[1] == "-c":
            self._scan_shell_script(words[2], beside)
        if "-m" in words[1:-1] and any(map(is_python, words)):
            module = words[words.index("-m") + 1]
            self._scan_modules([(None, [*module.split("."), "__main__"])], self._search_path(""), None)

    def scan_file(self, file: Path, kind: Kind = "code") -> None:
        """Collect a file, and what it refers to as a Python script, a shell script or a solver's deck."""
        path = located(file)
        if path in self._files or not path.is_file():
            return
        self._files[path] = kind
        text = _source_text(path)
        interpreter = split_command(text.partition("\n")[0][2:]) if text.startswith("#!") else []
        if ".py" in path.suffixes or any(map(is_python, interpreter)):
            self._scan_python_script(path.resolve(), text, next(filter(is_python, interpreter), ""))
        elif path.suffix == ".sh" or any(map(is_shell, interpreter)):
            self._scan_shell_script(text, path.parent)
        else:
            self._scan_deck(text, path.parent)

    def _scan_name(self, name: str, beside: Path, kind: Kind = "code") -> None:
        """Scan the file of this name in the folder `beside`. A placeholder in the name matches any text."""
        if name in self._in_run_folder or len(name) > 1000 or "\0" in name:
            return
        pattern = "*".join(map(glob.escape, _PLACEHOLDER.split(str(beside / Path(name)))))
        if _PLACEHOLDER.sub("", Path(name).name):
            for path in sorted(glob.glob(pattern)):  # noqa: PTH207
                self.scan_file(Path(path), kind)

    def _scan_deck(self, text: str, beside: Path) -> None:
        """Scan the files that a solver's deck includes."""
        for name in included_files(text):
            self._scan_name(name, beside)

    def _scan_shell_script(self, text: str, beside: Path) -> None:
        """Collect the programs and scripts that the text of a shell script starts."""
        lines = [line for line in text.replace("\\\n", " ").split("\n") if not line.lstrip().startswith("#")]
        for command in re.split(r"[;|&`\n]|\$\(", "\n".join(lines)):
            words = split_command(command)
            self.scan_command(words, beside)
            if words and words[0].startswith("/") and not is_python(words[0]) and shutil.which(words[0]):
                self._files.setdefault(located(words[0]), "program")
        # A script that this one writes is none of its inputs.
        written = {Path(name).name for name in re.findall(r">\s*(\S+)", text.replace('"', ""))}
        for name in _SCRIPT_NAME.findall("\n".join(lines).replace('"', "")):
            if Path(name).name not in written:
                self._scan_name(name, beside)
                # What stands before the first slash is often a variable that holds the script's folder.
                self._scan_name(name.partition("/")[2], beside)

    def _search_path(self, python: str) -> list[Path]:
        """Return the import folders of the command's Python, or else of the interpreter named `python`."""
        interpreter = self._python or shutil.which(python or "python3")
        return _search_path_of(interpreter) if interpreter else []

    def _scan_python_script(self, script: Path, text: str, python: str) -> None:
        """Collect the modules and libraries that a Python script imports."""
        tree = syntax_tree(text)
        if not tree.body:
            # A template may become valid Python only once its placeholders are filled.
            tree = syntax_tree(_PLACEHOLDER.sub("0", text))
        self._scan_imports(tree, script, [script.parent, *self._search_path(python)])

    def _scan_imports(self, tree: ast.Module, path: Path, roots: list[Path]) -> None:
        """Collect the imports of one module. The folders that it adds to `sys.path` are added to `roots`."""
        added = added_folders(tree, path)
        roots[:0] = [folder for folder in added if folder and folder not in roots]
        self._scan_modules(
            [*imported_modules(tree, path), *_imports_by_string(tree)], roots, path if None in added else None
        )

    def _scan_modules(
        self, names: list[tuple[Path | None, list[str]]], roots: list[Path], script_with_unknown_path: Path | None
    ) -> None:
        """Find these imports in the folders `roots`, and collect each as a library or as the user's code."""
        for base, parts in names:
            files = self._find_module(parts, [base] if base else roots)
            if not files and script_with_unknown_path and not base and parts[0] not in sys.stdlib_module_names:
                self._missing_modules[parts[0]] = script_with_unknown_path
            for path in map(located, files):
                library = Library.containing(path, roots)
                if library:
                    self._libraries.add(library)
                elif path not in self._files and not is_standard(path) and "lib/python3" not in path.as_posix():
                    self._files[path] = "code"
                    self._scan_imports(syntax_tree(_source_text(path)), path, roots)

    def _find_module(self, parts: list[str], roots: list[Path]) -> list[Path]:
        """Return the source and compiled files of a dotted name, from the first of `roots` that has any."""
        for root in roots:
            sources = [path for path in module_files(root, parts) if path != root / "__init__.py"]
            places = [root.joinpath(*parts[: count + 1]) for count in range(len(parts))]
            compiled = [path for place in places for path in place.parent.glob(f"{glob.escape(place.name)}.*so")]
            if sources or compiled:
                return sources + compiled
        return []
