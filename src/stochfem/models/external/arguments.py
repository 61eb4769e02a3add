"""Which of its arguments a user's function never reads or never gets, as far as its source shows."""

import ast
from pathlib import Path

from stochfem.models.external.tracing.imports import syntax_tree

# With these, code can reach an argument without naming it.
_INDIRECT = {"locals", "vars", "eval", "exec", "evaluate", "query", "currentframe", "_getframe"}


def _definition(tree: ast.Module, name: str) -> ast.FunctionDef | None:
    """Return a top-level function's definition, or None if a decorator or another binding may stand in its place."""
    nodes = list(ast.walk(tree))
    definitions = [node for node in nodes if isinstance(node, ast.FunctionDef) and node.name == name]
    rebound = any(isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Store) for node in nodes)
    if len(definitions) != 1 or rebound:
        return None
    definition = definitions[0]
    return definition if definition in tree.body and not definition.decorator_list else None


def _keys_read(body: list[ast.AST], mapping: str) -> set[object] | None:
    """Return the keys by which a body reads `mapping["key"]`, or None if it uses the mapping in any other way."""
    uses = [node for node in body if isinstance(node, ast.Name) and node.id == mapping]
    keys = [
        node.slice.value
        for node in body
        if isinstance(node, ast.Subscript) and node.value in uses and isinstance(node.slice, ast.Constant)
    ]
    return set(keys) if len(keys) == len(uses) else None


def unread_arguments(file: Path, function: str, keywords: list[str]) -> list[str]:
    """Return those of `keywords` that a function is sure never to read. In any doubt a keyword counts as read."""
    definition = _definition(syntax_tree(file.read_bytes()), function)
    if definition is None:
        return []
    body = [node for statement in definition.body for node in ast.walk(statement)]
    read = {node.id for node in body if isinstance(node, ast.Name)}
    if _INDIRECT & (read | {node.attr for node in body if isinstance(node, ast.Attribute)}):
        return []
    named = {argument.arg for argument in (*definition.args.args, *definition.args.kwonlyargs)}
    keys_read = _keys_read(body, definition.args.kwarg.arg) if definition.args.kwarg else None
    unread = named - read
    if keys_read is not None:
        unread |= {key for key in keywords if key not in named and key not in keys_read}
    return [key for key in keywords if key in unread]


def sees_order_of_keywords(file: Path, function: str) -> bool:
    """Return whether the function takes `**keywords` and does more with them than to look up single names."""
    definition = _definition(syntax_tree(file.read_bytes()), function)
    if definition is None or definition.args.kwarg is None:
        return False
    body = [node for statement in definition.body for node in ast.walk(statement)]
    return _keys_read(body, definition.args.kwarg.arg) is None


def arguments_left_at_default(file: Path, function: str, given: list[str]) -> list[str]:
    """Return a function's arguments that have a default, and whose names are not among those `given`."""
    definition = _definition(syntax_tree(file.read_bytes()), function)
    if definition is None:
        return []
    signature = definition.args
    optional = [*signature.args[len(signature.args) - len(signature.defaults) :], *signature.kwonlyargs]
    return [argument.arg for argument in optional if argument.arg not in given]


def takes_argument(file: Path, function: str, name: str) -> bool:
    """Return whether a function names an argument so. If its source does not show that, it is taken to."""
    definition = _definition(syntax_tree(file.read_bytes()), function)
    if definition is None:
        return True
    return name in [argument.arg for argument in (*definition.args.args, *definition.args.kwonlyargs)]
