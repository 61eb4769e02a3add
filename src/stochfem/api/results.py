"""`stochfem.load`, and the `Result` that it returns."""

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
from stochfem.api.earlier_fields import earlier_fields
from stochfem.api.fields import Field
from stochfem.api.surrogates import Narx, Surrogate, VectorSurrogate, public_surrogate
from stochfem.core.errors import InputError, suggest
from stochfem.store.files import DAMAGE, read_arrays, read_json
from stochfem.store.layout import Published
from stochfem.store.surrogates import read_fits

if TYPE_CHECKING:
    import pandas


def read_published_fits(folder: Path) -> Fits:
    """Return the surrogates in a case's results folder, or raise an InputError if their file is missing or damaged."""
    try:
        return read_fits(Published(folder).surrogates)
    except (OSError, *DAMAGE):
        raise InputError(f"{folder}: surrogates.npz is missing or damaged; run the study again") from None


def no_surrogate_error(output: str) -> InputError:
    """Return the InputError which says that the study fitted no surrogate for an output."""
    return InputError(f"this study fits no surrogate for '{output}'; choose a method that does, and run it again")


def _read_points(path: Path) -> "pandas.DataFrame":
    """Return runs.csv or posterior.csv as a DataFrame."""
    import pandas

    # pandas' own parser may be off in the last digit.
    text = pandas.read_csv(path, dtype=object)
    return text.astype({name: float for name in text.columns if name != "status"}).infer_objects()


class Figure(PosixPath):
    """The path of a figure's PNG file, which a notebook shows as the picture. Its PDF lies beside it."""

    def _repr_png_(self) -> bytes | None:
        """Return the image for a notebook to show, or None if this path is not that of an existing PNG file."""
        return self.read_bytes() if self.suffix == ".png" and self.is_file() else None


class _Snapshot:
    """The published files of a case, copied into memory, since the next run into its folder replaces them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        published = Published(folder)
        figures = [path for suffix in ("png", "pdf") for path in sorted(published.figures.glob(f"*.{suffix}"))]
        self._contents = {}
        tables = (published.runs, published.posterior)
        for path in (published.summary.path, *tables, published.surrogates, published.fields, *figures):
            with contextlib.suppress(FileNotFoundError):
                self._contents[path.relative_to(folder)] = path.read_bytes()

    def __getstate__(self) -> dict[str, Any]:
        """Return what a copy or a pickle holds. The temporary folder is left out, since it ends with this process."""
        return {"folder": self.folder, "_contents": self._contents}

    def _is_unchanged(self) -> bool:
        """Return whether every file in the case's folder still has the content that was copied."""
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

    def current_folder(self) -> Path:
        """Return a folder that holds these files now: the case's own if they are unchanged, else a temporary copy."""
        return self.folder if self._is_unchanged() else self.private_copy


