"""`stochfem.load`: the results of a case."""

import atexit
import contextlib
import os
import shutil
import tempfile
from functools import cached_property
from pathlib import Path, PosixPath
from typing import TYPE_CHECKING, Any

from stochfem.analyses.context import Fits
from stochfem.analyses.table import WholeSummary
from stochfem.api.surrogates import Narx, Surrogate, VectorSurrogate, surrogate_of
from stochfem.core.errors import InputError, suggest
from stochfem.store.files import DAMAGE, read_json
from stochfem.store.layout import Published
from stochfem.store.surrogates import read_fits

if TYPE_CHECKING:
    import pandas


def published_fits(folder: Path) -> Fits:
    try:
        return read_fits(Published(folder).surrogates)
    except (OSError, *DAMAGE):
        raise InputError(f"{folder}: surrogates.npz is missing or damaged; run the study again") from None


def unfitted(output: str) -> InputError:
    return InputError(f"this study fits no surrogate for '{output}'; choose a method that does, and run it again")


class Figure(PosixPath):
    """The path of a figure's PNG file, which a notebook shows as the picture. Its PDF lies beside it."""

    def _repr_png_(self) -> bytes | None:
        return self.read_bytes() if self.suffix == ".png" and self.is_file() else None


class _Files:
    """The published files of a case, held in memory, since the next run into its folder replaces them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        published = Published(folder)
        figures = [path for suffix in ("png", "pdf") for path in sorted(published.figures.glob(f"*.{suffix}"))]
        self._contents = {}
        for path in (published.summary.path, published.runs, published.surrogates, *figures):
            with contextlib.suppress(FileNotFoundError):
                self._contents[path.relative_to(folder)] = path.read_bytes()

    def _is_unchanged(self) -> bool:
        try:
            return all((self.folder / name).read_bytes() == content for name, content in self._contents.items())
        except OSError:
            return False

    @cached_property
    def private_copy(self) -> Path:
        """A temporary folder with the same files, which lasts until Python ends."""
        folder = Path(tempfile.mkdtemp(prefix="stochfem-result-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, content in self._contents.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(content)
        return folder

    def where(self) -> Path:
        """Return a folder that holds these files now: their own, unless they have been replaced there."""
        return self.folder if self._is_unchanged() else self.private_copy


class Result:
    """The results of one case, as they were when it was loaded. `summary` is the content of summary.json."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.summary = summary
        self._files = _Files(folder)
        # The cases of its study, by the names of their variants.
        self._cases: dict[str, Result] = {}
        # Whether its folder is one that the next run is likely to take.
        self._is_unnamed = False

    def __repr__(self) -> str:
        return f"<Result: {self._files.folder}>"

    def _repr_html_(self) -> str:
        from stochfem.report.pages import notebook_view

        return notebook_view(read_summary(self._files.where()), self.figures)

    @property
    def figures(self) -> dict[str, Figure]:
        """By name, such as `density_<output>`."""
        folder = self._files.private_copy if self._is_unnamed else self._files.where()
        return {path.stem: Figure(path) for path in sorted(Published(folder).figures.glob("*.png"))}

    def variant(self, name: str) -> "Result":
        """Another case of the same study. `base` is the study itself."""
        if str(name) not in self._cases:
            raise InputError(f"'{name}' is not a variant that has run; {suggest(name, self._cases)}")
        return self._cases[str(name)]

    @cached_property
    def runs(self) -> "pandas.DataFrame":
        """runs.csv as a DataFrame."""
        import pandas

        # pandas' own parser may be off in the last digit.
        text = pandas.read_csv(Published(self._files.where()).runs, dtype=object)
        return text.astype({name: float for name in text.columns if name != "status"}).infer_objects()

    @cached_property
    def _surrogates(self) -> dict[str, Surrogate | VectorSurrogate | Narx]:
        fits = published_fits(self._files.where())
        if fits.narx:
            return dict.fromkeys((*fits.narx.structure.equations, *fits.narx.structure.peaks), Narx(fits.narx))
        return {name: surrogate_of(fit) for name, fit in fits.outputs.items()}

    def surrogate(self, output: str) -> Any:
        """A `Surrogate`, a `VectorSurrogate` or a `Narx`, by the kind of the output."""
        if output in self._surrogates:
            return self._surrogates[output]
        if output not in self.summary["outputs"]:
            raise InputError(f"'{output}' is not an output; {suggest(output, self.summary['outputs'])}")
        raise unfitted(output)


def _no_summary(folder: Path) -> InputError:
    inside = [str(found.path) for found in Published(folder).inner()]
    if Published(usual := "results" / folder).summary.path.exists():
        inside.append(str(usual))
    remedy = f"give one of {', '.join(inside)}" if inside else "run the study, and give its folder among the results"
    return InputError(f"{folder} has no whole summary.json; {remedy}")


def read_summary(folder: Path) -> WholeSummary:
    try:
        return Published(folder).summary.read()
    except (OSError, *DAMAGE):
        raise _no_summary(folder) from None


def _case(folder: Path) -> Result:
    try:
        return Result(folder.absolute(), read_json(Published(folder).summary.path))
    except (OSError, *DAMAGE):
        raise _no_summary(folder) from None


def _joined(cases: dict[str, Result], is_unnamed: bool = False) -> None:
    """Let each case of a study find the others."""
    for result in cases.values():
        result._cases = cases  # noqa: SLF001
        result._is_unnamed = is_unnamed  # noqa: SLF001


def load_study(folder: Path, variants: list[str], is_unnamed: bool) -> Result:
    """Return the base case of a study that has just run with these variants."""
    cases = {"base": _case(folder)} | {name: _case(folder / name) for name in variants}
    _joined(cases, is_unnamed)
    return cases["base"]


def load(folder: str | os.PathLike[str]) -> Result:
    """The results in a folder such as `results/truss`, or `results/truss/<variant>`."""
    path = Path(folder)
    result = _case(path)
    variant = result.summary.get("variant")
    base = Published(path.absolute().parent if variant else path)
    cases = {}
    for name, published in [("base", base), *((inner.path.name, inner) for inner in base.inner())]:
        # Another case may be damaged, or may not have ended.
        with contextlib.suppress(InputError):
            cases[name] = result if name == (variant or "base") else _case(published.path)
    cases.setdefault(variant or "base", result)
    _joined(cases)
    return result
