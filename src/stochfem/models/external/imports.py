"""The user's modules that a Python file imports, found without running it."""

import ast
import warnings
from collections.abc import Iterator
from pathlib import Path


def syntax_tree(source: str | bytes) -> ast.Module:
    """An empty one for what is not Python."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):
        return ast.Module([], [])


def _imported(path: Path, root: Path) -> Iterator[tuple[Path, list[str]]]:
    """The folder from which each import starts, and the parts of its name."""
    tree = syntax_tree(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((root, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[min(node.level, len(path.parents)) - 1] if node.level else root
            yield from ((base, [*filter(None, (node.module or "").split(".")), alias.name]) for alias in node.names)


def local_modules(file: Path) -> list[Path]:
    """The file, and every module beside or below it that it imports, directly or not."""
    found = [file]
    for path in found:
        for base, parts in _imported(path, file.parent):
            for count in range(len(parts) + 1):
                place = base.joinpath(*parts[:count])
                candidates = (
                    [place / "__init__.py", place.with_name(f"{place.name}.py")] if count else [place / "__init__.py"]
                )
                found += [c for c in candidates if c.is_file() and c not in found and c != file.parent / "__init__.py"]
    return found
