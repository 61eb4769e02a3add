"""A random field as the function of position that a user's function gets, in the process of worker.py.

The values come from the job's process, where field_values.py computes them.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from stochfem.core.arrays import AXES, Array

# The coordinates that were used most lately are remembered up to this many bytes, with the fields' values there.
_REMEMBERED_BYTES = 200_000_000
# Remembering an array takes about this many bytes beside its numbers.
_BYTES_PER_ENTRY = 2000
# About this many of an array's numbers are enough to find the remembered array with which to compare it.
_PROBES = 64


class Arguments(NamedTuple):
    """What the job sends for one call of the function."""

    keywords: dict[str, Any]
    fields: list[str]
    """The names of the fields that the function gets as functions."""
    mesh: bytes | None = None
    """The pickled mesh, which only the first call of a process brings."""


class FieldRequest(NamedTuple):
    """A request to the job for a field's values in the present run."""

    name: str
    digest: bytes | None
    """The `digest_of` the coordinates, or None if the field was used as an array, and not called."""
    coordinates: Array | None = None
    """The points at which the field is wanted. They are left out if the job already has them under the digest."""


def digest_of(coordinates: Array) -> bytes:
    """Return a digest that is equal for arrays with the same shape and the same numbers."""
    digest = hashlib.sha256(repr(coordinates.shape).encode())
    digest.update(np.ascontiguousarray(coordinates).data)
    return digest.digest()


class _Remembered(NamedTuple):
    """Coordinates at which a field was asked, and the values there in the present run, by the field's name."""

    coordinates: Array
    digest: bytes
    values: dict[str, Array]

    @property
    def size(self) -> int:
        """About the bytes that this takes, if the values take no more than the coordinates."""
        return 2 * self.coordinates.nbytes + _BYTES_PER_ENTRY


class FieldClient:
    """Gets the fields' values from the job by `ask`, once in a run for each field and each array of coordinates.

    scikit-fem evaluates a form once for each pair of basis functions, so a repeated call must be quick.
    """

    def __init__(self, ask: Callable[[FieldRequest], Array | None]) -> None:
        self.ask = ask
        self._remembered: OrderedDict[object, _Remembered] = OrderedDict()
        self._bytes = 0
        # The `w.x` of the latest call in this run, and the digest of its coordinates.
        self._latest_of_form: tuple[Array | None, bytes] = (None, b"")

    def begin_run(self) -> None:
        """Forget the values of the last run."""
        self._latest_of_form = (None, b"")
        for entry in self._remembered.values():
            entry.values.clear()

    def _entry_for(self, x: Array) -> _Remembered:
        """Return what is remembered of the coordinates x.

        They are compared in full, since an array can be edited. Only the `w.x` of the call before, which belongs to
        scikit-fem and gives out copies when it is indexed, is compared just at the probes.
        """
        coordinates = np.asarray(x)
        probes = coordinates.flat[:: 1 + coordinates.size // _PROBES]
        key = (coordinates.shape, probes.tobytes())
        entry = self._remembered.pop(key, None)
        self._bytes -= entry.size if entry else 0
        latest, latest_digest = self._latest_of_form
        is_repeat = entry is not None and x is latest and entry.digest == latest_digest
        if entry is None or not (is_repeat or np.array_equal(entry.coordinates, coordinates)):
            entry = _Remembered(coordinates.copy(order="K"), digest_of(coordinates), {})
        if type(x).__name__ == "DiscreteField":
            self._latest_of_form = (x, entry.digest)
        while self._remembered and self._bytes + entry.size > _REMEMBERED_BYTES:
            _, oldest = self._remembered.popitem(last=False)
            self._bytes -= oldest.size
        self._remembered[key] = entry
        self._bytes += entry.size
        return entry

    def values(self, name: str, coordinates: Array) -> Array:
        """Return a field's values in the present run, as a new array that the caller may edit."""
        entry = self._entry_for(coordinates)
        if name not in entry.values:
            values = self.ask(FieldRequest(name, entry.digest))
            if values is None:
                values = self.ask(FieldRequest(name, entry.digest, entry.coordinates))
            entry.values[name] = np.asarray(values)
        return entry.values[name].copy()


class FieldFunction:
    """A random field in one run. It takes coordinates of shape (axes, ...), and returns values of shape (...)."""

    def __init__(self, name: str, evaluate: Callable[[str, Array | None], Array]) -> None:
        self._name = name
        self._evaluate = evaluate

    def __repr__(self) -> str:
        return f"<the field {self._name}, a function of position>"

    def __call__(self, x: Any, *further: Any) -> Any:
        """Return the field's values at the coordinates x, which may also be scikit-fem's `w.x`."""
        if further:
            raise TypeError(f"the field {self._name} takes all coordinates as one argument, as in {self._name}([x, y])")
        if isinstance(x, list | tuple) and len(x) <= len(AXES):
            x = np.broadcast_arrays(*x)
        return self._evaluate(self._name, np.asanyarray(x, dtype=float))[()]

    def __reduce__(self) -> NoReturn:
        """Raise a TypeError, since only this process can evaluate the field."""
        raise TypeError(f"the field {self._name} cannot be copied or sent elsewhere; pass its values, {self._name}(x)")

    def _used_as_array(self, *_: object, **__: object) -> Any:
        """Tell the job that the field was taken for its values. The job then stops the study."""
        return self._evaluate(self._name, None)

    __array__ = __float__ = __len__ = __getitem__ = __neg__ = __lt__ = __gt__ = __le__ = __ge__ = _used_as_array
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __matmul__ = __rmatmul__ = _used_as_array
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = _used_as_array

    def __bool__(self) -> bool:
        return True

    def __getattr__(self, attribute: str) -> NoReturn:
        """Raise an AttributeError that says what a field is, for an attribute of arrays such as `mean`."""
        name = vars(self).get("_name")
        raise AttributeError(
            f"the field {name} is a function of position, and has no '{attribute}'; call it, as in {name}(x), or get "
            "its values as an array by listing it under 'points'"
        )
