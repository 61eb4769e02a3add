"""What a release promises, as one list of lines. `python tests/surface.py` prints it, for promised.json."""

import argparse
import dataclasses
import inspect
import json
import re

from helpers import ROOT

import stochfem
from stochfem.api.fields import Field
from stochfem.api.results import Result
from stochfem.api.surrogates import Errors, Narx, Surrogate, VectorSurrogate
from stochfem.cli import parser
from stochfem.numerics.surrogates.sobol import SobolIndices
from stochfem.study.schema import json_schema


def _arguments(name, function):
    """Each with its position, or * if it has none, and its default."""
    for i, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"python {name}({'*' if parameter.kind is parameter.KEYWORD_ONLY else i}: {parameter.name}{default})"


def _python():
    yield from (f"python stochfem.{name}" for name in stochfem.__all__)
    for name in ("Inputs", "fit", "load", "run"):
        yield from _arguments(name, getattr(stochfem, name))
    yield from _arguments("Field", Field.__call__)
    for kind in (stochfem.Inputs, Result, Surrogate, VectorSurrogate, Narx, Errors, SobolIndices):
        fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        assigned = re.findall(r"self\.(\w+)(?:,| =)", inspect.getsource(kind.__init__)) if not fields else []
        for name in (name for name in (*vars(kind), *fields, *assigned) if not name.startswith("_")):
            yield f"python {kind.__name__}.{name}"
            if inspect.isfunction(vars(kind).get(name)):
                yield from _arguments(f"{kind.__name__}.{name}", vars(kind)[name])


def _commands(command, name):
    for action in command._actions:  # noqa: SLF001
        if isinstance(action, argparse._SubParsersAction):  # noqa: SLF001
            for word, inner in action.choices.items():
                yield from _commands(inner, f"{name} {word}")
        elif action.dest != "help":
            yield f"command {name} {action.option_strings[0] if action.option_strings else action.metavar}"


def keys(node=None, path="", definitions=None):
    """Every key of the study file by its path, with its default and each of its choices."""
    node = json_schema() if node is None else node
    definitions = definitions or node["$defs"]
    if "$ref" in node:
        yield from keys(definitions[node["$ref"].split("/")[-1]], path, definitions)
    for inner in (*node.get("anyOf", []), *node.get("prefixItems", []), node.get("items")):
        yield from keys(inner, path, definitions) if isinstance(inner, dict) else ()
    if isinstance(node.get("additionalProperties"), dict):
        yield from keys(node["additionalProperties"], f"{path}.*", definitions)
    yield from (f"key {path[1:]}: {word}" for word in node.get("enum", []))
    kind = node.get("properties", {}).get("kind", {}).get("const")
    for name, inner in node.get("properties", {}).items():
        here = f"{path}{f'({kind})' if kind else ''}.{name}"
        default = inner.get("default")
        yield f"key {here[1:]}" + ("" if default in (None, {}) or isinstance(default, dict) else f" = {default}")
        yield from keys(inner, here, definitions)


def surface():
    targets = (f"target {name}" for name in re.findall(r"^rule (\w+)", (ROOT / "Snakefile").read_text(), re.MULTILINE))
    return sorted({*_python(), *_commands(parser(), "stochfem"), *keys(), *targets})


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
