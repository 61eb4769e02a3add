"""The files that the text of a command line, a script or a deck refers to."""

import ast
import os
import re
import tempfile
from pathlib import Path

from stochfem.models.external.tracing.imports import syntax_tree
from stochfem.models.external.tracing.programs import SCRIPTS, included

_WORD = re.compile(r"[\w./+~-]{1,300}")
_OUTSIDE_PATH = re.compile(r"""(?<![\w.:/})])(?:~|\.\.)?/[\w./+~-]+|(?<=["'])(?:~|\.\.)?/[^"'\n]+""")
_QUOTED_WORD = re.compile(r"""["']([\w+-][\w.+-]*)["'/]""")
# In cd "$(dirname "$0")/work", what is left of the path starts from the script.
_ENTERED_FOLDER = re.compile(r"\bcd [^\n;&]*?([\w./-]+)\"?(?:$|[\n;& ]+(?!\"))")
_REDIRECTION = re.compile(r"""(?<![-=>])(>>?) *["']?([\w./+~-]+)""")
_MOST_BYTES = 50_000_000
_OWN_PATH = re.compile(r"__file__|argv\[0\]|\b(get)?cwd\(|Path\(('\.')?\)\.|abspath\('\.'\)")


def text_of(path: Path) -> str:
    """Return the text of a script or a deck, or nothing for a binary file."""
    with path.open("rb") as file:
        start = file.read(400)
        return "" if b"\0" in start else os.fsdecode(start + file.read(_MOST_BYTES))


class CommandFiles:
    """The files that a command line names, that its scripts name, and that its decks include."""

    def __init__(self, words: list[str], folder: Path) -> None:
        self.named: list[Path] = []
        # The files to which a shell sends output, each with whether it only appends.
        self.redirected: dict[Path, bool] = {}
        self._folders = [folder]
        names = [*words, *_WORD.findall(" ".join(words))]
        self._folders += [folder / name for before, name in zip(["", *names], names, strict=False) if before == "cd"]
        if "-c" in words:
            self._note_redirections(" ".join(words))
        for name in dict.fromkeys(names):
            self._follow(name)

    def _note_redirections(self, shell_text: str) -> None:
        for arrow, name in _REDIRECTION.findall(shell_text):
            self.redirected |= {Path(os.path.normpath(folder / name)): arrow == ">>" for folder in self._folders}

    def _names_in_script(self, script: Path, text: str) -> list[str]:
        text = re.sub(r"(?m)^\s*#.*", "", text)
        entered = [name.lstrip("/") for name in _ENTERED_FOLDER.findall(text)]
        folders = [script.parent, *(top / name for top in (self._folders[0], script.parent) for name in entered)]
        self._folders = list(dict.fromkeys([*self._folders, *folders]))
        if script.suffix in (".sh", ""):
            self._note_redirections(text)
        names = _WORD.findall(text)
        # What stands before the first slash is often a variable that holds the script's folder.
        return list(dict.fromkeys([*names, *(name.partition("/")[2] for name in names if "/" in name)]))

    def _follow(self, name: str) -> None:
        # Abaqus and CalculiX take a deck by its name alone.
        for place in [folder / f"{name}{suffix}" for folder in self._folders for suffix in ("", ".inp")]:
            path = Path(os.path.normpath(place))
            if path in self.named or not os.path.isfile(place) or not os.access(place, os.R_OK):  # noqa: PTH113
                continue
            self.named.append(path)
            text = text_of(place)
            is_script = path.suffix in SCRIPTS or text.startswith("#!")
            for inner in self._names_in_script(path, text) if is_script else included(text):
                self._follow(inner)


def paths_in(text: str, folder: Path | None) -> list[Path]:
    """Return the files and folders elsewhere that a text mentions. Relative paths start from `folder`, if it is given.

    Of a path that is put together at run time, such as /data/site_{n}.h5, the part that exists is taken.
    """
    names = set(_OUTSIDE_PATH.findall(text))
    if folder:
        # As in Path(__file__).parents[1] / "data".
        names |= {f"../{word}" for word in _QUOTED_WORD.findall(text) if os.path.isdir(folder.parent / word)}  # noqa: PTH112
    too_wide = {Path("/"), Path(tempfile.gettempdir()), Path("/tmp"), Path(os.path.expanduser("~"))}  # noqa: PTH111
    paths = []
    for name in sorted(names):
        path = Path(os.path.normpath(Path(folder or "") / os.path.expanduser(name)))  # noqa: PTH111
        existing = next((one for one in (path, path.parent) if os.path.exists(one)), None)  # noqa: PTH110
        if path.is_absolute() and existing and existing not in too_wide:
            paths.append(existing)
    return list(dict.fromkeys(paths))


def uses_own_name(text: str) -> bool:
    """Return whether a script takes the name of its own file or folder, as in `site = Path(__file__).parent.name`."""
    if re.search(r"basename\W.*(\$0|\$\{0|pwd|PWD)", text):
        return True
    tree = syntax_tree(text)
    variables: set[str] = set()

    def is_own_path(node: ast.AST) -> bool:
        names = {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}
        return bool(_OWN_PATH.search(ast.unparse(node)) or names & variables)

    for node in ast.walk(tree):
        if isinstance(node, ast.Assign) and is_own_path(node.value):
            variables |= {target.id for target in node.targets if isinstance(target, ast.Name)}
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(owner, "name" | "stem" | "parts" | "with_suffix") if is_own_path(owner):
                return True
            case ast.Call(ast.Attribute(_, "basename" | "splitext"), [argument]) if is_own_path(argument):
                return True
    return False
