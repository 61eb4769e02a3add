"""`stochfem fit-field`: a `fields:` block from measured values."""

from stochfem.cli.fit_field.command import main

__all__ = ["main"]
