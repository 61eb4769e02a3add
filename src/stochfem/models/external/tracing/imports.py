"""The user's modules that a Python file imports, found without running it."""

import ast
import warnings
from collections.abc import Iterator
from pathlib import Path


def syntax_tree(source: str | bytes) -> ast.Module:
    """Return the syntax tree of Python source, or an empty tree if the text is not valid Python."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):
        return ast.Module([], [])


def imported_modules(tree: ast.Module, path: Path) -> Iterator[tuple[Path | None, list[str]]]:
    """Yield each import of the file `path` as a starting folder and the parts of its dotted name.

    The folder is None unless the import is relative.
    """
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((None, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[min(node.level, len(path.parents)) - 1] if node.level else None
            yield from ((base, [*filter(None, (node.module or "").split(".")), alias.name]) for alias in node.names)


def module_files(base: Path, parts: list[str]) -> Iterator[Path]:
    """Yield the existing files that importing the dotted name `parts` from the folder `base` may run."""
    for count in range(len(parts) + 1):
        place = base.joinpath(*parts[:count])
        candidates = [place / "__init__.py", place.with_name(f"{place.name}.py")] if count else [place / "__init__.py"]
        yield from (path for path in candidates if path.is_file())


def local_modules(file: Path) -> list[Path]:
    """Return the file, and every module beside or below it that it imports, directly or not.

    They are part of the key of the runs, so what this finds must never change.
    """
    modules = [file]
    for path in modules:
        for base, parts in imported_modules(syntax_tree(path.read_bytes()), path):
            for module in module_files(base or file.parent, parts):
                if module not in modules and module != file.parent / "__init__.py":
                    modules.append(module)
    return modules
