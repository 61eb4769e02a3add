"""`stochfem new`: copy an example, as a study to start from."""

import argparse
import re
import shlex
from pathlib import Path

from stochfem.core.errors import InputError, suggest
from stochfem.pipeline.jobs.bundle import workflow_root


def examples() -> dict[str, Path]:
    """Return the file of each study and example that comes with stochfem, by its name."""
    config = workflow_root() / "config"
    return {path.stem: path for path in sorted([*config.glob("studies/*.yaml"), *config.glob("examples/*/*.yaml")])}


def _companion_files(source: Path, text: str) -> list[Path]:
    """Return the other files that an example needs, given the path and the text of its study file.

    An example has a folder to itself. A study in the folder `studies` names its files under ../data.
    """
    files = [source.parent / path for path in re.findall(r"\.\./data/[\w.]+", text)]
    if source.parent.name != "studies":
        files += [path for path in source.parent.iterdir() if path != source and path.is_file()]
    return files


def main(options: argparse.Namespace) -> None:
    """Copy an example to NAME.yaml, with the files that it needs beside it. No different file is overwritten."""
    known = examples()
    if options.like not in known:
        raise InputError(f"'{options.like}' is not an example; {suggest(options.like, known)}")
    source = known[options.like]
    name = options.name
    target = Path(name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
    text = source.read_text(encoding="utf-8")
    contents = {target: text.replace("../data/", "").encode()}
    contents |= {target.with_name(path.name): path.read_bytes() for path in _companion_files(source, text)}
    for path, content in contents.items():
        if path.exists() and (path == target or path.read_bytes() != content):
            raise InputError(f"{path} exists already; choose another name or folder")
    target.parent.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        path.write_bytes(content)
    study = shlex.quote(str(target))
    print(f"Wrote {', '.join(map(str, contents))}.\nNext: stochfem check {study}, then stochfem run {study}")
