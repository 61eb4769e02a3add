"""The errors that are shown to the user as a message without a traceback, and helpers for their wording."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches

# Longer lists are cut short, so that a message stays readable.
_MAX_LISTED_ROWS = 20
_MAX_LISTED_NAMES = 30
# How alike two words must be, from 0 to 1, for one to be offered as the correction of the other.
_MIN_SIMILARITY = 0.6


def place_text(keys: Iterable[str | int]) -> str:
    """Return a place in the study as text, such as `model.loads[1].at`. List entries are counted from 1."""
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


class InputError(ValueError):
    """A mistake in what the user gave. `keys` are the keys and list indices that lead to its place in the study."""

    def __init__(self, problem: str, *keys: str | int) -> None:
        super().__init__(problem)
        self.problem = problem
        self.keys = keys

    def __str__(self) -> str:
        """Return the place and the problem, as in `model.loads[1].at: ...`."""
        return f"{place_text(self.keys)}: {self.problem}" if self.keys else self.problem


@dataclass(frozen=True)
class RunLimits:
    """The limits under which a run of a user's model failed. With wider ones it may succeed."""

    timeout: float | None
    """The seconds after which the run was ended, or None if it failed before that."""
    retries: int
    """How many further attempts the run was allowed."""


class RunFailed(Exception):
    """One run of a model has no result, for the given reason.

    The other runs go on. `every_run` says that all the runs of a vectorised call share the fault.
    """

    def __init__(self, reason: str, every_run: bool = False, limits: RunLimits | None = None) -> None:
        super().__init__(reason)
        self.every_run = every_run
        self.limits = limits


class StudyStopped(Exception):
    """The study cannot go on, though its file is valid."""


@contextmanager
def within(*keys: str | int) -> Iterator[None]:
    """Put `keys` in front of the place of any InputError that is raised inside the `with` block."""
    try:
        yield
    except InputError as error:
        error.keys = (*keys, *error.keys)
        raise


def named_rows(lines: Iterable[int]) -> str:
    """Return row numbers as words for a message, such as `row 4` or `rows 4, 9 and 12`. A long list is cut short."""
    numbers = [str(line) for line in sorted(set(lines))]
    if len(numbers) > _MAX_LISTED_ROWS:
        return f"rows {', '.join(numbers[:_MAX_LISTED_ROWS])} and {len(numbers) - _MAX_LISTED_ROWS:,} more"
    *first, last = numbers
    return f"rows {', '.join(first)} and {last}" if first else f"row {last}"


def suggest(word: object, known: Iterable[str]) -> str:
    """Return the advice for an unknown word: "did you mean" with the nearest known word, or else the known words."""
    names = list(known)
    same_but_for_case = [name for name in names if name.lower() == str(word).lower()]
    nearest = same_but_for_case or get_close_matches(str(word), names, n=1, cutoff=_MIN_SIMILARITY)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    if not names:
        return "none is defined"
    ellipsis = ", ..." if len(names) > _MAX_LISTED_NAMES else ""
    return f"use one of {', '.join(names[:_MAX_LISTED_NAMES])}{ellipsis}"
