"""Where a user's model lies, and whether its stored runs are valid at another location.

The same code in another folder may find other data there, and only a run shows which. So each edition, which is one
state of the model's files, belongs to one location. It follows a model that has moved. A copy beside the original gets
an edition of its own.
"""

import contextlib
import os
from pathlib import Path
from typing import Any

from stochfem.models.external.spec import RunsUserCode
from stochfem.models.external.tracing.libraries import Library, reads_through_python
from stochfem.models.external.tracing.paths import located
from stochfem.models.external.tracing.uses import FileUse
from stochfem.store.editions import Edition, Location
from stochfem.store.files import DAMAGE, read_json
from stochfem.store.layout import ProblemFolder


def location_of(model: RunsUserCode, home: str, results: Path) -> Location:
    """Return the present location of a model whose study file lies in the folder `home`."""
    return Location(home=home, origin=list(map(str, model.entry_files())), results=str(results.resolve()))


def _rebased(path: str, old: str, new: str) -> str:
    """Return the path that lies relative to the folder `new` as this one lies relative to `old`."""
    return os.path.normpath(Path(new, os.path.relpath(path, old)))


def _stored_origin(stored_model: dict[str, Any], model: RunsUserCode) -> list[str]:
    """Return the full paths of a stored model's entry files. It differs from today's model in its paths alone."""
    if "function" in stored_model:
        return [str(located(stored_model["function"]["file"]))]
    origin = model.entry_files()
    words = zip(stored_model["run"], model.plain()["run"], strict=True)
    return [str(located(then)) for then, now in words if now.startswith("/") and located(now) in origin]


def earlier_location(edition: Edition, problem: ProblemFolder, model: RunsUserCode, here: Location) -> Location:
    """Return the location of an edition that release 2 made, as far as its stored problem or its records tell."""
    with contextlib.suppress(FileNotFoundError, ValueError, *DAMAGE):
        stored = read_json(problem.task.path)
        return Location(home=stored["home"], origin=_stored_origin(stored["problem"]["model"], model), results="")
    home = max(edition.records, key=lambda used: used.time).home or here.home
    return Location(home=home, origin=[_rebased(path, here.home, home) for path in here.origin], results="")


def earlier_uses(edition: Edition, home: str) -> list[FileUse]:
    """Return what an edition of release 2 has used, as seen from the study's folder `home`.

    Its records have the paths of the folder in which the study lay when each was written.
    """
    uses = []
    for used in edition.records:
        for use in used.uses:
            path = _rebased(use.path, used.home, home) if used.home and not use.is_software else use.path
            is_there = Path(path).parent.exists() if use.kind == "sought" else Path(path).exists()
            is_inside = bool(used.home) and Path(use.path).is_relative_to(used.home)
            uses.append(use.replaced(path=path) if is_there or (is_inside and not Path(use.path).exists()) else use)
    return list(dict.fromkeys(uses))


def unnoticed_by_release_2(uses: list[FileUse], nearby: list[FileUse], model: RunsUserCode, home: str) -> list[FileUse]:
    """Return the records that keep watch on what release 2 may have missed, given those of the nearby files."""
    libraries = [Library(Path(use.path), use.name) for use in uses if use.kind == "library"]
    has_other_code = not all(reads_through_python(library, Path()) for library in libraries)
    if model.may_be_untraced() or (has_other_code and "function" in model.plain()):
        return [FileUse.fact("untraced")]
    # It passed over hidden files, and did not see a link to a folder being turned.
    hidden = [
        use for use in nearby if any(part.startswith(".") for part in Path(os.path.relpath(use.path, home)).parts)
    ]
    linked = [use for use in nearby if located(use.path) != Path(use.path)]
    return [use.replaced(kind="sought") for use in hidden + linked if ".." not in os.path.relpath(use.path, home)]


def has_moved_with_its_results(then: Location, now: Location) -> bool:
    """Return whether the model lies as it did beside a results folder that has been moved or copied."""
    if not then.results or then.results == now.results:
        return False
    return [_rebased(path, then.results, now.results) for path in then.origin] == now.origin


def is_vacated(then: Location, now: Location) -> bool:
    """Return whether the model is no longer where it was."""
    if not then.origin:
        return not Path(then.home).exists()
    return any(path not in now.origin and not Path(path).exists() for path in then.origin)


def has_same_names(then: Location, now: Location) -> bool:
    """Return whether the model's files and their folders are called the same."""
    return [Path(path).parts[-2:] for path in then.origin] == [Path(path).parts[-2:] for path in now.origin]


def moved_uses(uses: list[FileUse], then: Location, now: Location, model: RunsUserCode) -> list[FileUse]:
    """Return the uses with the paths that the model would take at its new location."""
    shifted = [(old, new) for old, new in zip(then.origin, now.origin, strict=False) if old != new]
    if not shifted and (then.origin or then.home == now.home):
        return uses
    old, new = (str(Path(path).parent) for path in shifted[0]) if shifted else (then.home, now.home)
    # A full path in the model's text leads to the same file from anywhere.
    fixed = model.mentioned_paths(with_relative=False)
    listed = {use.path for use in uses if use.kind == "listed"}
    moved = []
    for use in uses:
        stays = use.is_software or not use.path or any(Path(use.path).is_relative_to(path) for path in fixed)
        # Without a file of its own, a model finds nothing from its location. Only the study's paths move.
        if stays or (not shifted and use.path not in listed and not Path(use.path).is_relative_to(old)):
            moved.append(use)
            continue
        path = Path(_rebased(use.path, old, new))
        is_there = path.parent.exists() if use.kind == "sought" or use.is_pattern else os.path.lexists(path)
        moved.append(use.replaced(path=str(path)) if is_there or Path(use.path).is_relative_to(old) else use)
    return moved
