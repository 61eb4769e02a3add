"""Errors that speak to the engineer, and so are shown without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in what the user gave. `keys` lead from the top of the study to the place."""

    def __init__(self, problem: str, *keys: str | int) -> None:
        super().__init__(problem)
        self.problem = problem
        self.keys = keys

    def __str__(self) -> str:
        place = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in self.keys)
        return f"{place.lstrip('.')}: {self.problem}" if place else self.problem


@dataclass(frozen=True)
class RunLimits:
    """The limits under which a run of a user's model failed. With wider ones it may succeed."""

    timeout: float | None
    """The seconds after which it was ended, or None if it failed before that."""
    retries: int


class RunFailed(Exception):
    """One run of a model has no result.

    The other runs go on, unless `every_run` of a vectorised call shares the fault.
    """

    def __init__(self, reason: str, every_run: bool = False, limits: RunLimits | None = None) -> None:
        super().__init__(reason)
        self.every_run = every_run
        self.limits = limits


class StudyStopped(Exception):
    """The study cannot go on, though its file is valid."""


@contextmanager
def within(*keys: str | int) -> Iterator[None]:
    """Put `keys` in front of the place of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.keys = (*keys, *error.keys)
        raise


def named_rows(lines: Iterable[int]) -> str:
    """Such as `row 4`, or `rows 4, 9 and 12`. Of many, the first twenty."""
    *first, last = map(str, sorted(set(lines)))
    if len(first) >= 20:
        return f"rows {', '.join(first[:20])} and {len(first) - 19:,} more"
    return f"rows {', '.join(first)} and {last}" if first else f"row {last}"


def suggest(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, or else the list."""
    names = list(known)
    same = [name for name in names if name.lower() == str(word).lower()]
    nearest = same or get_close_matches(str(word), names, n=1, cutoff=0.6)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    if not names:
        return "none is defined"
    return f"use one of {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}"
