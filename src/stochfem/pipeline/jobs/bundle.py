"""The location of the workflow's own files: the Snakefile, the rules, the profiles and the shipped studies."""

from pathlib import Path


def workflow_root() -> Path:
    """Return the folder that holds the Snakefile: the source checkout if the package runs from one, else its bundle.

    The checkout is preferred because the copy that an editable install makes is not kept up to date.
    """
    package = Path(__file__).resolve().parents[2]
    checkout = package.parents[1]
    if package.parent.name == "src" and (checkout / "Snakefile").is_file():
        return checkout
    return package / "bundle"
