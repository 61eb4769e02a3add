"""`stochfem new`: a study to start from."""

import argparse
import re
import shlex
from pathlib import Path

from stochfem.core.errors import InputError, suggest
from stochfem.pipeline.jobs.bundle import workflow_root


def examples() -> dict[str, Path]:
    config = workflow_root() / "config"
    return {path.stem: path for path in sorted([*config.glob("studies/*.yaml"), *config.glob("examples/*/*.yaml")])}


def main(options: argparse.Namespace) -> None:
    known = examples()
    if options.like not in known:
        raise InputError(f"'{options.like}' is not an example; {suggest(options.like, known)}")
    source, name = known[options.like], options.name
    target = Path(name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
    text = source.read_text(encoding="utf-8")
    # An example has a folder to itself; a shipped study names its files under ../data.
    needed = [source.parent / path for path in re.findall(r"\.\./data/[\w.]+", text)]
    needed += [
        path
        for path in source.parent.iterdir()
        if source.parent.name != "studies" and path != source and path.is_file()
    ]
    files = {target: text.replace("../data/", "").encode()} | {
        target.with_name(path.name): path.read_bytes() for path in needed
    }
    for path, content in files.items():
        if path.exists() and (path == target or path.read_bytes() != content):
            raise InputError(f"{path} exists already; choose another name or folder")
    target.parent.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        path.write_bytes(content)
    study = shlex.quote(str(target))
    print(f"Wrote {', '.join(map(str, files))}.\nNext: stochfem check {study}, then stochfem run {study}")
