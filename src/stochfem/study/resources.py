"""The section that says what jobs ask of a cluster."""

from typing import Annotated, ClassVar

from pydantic import Field

from stochfem.core.schema_blocks import Count, Section


class Needs(Section):
    noun: ClassVar[str] = "a rule's resources"

    mem_mb: Count | None = None
    runtime: Count | None = None
    """Minutes."""
    threads: Count | None = None


class Resources(Section):
    """What the heavy rules ask of a cluster. None of it changes a result."""

    noun: ClassVar[str] = "the resources"

    fields: Needs = Needs()
    solve: Needs = Needs()
    fit: Needs = Needs()
    error_budget: Needs = Needs()
    model_reliability: Needs = Needs()
    sensitivity: Needs = Needs()
    batches: Annotated[Count, Field(le=5000)] | None = None
    """The most jobs that share the solves of a design. Default: the cores, or 50 on a cluster."""
