"""Files that a function may rest on though Python never opens them. It needs the standard library alone."""

import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stochfem.models.external.tracing.programs import SCRIPTS, included

_WORD = re.compile(r"[\w./+~-]{1,300}")
_MOST_BYTES = 50_000_000


def listing_digest(pattern: Path) -> str:
    """Of the names that a pattern such as loads/*.txt matches."""
    names = sorted(os.fsencode(path.name) for path in pattern.parent.glob(pattern.name))
    return hashlib.sha256(b"/".join(names)).hexdigest()


def named_files(words: list[str], folder: Path) -> list[Path]:
    """The files that a command line in this folder names, that its scripts name, and that its decks include."""
    folders = [folder]
    found: list[Path] = []
    names = [*words, *_WORD.findall(" ".join(words))]
    for before, name in zip(["", *names], names, strict=False):
        if before == "cd":
            folders.append(folder / name)

    def follow(name: str) -> None:
        # Abaqus and CalculiX take a deck by its name alone.
        for path in (place / f"{name}{suffix}" for place in tuple(folders) for suffix in ("", ".inp")):
            if not os.path.isfile(path) or (path := Path(os.path.normpath(path))) in found:  # noqa: PTH113
                continue
            found.append(path)
            with path.open("rb") as file:
                start = file.read(400)
                text = "" if b"\0" in start else os.fsdecode(start + file.read(_MOST_BYTES))
            if path.suffix in SCRIPTS or text.startswith("#!"):
                text = re.sub(r"(?m)^\s*#.*", "", text)
                # In cd "$(dirname "$0")/work", what is left of the path starts from the script.
                entered = [
                    to.lstrip("/") for to in re.findall(r"\bcd [^\n;&]*?([\w./-]+)\"?(?:$|[\n;& ]+(?!\"))", text)
                ]
                folders.extend(
                    {path.parent, *(top / to for top in (folder, path.parent) for to in entered)} - {*folders}
                )
                inner = list(dict.fromkeys(_WORD.findall(text)))
            else:
                inner = included(text)
            for other in inner:
                follow(other)

    for name in dict.fromkeys(names):
        follow(name)
    return found


def report_calls(name: str, hear: Callable[[str, tuple[Any, ...]], None]) -> None:
    """For a function of `os` that raises no audit event."""
    original = getattr(os, name)

    @functools.wraps(original)
    def reported(*arguments: Any, **keywords: Any) -> Any:
        if keywords.get("dir_fd") is None:
            hear(f"os.{name}", arguments)
        return original(*arguments, **keywords)

    setattr(os, name, reported)
    for able in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
        with contextlib.suppress(KeyError):
            able.remove(original)
            able.add(reported)
