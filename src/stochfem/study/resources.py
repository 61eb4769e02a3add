"""The section that says what jobs ask of a cluster."""

from typing import Annotated, ClassVar

from pydantic import Field

from stochfem.core.schema_blocks import Count, Section


class JobResources(Section):
    """The memory, time and threads that each job of one kind asks for."""

    noun: ClassVar[str] = "a rule's resources"

    mem_mb: Count | None = None
    """The memory of one job, in megabytes. Default: estimated from the size of the study."""
    runtime: Count | None = None
    """The time limit of one job, in minutes. Default: estimated from the size of the study."""
    threads: Count | None = None
    """The number of threads of one job. Default: the model's `cores` for a job that runs the model, and else 1."""


class Resources(Section):
    """What the heavy jobs ask of a cluster. None of it changes a result."""

    noun: ClassVar[str] = "the resources"

    fields: JobResources = JobResources()
    """The resources of the jobs that discretise the random fields, and that solve the model once at the means."""
    solve: JobResources = JobResources()
    """The resources of the jobs that run the model at the points of a design, or at those of a round."""
    fit: JobResources = JobResources()
    """The resources of the jobs that fit the surrogates."""
    error_budget: JobResources = JobResources()
    """The resources of the jobs that make the further runs for the error budget."""
    model_reliability: JobResources = JobResources()
    """The resources of a job that computes a failure probability on the model itself."""
    updating: JobResources = JobResources()
    """The resources of the job that computes the posterior, which also makes the runs of a built-in model."""
    sensitivity: JobResources = JobResources()
    """The resources of the job that estimates Sobol' indices by sampling the model itself."""
    batches: Annotated[Count, Field(le=5000)] | None = None
    """The most jobs among which the runs of a design are shared. Default: the number of cores, or 50 on a cluster."""
