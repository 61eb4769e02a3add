"""Installed libraries, told apart from the user's own modules."""

import hashlib
import sys
import sysconfig
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_SITES = ("site-packages", "dist-packages")
# The compiled parts of these common libraries leave the opening of files to Python, where it can be followed.
_READ_THROUGH_PYTHON = (
    *("numpy", "scipy", "pandas", "sklearn", "matplotlib", "PIL", "kiwisolver", "contourpy", "fontTools"),
    *("yaml", "charset_normalizer", "pydantic_core", "markupsafe", "psutil", "_cyutility"),
)


@cache
def _standard_folders() -> list[Path]:
    """Return the folders of Python's standard library and of stochfem."""
    folders = [Path(sysconfig.get_path(name, vars={"platbase": sys.base_prefix})) for name in ("stdlib", "platstdlib")]
    return [folder.resolve() for folder in (*folders, Path(__file__).parents[3])]


def is_standard(path: Path) -> bool:
    """Return whether a file is part of Python's standard library or of stochfem."""
    return any(
        path.is_relative_to(folder) and set(_SITES).isdisjoint(path.relative_to(folder).parts)
        for folder in _standard_folders()
    )


def _text_or_nothing(path: Path) -> str:
    """Return the text of a file, or an empty text if it cannot be read."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


@cache
def _distributions(root: Path) -> dict[str, Path]:
    """Return the metadata folder of each importable name that pip has installed in the folder `root`."""
    metadata_folders: dict[str, Path] = {}
    for folder in sorted(root.glob("*.dist-info")):
        top_names = {line.split("/")[0].split(".")[0] for line in _text_or_nothing(folder / "RECORD").splitlines()}
        metadata_folders |= dict.fromkeys([*top_names, folder.name.split("-")[0].lower()], folder)
    return metadata_folders


@dataclass(frozen=True)
class Library:
    """The installed package or module `name` in the folder `root`."""

    root: Path
    name: str

    @classmethod
    def containing(cls, path: Path, roots: Iterable[Path]) -> "Library | None":
        """Return the installed library to which a file belongs, or None if it is the user's own.

        `roots` are the folders from which modules are imported.
        """
        sites = [folder for folder in path.parents if folder.name in _SITES]
        for root in sites or [root for root in roots if root in path.parents]:
            name = path.relative_to(root).parts[0].split(".")[0]
            if root in sites or name in _distributions(root):
                return cls(root, name)
        return None

    def state(self) -> str | None:
        """Return the library's version and a digest of its code, or None if it is not installed.

        The version alone is not enough, since one's own package is often installed again under the same version.
        """
        main_files = [self.root / self.name / "__init__.py", self.root / f"{self.name}.py"]
        metadata = _distributions(self.root).get(self.name)
        if metadata is None and not any(path.exists() for path in (*main_files, self.root / self.name)):
            return None
        parts = [_text_or_nothing(path) for path in main_files]
        if metadata and (metadata / "direct_url.json").exists():
            listed = _text_or_nothing(metadata / "RECORD").splitlines()
            parts += sorted(line for line in listed if line.startswith(self.name) and ".py," in line)
        version = metadata.stem.partition("-")[2] if metadata else ""
        return f"{version} {hashlib.sha256(''.join(parts).encode()).hexdigest()[:12]}"


def reads_through_python(library: Library, compiled_file: Path) -> bool:
    """Return whether this compiled part of a library is known to open no file by itself."""
    return library.name in _READ_THROUGH_PYTHON and "_fast_matrix_market" not in compiled_file.parts
