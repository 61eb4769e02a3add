"""What a program will read, as far as its scripts and decks show: imports, includes and the solvers that it calls."""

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
from stochfem.models.external.tracing.imports import imported, module_files, syntax_tree
from stochfem.models.external.tracing.libraries import Library, is_standard
from stochfem.models.external.tracing.paths import located
from stochfem.models.external.tracing.programs import SCRIPTS, included, is_python, is_shell, solver_on_path, split
from stochfem.models.external.tracing.search_path import added_folders
from stochfem.models.external.tracing.uses import Kind, Use
from stochfem.readers.text import decode

_PLACEHOLDER = re.compile(r"\{\{.*?\}\}")
_SCRIPT_NAME = re.compile(rf"[\w./+-]+(?:{'|'.join(map(re.escape, SCRIPTS))})\b")


@cache
def _search_path_of(python: str) -> list[Path]:
    try:
        line = [python, "-c", "import sys; print(chr(10).join(sys.path[1:]))"]
        said = subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [Path(folder).resolve() for folder in said.stdout.splitlines()]


def _text(path: Path) -> str:
    """Empty for a compiled program and other binary files."""

    def read() -> str:
        with path.open("rb") as file:
            start = file.read(400)
            return "" if "\0" in decode(start) or start.startswith(b"\x7fELF") else decode(start + file.read())

    return retry_file_access(read)


def _named_by_text(tree: ast.Module) -> Iterator[tuple[None, list[str]]]:
    for node in ast.walk(tree):
        match node:
            case ast.Call(function, [ast.Constant(str(name)), *_]) if "import" in ast.unparse(function):
                if all(part.isidentifier() for part in name.split(".")):
                    yield None, name.split(".")


class Reach:
    """`present` are the names in the run's folder. `python` runs the scripts that do not name their own."""

    def __init__(self, present: Container[str] = (), python: str | None = None) -> None:
        self._present, self._python = present, python
        self._files: dict[Path, Kind] = {}
        self._libraries: set[Library] = set()
        # The modules that were not found, of scripts that search in a folder which their source does not tell.
        self._lost: dict[str, Path] = {}

    def uses(self) -> list[Use]:
        libraries = sorted(self._libraries, key=lambda library: library.name)
        return [*(Use.of_file(kind, path) for path, kind in self._files.items()), *map(Use.of_library, libraries)]

    def unfollowed(self) -> dict[str, Path]:
        """Each module with its script, unless a file of its name was given."""
        given = {part.split(".")[0] for path in self._files for part in path.parts}
        return {name: script for name, script in self._lost.items() if name not in given}

    def line(self, words: list[str], beside: Path) -> None:
        """A command line. The scripts that a shell is told to run may lie `beside` the one that tells it."""
        self._python = next((shutil.which(word) for word in words if is_python(word)), self._python)
        if program := solver_on_path(words):
            self._files.setdefault(program, "program")
        if len(words) > 2 and is_shell(words[0]) and words[1] == "-c":
            self._shell(words[2], beside)
        if "-m" in words[1:-1] and any(map(is_python, words)):
            self._modules([(None, [*words[words.index("-m") + 1].split("."), "__main__"])], self._search_path(""), None)

    def file(self, given: Path, kind: Kind = "code") -> None:
        path = located(given)
        if path in self._files or not path.is_file():
            return
        self._files[path], text = kind, _text(path)
        interpreter = split(text.partition("\n")[0][2:]) if text.startswith("#!") else []
        if ".py" in path.suffixes or any(map(is_python, interpreter)):
            self._script(path.resolve(), text, next(filter(is_python, interpreter), ""))
        elif path.suffix == ".sh" or any(map(is_shell, interpreter)):
            self._shell(text, path.parent)
        else:
            self._deck(text, path.parent)

    def _named(self, name: str, beside: Path, kind: Kind = "code") -> None:
        """A name with a placeholder stands for every file that it can become."""
        if name in self._present or len(name) > 1000 or "\0" in name:
            return
        pattern = "*".join(map(glob.escape, _PLACEHOLDER.split(str(beside / Path(name)))))
        if _PLACEHOLDER.sub("", Path(name).name):
            for path in sorted(glob.glob(pattern)):  # noqa: PTH207
                self.file(Path(path), kind)

    def _deck(self, text: str, beside: Path) -> None:
        for name in included(text):
            self._named(name, beside)

    def _shell(self, text: str, beside: Path) -> None:
        lines = [line for line in text.replace("\\\n", " ").split("\n") if not line.lstrip().startswith("#")]
        for command in re.split(r"[;|&`\n]|\$\(", "\n".join(lines)):
            words = split(command)
            self.line(words, beside)
            if words and words[0].startswith("/") and not is_python(words[0]) and shutil.which(words[0]):
                self._files.setdefault(located(words[0]), "program")
        # A script that this one writes is none of its inputs.
        made = {Path(name).name for name in re.findall(r">\s*(\S+)", text.replace('"', ""))}
        for name in _SCRIPT_NAME.findall("\n".join(lines).replace('"', "")):
            if Path(name).name not in made:
                self._named(name, beside)
                # What stands before the first slash is often a variable that holds the script's folder.
                self._named(name.partition("/")[2], beside)

    def _search_path(self, python: str) -> list[Path]:
        found = self._python or shutil.which(python or "python3")
        return _search_path_of(found) if found else []

    def _script(self, script: Path, text: str, python: str) -> None:
        tree = syntax_tree(text)
        self._imports(
            tree if tree.body else syntax_tree(_PLACEHOLDER.sub("0", text)),
            script,
            [script.parent, *self._search_path(python)],
        )

    def _imports(self, tree: ast.Module, path: Path, roots: list[Path]) -> None:
        """What a module adds to `roots` holds for those that are imported after it."""
        added = added_folders(tree, path)
        roots[:0] = [folder for folder in added if folder and folder not in roots]
        self._modules([*imported(tree, path), *_named_by_text(tree)], roots, path if None in added else None)

    def _modules(self, names: list[tuple[Path | None, list[str]]], roots: list[Path], unsure: Path | None) -> None:
        for base, parts in names:
            found = self._found(parts, [base] if base else roots)
            if not found and unsure and not base and parts[0] not in sys.stdlib_module_names:
                self._lost[parts[0]] = unsure
            for path in map(located, found):
                if library := Library.holding(path, roots):
                    self._libraries.add(library)
                elif path not in self._files and not is_standard(path) and "lib/python3" not in path.as_posix():
                    self._files[path] = "code"
                    self._imports(syntax_tree(_text(path)), path, roots)

    def _found(self, parts: list[str], roots: list[Path]) -> list[Path]:
        for root in roots:
            sources = [path for path in module_files(root, parts) if path != root / "__init__.py"]
            places = [root.joinpath(*parts[: count + 1]) for count in range(len(parts))]
            compiled = [path for place in places for path in place.parent.glob(f"{glob.escape(place.name)}.*so")]
            if sources or compiled:
                return sources + compiled
        return []