class Result:
    """The results of one case, as `stochfem.run` and `stochfem.load` return them. A notebook shows an overview.

    `summary` is the content of summary.json, as a dict. The results stay as they were when they were loaded, even if
    the study is run again.

        result.summary["outputs"]["w"]["mean"]
        result.figures["density_w"]
        result.surrogate("w").predict(x)
        result.field("E")(points, result.runs)
    """

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.summary = summary
        self._snapshot = _Snapshot(folder)
        # The cases of its study, by the names of their variants.
        self._cases: dict[str, Result] = {}
        # Whether its study was a dict without a name, whose folder the next such run will overwrite.
        self._is_unnamed = False
        # They are read now, since a later run may change the store.
        is_earlier = summary.get("fields") and not Published(folder).fields.exists()
        self._earlier_fields = earlier_fields(folder, summary) if is_earlier else None

    def __repr__(self) -> str:
        return f"<Result: {self._snapshot.folder}>"

    def _repr_html_(self) -> str:
        """Return the HTML overview that a notebook shows for this result."""
        from stochfem.report.pages import notebook_view

        return notebook_view(read_summary(self._snapshot.current_folder()), self.figures)

    @property
    def figures(self) -> dict[str, Figure]:
        """The paths of the figures by name, such as `density_<output>`. A notebook shows each as a picture."""
        folder = self._snapshot.private_copy if self._is_unnamed else self._snapshot.current_folder()
        return {path.stem: Figure(path) for path in sorted(Published(folder).figures.glob("*.png"))}

    def variant(self, name: str) -> "Result":
        """Return the results of the study's variant with this name. The name `base` gives the study itself."""
        if str(name) not in self._cases:
            raise InputError(f"'{name}' is not a variant that has run; {suggest(name, self._cases)}")
        return self._cases[str(name)]

    @cached_property
    def runs(self) -> "pandas.DataFrame":
        """The design's runs as a DataFrame, with a column for each variable, each scalar output and the `status`."""
        return _read_points(Published(self._snapshot.current_folder()).runs)

    @cached_property
    def posterior(self) -> "pandas.DataFrame":
        """Equally weighted draws of the posterior as a DataFrame, with the columns of `runs` and any inferred errors.

        An InputError is raised if the study has no `updating`.
        """
        if not self.summary.get("updated"):
            raise InputError("this study has no posterior; list its measurements under 'updating', and run it again")
        path = Published(self._snapshot.current_folder()).posterior
        if not path.exists():
            raise InputError(
                f"{self._snapshot.folder}: posterior.csv is missing; delete summary.json there and run the study "
                "again, which solves no stored run"
            )
        return _read_points(path)

    @cached_property
    def _surrogates(self) -> dict[str, Surrogate | VectorSurrogate | Narx]:
        """The surrogate of each output, by its name. All the outputs of a NARX model share one."""
        fits = read_published_fits(self._snapshot.current_folder())
        if fits.narx:
            return dict.fromkeys((*fits.narx.structure.equations, *fits.narx.structure.peaks), Narx(fits.narx))
        return {name: public_surrogate(fit) for name, fit in fits.outputs.items()}

    def surrogate(self, output: str) -> Any:
        """Return the surrogate of an output: a `Surrogate` for a scalar, a `VectorSurrogate` for a vector, or a `Narx`.

        An InputError is raised if there is no such output, or if the study fitted no surrogate for it.
        """
        if output in self._surrogates:
            return self._surrogates[output]
        if output not in self.summary["outputs"]:
            raise InputError(f"'{output}' is not an output; {suggest(output, self.summary['outputs'])}")
        raise no_surrogate_error(output)

    @cached_property
    def _fields(self) -> dict[str, Field]:
        """The random fields by name, without any whose stored modes are missing or damaged."""
        stored = self._earlier_fields
        if stored is None:
            try:
                stored = read_arrays(Published(self._snapshot.current_folder()).fields)["fields"]
            except (OSError, *DAMAGE):
                return {}
        return {name: Field(name, whole) for name, whole in stored.items()}

    def field(self, name: str) -> Field:
        """Return a random field as a function `field(points, runs)`, which gives values of the shape (runs, points).

        `points` has the shape (points, axes), and `runs` holds rows of `runs`. Nothing is solved.
        """
        if name not in self.summary["fields"]:
            raise InputError(f"'{name}' is not a field; {suggest(name, self.summary['fields'])}")
        if name not in self._fields:
            raise InputError(
                f"{self._snapshot.folder}: fields.npz is missing or damaged; delete summary.json there and run the "
                "study again, which solves no stored run"
            )
        return self._fields[name]


def _no_summary_error(folder: Path) -> InputError:
    """Return the InputError for a folder without a readable summary.json, which suggests nearby folders with one."""
    candidates = [str(subfolder.path) for subfolder in Published(folder).subfolders()]
    under_results = "results" / folder
    if Published(under_results).summary.path.exists():
        candidates.append(str(under_results))
    remedy = "run the study, and give its folder among the results"
    if candidates:
        remedy = f"give one of {', '.join(candidates)}"
    return InputError(f"{folder} has no whole summary.json; {remedy}")


def read_summary(folder: Path) -> WholeSummary:
    """Return the summary in a case's results folder as a record, or raise an InputError if it cannot be read."""
    try:
        return Published(folder).summary.read()
    except (OSError, *DAMAGE):
        raise _no_summary_error(folder) from None


def _load_case(folder: Path) -> Result:
    """Return the Result of the one case in a folder, without its variants, or raise an InputError if it has none."""
    try:
        return Result(folder.absolute(), read_json(Published(folder).summary.path))
    except (OSError, *DAMAGE):
        raise _no_summary_error(folder) from None


def _link_cases(cases: dict[str, Result], is_unnamed: bool = False) -> None:
    """Give each Result of a study the others, for `Result.variant`, and tell it whether the study has no name."""
    for result in cases.values():
        result._cases = cases  # noqa: SLF001
        result._is_unnamed = is_unnamed  # noqa: SLF001


def load_study(folder: Path, variants: list[str], is_unnamed: bool) -> Result:
    """Return the Result of the base case of a study that has just run, with these variants linked to it.

    `is_unnamed` says that the study was a dict without a name, whose folder the next such run will overwrite.
    """
    cases = {"base": _load_case(folder)} | {name: _load_case(folder / name) for name in variants}
    _link_cases(cases, is_unnamed)
    return cases["base"]


def load(folder: str | os.PathLike[str]) -> Result:
    """Return the results of a study that has run, from a folder such as `results/truss` or `results/truss/<variant>`.

    Nothing is solved. `stochfem.InputError` is raised if the folder holds no finished case.
    """
    path = Path(folder)
    result = _load_case(path)
    variant = result.summary.get("variant")
    base = Published(path.absolute().parent if variant else path)
    name_asked_for = variant or "base"
    folders = [("base", base), *((subfolder.path.name, subfolder) for subfolder in base.subfolders())]
    cases = {}
    for name, published in folders:
        # Another case may be damaged, or may not have ended.
        with contextlib.suppress(InputError):
            cases[name] = result if name == name_asked_for else _load_case(published.path)
    cases.setdefault(name_asked_for, result)
    _link_cases(cases)
    return result
