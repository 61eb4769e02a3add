"""Which of its arguments a user's function never reads, as far as its source shows."""

import ast
from pathlib import Path

from stochfem.models.external.tracing.imports import syntax_tree

# With these, code can reach an argument without naming it.
_INDIRECT = {"locals", "vars", "eval", "exec", "evaluate", "query", "currentframe", "_getframe"}


def _definition(tree: ast.Module, name: str) -> ast.FunctionDef | None:
    """The function, unless a decorator or another binding of its name may stand in its place."""
    nodes = list(ast.walk(tree))
    found = [node for node in nodes if isinstance(node, ast.FunctionDef) and node.name == name]
    rebound = any(isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Store) for node in nodes)
    return found[0] if len(found) == 1 and found[0] in tree.body and not (rebound or found[0].decorator_list) else None


def _keys_read(body: list[ast.AST], mapping: str) -> set[object] | None:
    """The keys, if the mapping is only ever read as mapping["key"]."""
    uses = [node for node in body if isinstance(node, ast.Name) and node.id == mapping]
    keys = [
        node.slice.value
        for node in body
        if isinstance(node, ast.Subscript) and node.value in uses and isinstance(node.slice, ast.Constant)
    ]
    return set(keys) if len(keys) == len(uses) else None


def unread_arguments(file: Path, function: str, keywords: list[str]) -> list[str]:
    definition = _definition(syntax_tree(file.read_bytes()), function)
    if definition is None:
        return []
    body = [node for statement in definition.body for node in ast.walk(statement)]
    read = {node.id for node in body if isinstance(node, ast.Name)}
    if _INDIRECT & (read | {node.attr for node in body if isinstance(node, ast.Attribute)}):
        return []
    named = {argument.arg for argument in (*definition.args.args, *definition.args.kwonlyargs)}
    others = _keys_read(body, definition.args.kwarg.arg) if definition.args.kwarg else None
    return [key for key in keywords if (key not in read if key in named else others is not None and key not in others)]


def sees_order_of_keywords(file: Path, function: str) -> bool:
    """Return whether the function takes `**keywords` and does more with them than to look up single names."""
    definition = _definition(syntax_tree(file.read_bytes()), function)
    if definition is None or definition.args.kwarg is None:
        return False
    body = [node for statement in definition.body for node in ast.walk(statement)]
    return _keys_read(body, definition.args.kwarg.arg) is None
