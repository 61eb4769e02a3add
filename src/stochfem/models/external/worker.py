"""The process in which a user's function runs, so that a crash or a hang costs one run and not the job.

It is run as a script. It answers each dictionary of keywords with (True, result, heard) or (False, reason, heard),
after a first message that describes the function. `heard` is what the function has newly used.
"""

import importlib.util
import inspect
import sys
import traceback
from collections.abc import Mapping
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.models.external.tracing.recorder import Recorder


def _reason(error: BaseException, folder: Path) -> str:
    traceback.print_exception(error)
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).is_relative_to(folder)]
    place = f" at {Path(own[-1].filename).name}:{own[-1].lineno}" if own else ""
    return f"{type(error).__name__}{place}: {' '.join(str(error).split())[:300]}"


def _load(file: Path, name: str) -> tuple[Any, dict[str, Any]]:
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
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return getattr(module, name), {
        "required": [p.name for p in named if p.default is p.empty],
        "accepted": None if any(p.kind == p.VAR_KEYWORD for p in parameters) else [p.name for p in named],
    }


def _numbers(result: Any) -> Any:
    if isinstance(result, Mapping):
        return {str(key): _numbers(value) for key, value in result.items()}
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.array(None)
    return values.astype(float) if values.dtype.kind in "fiub" else f"{type(result).__name__} {result!r:.60}"


def serve(descriptor: str, file: str, name: str) -> None:
    channel, folder = Connection(int(descriptor)), Path(file).parent
    recorder = Recorder(folder)
    try:
        function, description = _load(Path(file), name)
    except BaseException as error:
        channel.send((False, _reason(error, folder), []))
        return
    channel.send((True, description, recorder.news()))
    while True:
        try:
            keywords = channel.recv()
        except EOFError:
            return
        try:
            answer = True, _numbers(function(**keywords))
        except BaseException as error:
            answer = False, _reason(error, folder)
        channel.send((*answer, recorder.news()))


if __name__ == "__main__":
    serve(*sys.argv[1:])
