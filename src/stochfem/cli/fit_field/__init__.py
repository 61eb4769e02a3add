"""The command `stochfem fit-field`, which estimates a random field from measured values and prints its YAML block."""

from stochfem.cli.fit_field.command import main

__all__ = ["main"]
