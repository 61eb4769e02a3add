"""Where the workflow's own files are."""

from pathlib import Path


def workflow_root() -> Path:
    """The checkout if this package runs from one, since an editable install's copy goes stale; else the wheel's."""
    package = Path(__file__).resolve().parents[2]
    checkout = package.parents[1]
    return checkout if package.parent.name == "src" and (checkout / "Snakefile").is_file() else package / "bundle"
