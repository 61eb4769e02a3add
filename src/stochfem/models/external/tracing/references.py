"""The files that the text of a command line, a script or a deck refers to."""

import ast
import os
import re
import tempfile
from pathlib import Path

from stochfem.models.external.tracing.imports import syntax_tree
from stochfem.models.external.tracing.nearby import is_project_folder
from stochfem.models.external.tracing.programs import SCRIPTS, included_files

_WORD = re.compile(r"[\w./+~-]{1,300}")
_OUTSIDE_PATH = re.compile(r"""(?<![\w.:/})])(?:~|\.\.)?/[\w./+~-]+|(?<=["'])(?:~|\.\.)?/[^"'\n]+""")
_QUOTED_WORD = re.compile(r"""["']([\w+-][\w.+-]*)["'/]""")
# In cd "$(dirname "$0")/work", what is left of the path starts from the script.
_ENTERED_FOLDER = re.compile(r"\bcd [^\n;&]*?([\w./-]+)\"?(?:$|[\n;& ]+(?!\"))")
_REDIRECTION = re.compile(r"""(?<![-=>])(>>?) *["']?([\w./+~-]+)""")
# A relative path such as shared/k.dat, or the rest of one that starts with a variable, as in $ROOT/k.dat.
_RELATIVE_PATH = re.compile(r"""(?:\$\w+|[)}])["']?/([\w./+-]+)|(?<![\w./+$~-])([A-Za-z_][\w.+-]*/[\w./+-]+)""")
# A project's root is seldom more folders than this above its scripts.
_MOST_LEVELS_UP = 3
# No more of a deck is searched, since the rest of so large a file is its mesh.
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
            self._add_file(name)

    def _note_redirections(self, shell_text: str) -> None:
        """Note the files to which a shell's text sends output with > or >>."""
        for arrow, name in _REDIRECTION.findall(shell_text):
            self.redirected |= {Path(os.path.normpath(folder / name)): arrow == ">>" for folder in self._folders}

    def _names_in_script(self, script: Path, text: str) -> list[str]:
        """Return the words of a script that may be file names, and note its folders and redirections."""
        text = re.sub(r"(?m)^\s*#.*", "", text)
        entered = [name.lstrip("/") for name in _ENTERED_FOLDER.findall(text)]
        folders = [script.parent, *(top / name for top in (self._folders[0], script.parent) for name in entered)]
        self._folders = list(dict.fromkeys([*self._folders, *folders]))
        if script.suffix in (".sh", ""):
            self._note_redirections(text)
        names = _WORD.findall(text)
        # What stands before the first slash is often a variable that holds the script's folder.
        return list(dict.fromkeys([*names, *(name.partition("/")[2] for name in names if "/" in name)]))

    def _add_file(self, name: str) -> None:
        """Add each existing file that a name may stand for, and then the files that those refer to."""
        # Abaqus and CalculiX take a deck by its name alone.
        for place in [folder / f"{name}{suffix}" for folder in self._folders for suffix in ("", ".inp")]:
            path = Path(os.path.normpath(place))
            if path in self.named or not os.path.isfile(place) or not os.access(place, os.R_OK):  # noqa: PTH113
                continue
            self.named.append(path)
            text = text_of(place)
            is_script = path.suffix in SCRIPTS or text.startswith("#!")
            for inner in self._names_in_script(path, text) if is_script else included_files(text):
                self._add_file(inner)


def _paths_from_parents(text: str, folder: Path) -> set[str]:
    """Return the relative paths in a text, each joined to the nearest folder above `folder` that has its first part.

    A script may work out its project's root when it runs, as in ROOT=$(dirname "$0")/.., and read from there.
    """
    paths = set()
    for after_variable, plain in set(_RELATIVE_PATH.findall(text)):
        name = after_variable or plain
        first_part = name.lstrip("./").partition("/")[0]
        if not first_part or (plain and os.path.exists(folder / first_part)):  # noqa: PTH110
            continue
        for parent in folder.parents[:_MOST_LEVELS_UP]:
            if os.path.exists(parent / first_part) and is_project_folder(parent / first_part):  # noqa: PTH110
                paths.add(str(parent / name.lstrip("./")))
                break
    return paths


def paths_in(text: str, folder: Path | None) -> list[Path]:
    """Return the files and folders elsewhere that a text mentions. Relative paths start from `folder`, if it is given.

    Of a path that is put together at run time, such as /data/site_{n}.h5, the part that exists is taken.
    """
    names = set(_OUTSIDE_PATH.findall(text))
    if folder:
        # As in Path(__file__).parents[1] / "data".
        names |= {f"../{word}" for word in _QUOTED_WORD.findall(text) if os.path.isdir(folder.parent / word)}  # noqa: PTH112
        names |= _paths_from_parents(text, folder)
    too_wide = {Path("/"), Path(tempfile.gettempdir()), Path("/tmp"), Path(os.path.expanduser("~"))}  # noqa: PTH111
    paths = []
    for name in sorted(names):
        path = Path(os.path.normpath(Path(folder or "") / os.path.expanduser(name)))  # noqa: PTH111
        existing = next((place for place in (path, path.parent) if os.path.exists(place)), None)  # noqa: PTH110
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
        """Return whether an expression is made from the path of the script or of its working folder."""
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
