"""The programs that a command line starts, and the files that a deck includes."""

import re
import shlex
import shutil
from pathlib import Path

SCRIPTS = (".py", ".sh", ".m", ".jl", ".tcl", ".R", ".pl", ".awk")
_SHELL = re.compile(r"(ba|da|k|z|t?c)?sh")
_PYTHON = re.compile(r"(python|pypy)[\d.]*")
# These start the program that follows them.
_LAUNCHERS = "env exec nice nohup time timeout command mpirun mpiexec srun if then else elif do while until !"
# An upgrade of these common tools changes no result.
_UTILITIES = (
    "awk gawk basename cat cd chmod cp cut date dirname echo expr false fc-list find git grep gzip head hostname kill "
    "ldconfig ln ls lscpu mkdir mktemp mv printf pwd readlink realpath rm rmdir sed seq sleep sort tail tar tee test "
    "touch tr true uname uniq wait wc which xargs ["
)
# Libraries start these to learn about the machine.
_DESCRIBERS = ("fc-list", "ldconfig", "lscpu", "uname", "hostname", "sysctl")
_INCLUDES = (
    # Abaqus and CalculiX: *INCLUDE, and every other keyword that takes its rows from a file
    r'\*(?!\*).*?,\s*inp(?:ut)? *= *(?:"(.+?)"|([^,\n]+))',
    # LS-DYNA
    r"\*include\w* *\n(?:\$.*\n)*(.+)",
    # Nastran, Gmsh, OpenFOAM, and Tcl as in OpenSees
    r"""#? *(?:include|merge|source) +(?:["'](.+?)["']|([^\s;]+))""",
    # ANSYS, whose name and extension stand apart
    r"/inp(?:ut)? *, *'?([^,'\n]+)'?(?: *, *'?(\w+))?",
)
_INCLUDE = re.compile(rf"^[ \t]*(?:{'|'.join(_INCLUDES)})", re.IGNORECASE | re.MULTILINE)


def included_files(deck: str) -> list[str]:
    """Return the names of the files that a solver's input deck includes."""
    return [".".join(part.strip() for part in match.groups() if part) for match in _INCLUDE.finditer(deck)]


def is_shell(word: str) -> bool:
    """Return whether a word of a command line names a shell, such as bash."""
    return bool(_SHELL.fullmatch(Path(word).name))


def is_python(word: str) -> bool:
    """Return whether a word of a command line names a Python interpreter."""
    return bool(_PYTHON.fullmatch(Path(word).name))


def is_interpreter(word: str) -> bool:
    """Return whether a word of a command line names a shell or a Python interpreter."""
    return is_shell(word) or is_python(word)


def only_describes_the_machine(words: list[str]) -> bool:
    """Return whether a command line only asks about the machine, as `uname -p` does."""
    return Path(words[0]).name in _DESCRIBERS and len(words) <= 3


def split_command(line: str) -> list[str]:
    """Split a command line into words as a shell does, or at its spaces if its quotes are unbalanced."""
    try:
        return shlex.split(line, comments=True)
    except ValueError:
        return line.split()


def inner_words(words: list[str]) -> list[str]:
    """Return the words of LINE for the command `sh -c LINE`, and any other command's words as they are."""
    return split_command(words[2]) if len(words) > 2 and is_shell(words[0]) and words[1] == "-c" else words


def solver_on_path(words: list[str]) -> Path | None:
    """Return the full path of the solver that a command line starts from the PATH, or None if it starts none.

    Launchers such as mpirun are passed over. An interpreter, a common tool or a program given by its path is no such
    solver.
    """
    launched = False
    for word in words:
        if Path(word).name in _LAUNCHERS.split():
            launched = True
            continue
        if "/" in word or is_interpreter(word) or word in _UTILITIES.split():
            return None
        program = shutil.which(word)
        if program:
            return Path(program).absolute()
        if not launched and "=" not in word:
            return None
    return None
