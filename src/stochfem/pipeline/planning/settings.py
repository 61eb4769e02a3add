"""The keys of Snakemake's config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field

from stochfem.core.errors import within
from stochfem.core.schema_blocks import Section, Text, one_or_more
from stochfem.study.validation import validate


class Settings(Section):
    noun: ClassVar[str] = "the config"

    studies: Annotated[list[Text], one_or_more(str)]
    replication_only: Annotated[list[Text], one_or_more(str)] = Field(default_factory=list)
    results: Text = "results"
    retry_failed: bool = False
    solve_changed: bool = False
    error_budget: bool = True

    def study_files(self, root: Path) -> list[Path]:
        """A file that the working folder lacks may be one that the workflow ships under `root`."""
        files = map(Path, [*self.studies, *self.replication_only])
        return [path if path.exists() or not (root / path).exists() else root / path for path in files]


def read_settings(config: Mapping[str, object]) -> Settings:
    """Other keys are left to the workflow of which this one may be a module."""
    with within("config"):
        return validate(Settings, {key: value for key, value in config.items() if key in Settings.model_fields})
