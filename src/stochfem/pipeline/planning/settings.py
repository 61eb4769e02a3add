"""The keys of Snakemake's config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field

from stochfem.core.errors import within
from stochfem.core.schema_blocks import Section, Text, one_or_more
from stochfem.study.validation import validate


class Settings(Section):
    """The workflow's config: which studies to run, where the results go, and the switches of `stochfem run`."""

    noun: ClassVar[str] = "the config"

    studies: Annotated[list[Text], one_or_more(str)]
    replication_only: Annotated[list[Text], one_or_more(str)] = Field(default_factory=list)
    """The study files that only the target `replication` runs."""
    results: Text = "results"
    retry_failed: bool = False
    solve_changed: bool = False
    error_budget: bool = True

    def study_files(self, root: Path) -> list[Path]:
        """Return the paths of all the study files. One that the working folder lacks is looked for under `root`."""
        files = []
        for path in map(Path, [*self.studies, *self.replication_only]):
            is_shipped = not path.exists() and (root / path).exists()
            files.append(root / path if is_shipped else path)
        return files


def read_settings(config: Mapping[str, object]) -> Settings:
    """Return the validated settings from Snakemake's config.

    Unknown keys are ignored, since they may belong to a larger workflow that uses this one as a module.
    """
    with within("config"):
        return validate(Settings, {key: value for key, value in config.items() if key in Settings.model_fields})
