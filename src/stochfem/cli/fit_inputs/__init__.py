"""The command `stochfem fit-inputs`, which ranks distributions and copulas for a table and prints their YAML block."""

from stochfem.cli.fit_inputs.command import main, working_command

__all__ = ["main", "working_command"]
