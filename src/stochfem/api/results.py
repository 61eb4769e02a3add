"""`stochfem.load`: the results of a case."""

import os
from functools import cached_property
from pathlib import Path, PosixPath
from typing import TYPE_CHECKING, Any

from stochfem.api.surrogates import Narx, Surrogate, VectorSurrogate, surrogate_of
from stochfem.errors import InputError, suggest
from stochfem.store.files import DAMAGE, read_json
from stochfem.store.layout import Published
from stochfem.store.surrogates import Fits, read_fits
from stochfem.summary.records import Summary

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


class Result:
    """The results of one case. `summary` is the content of summary.json."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self._folder, self.summary = folder, summary

    def __repr__(self) -> str:
        return f"<Result: {self._folder}>"

    def _repr_html_(self) -> str:
        from stochfem.report.pages import notebook_view

        return notebook_view(read_summary(self._folder), self.figures)

    @property
    def figures(self) -> dict[str, Figure]:
        """By name, such as `density_<output>`."""
        return {path.stem: Figure(path) for path in sorted(Published(self._folder).figures.glob("*.png"))}

    def variant(self, name: str) -> "Result":
        """Another case of the same study. `base` is the study itself."""
        base = Published(self._folder.parent if self.summary.get("variant") else self._folder)
        cases = {"base": base} | {variant.path.name: variant for variant in base.inner()}
        if str(name) not in cases:
            raise InputError(f"'{name}' is not a variant that has run; {suggest(name, cases)}")
        return load(cases[str(name)].path)

    @cached_property
    def runs(self) -> "pandas.DataFrame":
        """runs.csv as a DataFrame."""
        import pandas

        # pandas' own parser may be off in the last digit.
        text = pandas.read_csv(Published(self._folder).runs, dtype=object)
        return text.astype({name: float for name in text.columns if name != "status"}).infer_objects()

    @cached_property
    def _surrogates(self) -> dict[str, Surrogate | VectorSurrogate | Narx]:
        fits = published_fits(self._folder)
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


def read_summary(folder: Path) -> Summary:
    try:
        return Published(folder).summary.read()
    except (OSError, *DAMAGE):
        raise _no_summary(folder) from None


def load(folder: str | os.PathLike[str]) -> Result:
    """The results in a folder such as `results/truss`, or `results/truss/<variant>`."""
    path = Path(folder)
    try:
        return Result(path.absolute(), read_json(Published(path).summary.path))
    except (OSError, *DAMAGE):
        raise _no_summary(path) from None
