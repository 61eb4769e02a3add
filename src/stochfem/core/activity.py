"""What this process is working on, in words for a user who waits.

Code that may take long says what it does, inside `with activity(...)`. A job or a command listens, and shows it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

# A function that is given the innermost activity whenever that changes, and an empty text when the last one has ended.
Listener = Callable[[str], None]

_texts: list[str] = []
_listeners: list[Listener] = []


def _tell_listeners() -> None:
    """Give the innermost activity to every listener."""
    for listener in _listeners:
        listener(_texts[-1] if _texts else "")


@contextmanager
def activity(text: str) -> Iterator[None]:
    """Say what the `with` block does, in words such as 'adapting the mesh (round 2 of 5)'."""
    _texts.append(text)
    _tell_listeners()
    try:
        yield
    finally:
        _texts.pop()
        _tell_listeners()


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Tell the listener of every change of activity inside the `with` block."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
