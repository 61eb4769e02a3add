"""The folders that a script adds to `sys.path`, worked out from its source without running it."""

import ast
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("Path", "PurePath", "join", "joinpath"), Path),
    **dict.fromkeys(("str", "fspath", "as_posix", "absolute", "abspath", "normpath"), os.fspath),
    **dict.fromkeys(("resolve", "realpath"), lambda path: Path(path).resolve() if Path(path).is_absolute() else path),
    "dirname": os.path.dirname,
    "expanduser": os.path.expanduser,
    "home": Path.home,
    "with_name": lambda path, name: Path(path).with_name(name),
}
_PATH_MODULES = ("os", "os.path", "path", "osp", "pathlib", "Path", "pathlib.Path")
_ADDING_CALLS = ("path.insert", "path.append", "path.extend", "addsitedir")


class _PathEvaluator:
    """Evaluates the few kinds of expression with which scripts name a folder, and raises LookupError at any other."""

    def __init__(self, tree: ast.Module, script: Path) -> None:
        self._script = script
        self._names = {
            target.id: node.value
            for node in ast.walk(tree)
            if isinstance(node, ast.Assign)
            for target in node.targets
            if isinstance(target, ast.Name)
        }

    def __call__(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=value):
                return value
            case ast.Name(id="__file__"):
                return str(self._script)
            case ast.Name(id=name):
                return self(self._names[name])
            case ast.BinOp(left, ast.Div(), right):
                return Path(self(left), self(right))
            case ast.BinOp(left, ast.Add(), right):
                return f"{self(left)}{self(right)}"
            case ast.JoinedStr(values):
                return "".join(str(self(part)) for part in values)
            case ast.FormattedValue(inner):
                return self(inner)
            case ast.Attribute(inner, "parent"):
                return Path(self(inner)).parent
            case ast.Attribute(_, "pardir" | "sep" as name):
                return getattr(os, name)
            case ast.Subscript(ast.Attribute(inner, "parents"), ast.Constant(int(index))):
                return Path(self(inner)).parents[index]
            case ast.Subscript(ast.Attribute(_, "environ"), key):
                return os.environ[self(key)]
            case ast.Subscript(ast.Attribute(_, "argv" | "path" as name), ast.Constant(0)):
                return self._script if name == "argv" else self._script.parent
            case ast.Call(ast.Name(name), arguments):
                return _FUNCTIONS[name](*map(self, arguments))
            case ast.Call(ast.Attribute(owner, name), arguments):
                is_module = ast.unparse(owner) in _PATH_MODULES and ast.unparse(owner) not in self._names
                return _FUNCTIONS[name](*map(self, arguments if is_module else [owner, *arguments]))
        raise LookupError


def _list_items(node: ast.expr) -> list[ast.expr]:
    """Return the items of a literal list, also one that is added to `sys.path`; or else the expression alone."""
    match node:
        case ast.List(items) | ast.Tuple(items):
            return items
        case ast.BinOp(ast.List(items), ast.Add(), ast.Attribute()) | ast.BinOp(ast.Attribute(), _, ast.List(items)):
            return items
    return [node]


def _added_expressions(tree: ast.Module) -> list[ast.expr]:
    """Return the expression of each folder that a script adds to `sys.path`."""
    expressions = []
    for node in ast.walk(tree):
        match node:
            case ast.Call(function, [*_, added]) if ast.unparse(function).endswith(_ADDING_CALLS):
                expressions += _list_items(added)
            case ast.Assign([target], added) | ast.AugAssign(target, _, added) if "sys.path" in ast.unparse(target):
                expressions += _list_items(added)
    return expressions


def added_folders(tree: ast.Module, script: Path) -> list[Path | None]:
    """Return the folders that a script adds to `sys.path`, with None for any that only running it would tell."""
    evaluate = _PathEvaluator(tree, script)
    folders: list[Path | None] = []
    for expression in _added_expressions(tree):
        try:
            folders.append((script.parent / evaluate(expression)).resolve())
        except (LookupError, TypeError, ValueError, RecursionError):
            folders.append(None)
    return folders
