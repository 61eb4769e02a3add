"""The process in which a user's function runs, so that a crash or a hang costs one run and not the job.

It is run as a script. It first describes the function. Then it answers each numbered call with the same number, a
status, and the result or the reason for a failure. During a call it may ask for the values of fields.
"""

import contextlib
import importlib.util
import inspect
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.external.field_function import Arguments, FieldClient, FieldFunction, FieldRequest
from stochfem.models.external.tracing.listener import Listener, reporting_variables


def _describe_error(error: BaseException, folder: Path) -> str:
    """Print an error's traceback, and return one line with its type, its last place in `folder` and its message."""
    # The function may have closed the stream.
    with contextlib.suppress(Exception):
        traceback.print_exception(error)
    user_frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).is_relative_to(folder)
    ]
    place = f" at {Path(user_frames[-1].filename).name}:{user_frames[-1].lineno}" if user_frames else ""
    return f"{type(error).__name__}{place}: {' '.join(str(error).split())[:300]}"


def _load_function(file: Path, name: str) -> tuple[Any, dict[str, Any]]:
    """Import a file, and return its function `name` with the arguments that it requires and accepts.

    If the file has no such function, return None with the names of the functions that it has.
    """
    sys.path.insert(0, str(file.parent))
    spec = importlib.util.spec_from_file_location(file.stem, file)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(file.stem, module)
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    functions = [key for key, value in vars(module).items() if callable(value)]
    if name not in functions:
        return None, {"functions": functions}
    parameters = inspect.signature(getattr(module, name)).parameters.values()
    starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    named = [parameter for parameter in parameters if parameter.kind not in starred]
    takes_any_keyword = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)
    return getattr(module, name), {
        "required": [parameter.name for parameter in named if parameter.default is parameter.empty],
        "accepted": None if takes_any_keyword else [parameter.name for parameter in named],
    }


def _unmasked(result: Any) -> Any:
    """Return the result with NaN for each masked value, since NumPy would read the number under the mask."""
    if isinstance(result, list | tuple):
        return [_unmasked(item) for item in result]
    if hasattr(result, "filled") and hasattr(result, "mask") and result.dtype.kind in "fiub":
        return result.astype(float).filled(np.nan)
    return result


def _as_float_arrays(result: Any, fields: Sequence[str] = ()) -> Any:
    """Return a result as arrays of floats. What is not real numbers becomes a short text that describes it.

    A derivative by one of these `fields` stays a pair, of coordinates and of the derivatives there.
    """
    if isinstance(result, Mapping):
        arrays = {}
        for key, value in result.items():
            is_pair = isinstance(value, tuple | list) and len(value) == 2
            if is_pair and any(str(key).endswith(f"/d{name}") for name in fields):
                arrays[str(key)] = tuple(map(_as_float_arrays, value))
            else:
                arrays[str(key)] = _as_float_arrays(value)
        return arrays
    try:
        values = np.asarray(_unmasked(result))
    except ValueError:
        values = np.array(None)
    return values.astype(float) if values.dtype.kind in "fiub" else f"{type(result).__name__} {result!r:.60}"


class _LoadedMesh:
    """The study's mesh, which is loaded once, and again only after a run has moved its nodes or changed its cells."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._mesh = pickle.loads(pickled)
        self._nodes = self._mesh.doflocs.copy()
        self._cells = self._mesh.t.copy()

    def unchanged(self) -> Any:
        """Return the mesh as the study gives it."""
        if not (np.array_equal(self._mesh.doflocs, self._nodes) and np.array_equal(self._mesh.t, self._cells)):
            self._mesh = pickle.loads(self._pickled)
        return self._mesh


class _Server:
    """The worker's end of the channel to the job, which receives calls and sends their answers."""

    def __init__(self, descriptor: int, folder: Path, event_log: str) -> None:
        self._channel = Connection(descriptor)
        self._folder = folder
        self._pid = os.getpid()
        # Only this process may answer, so no program or fork that the function starts gets the channel.
        os.set_inheritable(descriptor, False)
        os.register_at_fork(after_in_child=self._channel.close)
        os.environ.update(reporting_variables(event_log))
        self._listener = Listener(event_log)
        self._call = 0
        self._fields = FieldClient(self._ask)
        # A form may be assembled in several threads.
        self._field_lock = threading.Lock()

    def _ask(self, request: FieldRequest) -> Array | None:
        """Send a request for a field's values to the job, and return its answer."""
        if os.getpid() != self._pid:
            name = request.name
            raise RuntimeError(f"the field {name} cannot be called in another process; pass its values, {name}(x)")
        self._channel.send((self._call, "asks", request))
        answer: Array | None = self._channel.recv()
        return answer

    def field_values(self, name: str, coordinates: Array | None) -> Array:
        """Return a field's values in the present run. Without coordinates, report that it was taken for an array."""
        with self._field_lock:
            if coordinates is None:
                return np.asarray(self._ask(FieldRequest(name, None)))
            return self._fields.values(name, coordinates)

    def _exit_if_forked(self, error: BaseException | None) -> None:
        """End a fork of this process that has left the function, with the status that it would have in a script."""
        if os.getpid() == self._pid:
            return
        status = 0 if error is None else 1
        if isinstance(error, SystemExit) and isinstance(error.code, int | None):
            status = error.code or 0
        elif error is not None:
            _describe_error(error, self._folder)
        os._exit(status)

    def answer(self, call: int, work: Callable[[], Any]) -> None:
        """Do the work of the call with this number, and send back its result or the reason for its failure."""
        self._listener.begin_run()
        self._fields.begin_run()
        self._call = call
        try:
            answer = work()
            status = "done"
        except BaseException as error:
            self._exit_if_forked(error)
            answer = _describe_error(error, self._folder)
            status = "failed"
        self._exit_if_forked(None)
        self._channel.send((call, "unwatched" if self._listener.has_lost_events else status, answer))

    def next_call(self) -> tuple[int, Arguments] | None:
        """Wait for the next call, and return its number and arguments, or None once the job has gone."""
        try:
            call, arguments = self._channel.recv()
        except EOFError:
            return None
        return call, arguments


def serve(descriptor: str, file: str, name: str, event_log: str) -> None:
    """Import the function `name` from `file`, describe it, and then answer calls until the channel closes."""
    server = _Server(int(descriptor), Path(file).parent, event_log)
    loaded: dict[str, Any] = {}

    def describe() -> dict[str, Any]:
        """Load the function, and return the description of its arguments."""
        loaded["function"], description = _load_function(Path(file), name)
        return description

    def solve(arguments: Arguments) -> Any:
        """Call the function, and return its result as arrays."""
        keywords = arguments.keywords | {field: FieldFunction(field, server.field_values) for field in arguments.fields}
        if arguments.mesh:
            loaded["mesh"] = _LoadedMesh(arguments.mesh)
        if "mesh" in loaded:
            keywords["mesh"] = loaded["mesh"].unchanged()
        return _as_float_arrays(loaded["function"](**keywords), arguments.fields)

    server.answer(0, describe)
    for call, arguments in iter(server.next_call, None):
        server.answer(call, partial(solve, arguments))


if __name__ == "__main__":
    serve(*sys.argv[1:])
