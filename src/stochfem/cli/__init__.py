"""The `stochfem` command: its options and its exit status. Each subcommand is the module of the same name."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError, StudyStopped
from stochfem.core.processes import THREAD_COUNTS

# Imports make many objects that live on, and Python's garbage collector is slow if it looks through them often.
_GARBAGE_COLLECTION_THRESHOLD = 100_000
# The status with which a shell reports a program that Ctrl-C ended.
_INTERRUPTED_STATUS = 130


def _positive_integer(text: str) -> int:
    """Return an option's text as a whole number above 0, or raise an ArgumentTypeError."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def _number_list(text: str) -> list[float]:
    """Return an option's comma-separated text as numbers, or raise an ArgumentTypeError."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a list of numbers; write it like 0,0,100,50") from None


def _picture_path(text: str) -> Path:
    """Return an option's text as a path, or raise an ArgumentTypeError unless it ends in .png or .pdf."""
    if Path(text).suffix.lower() not in (".png", ".pdf"):
        raise argparse.ArgumentTypeError(f"'{text}' is not the name of a picture; end it in .png or .pdf")
    return Path(text)


class _PrintVersion(argparse.Action):
    """The action of --version. Unlike argparse's own, it looks the version up only when asked, since that is slow."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"stochfem {version('stochfem')}")
        parser.exit()


def _add_command(commands: Any, name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
    """Add a subcommand to argparse's `commands`, and return the parser for its options."""
    command: argparse.ArgumentParser = commands.add_parser(
        name, help=purpose, description=purpose, epilog=epilog, allow_abbrev=False
    )
    return command


def _add_results_option(command: argparse.ArgumentParser) -> None:
    """Add the option --out, which names the results folder, to a subcommand."""
    command.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="the results folder (default: results)"
    )


def _add_run_command(commands: Any) -> None:
    """Add `stochfem run` and its options to the subcommands."""
    purpose = "run studies with their variants, print the answers and write the reports"
    command = _add_command(commands, "run", purpose, "Options after -- are passed to Snakemake.")
    add = command.add_argument
    add("studies", nargs="+", type=Path, metavar="STUDY.yaml", help="one or more study files")
    _add_results_option(command)
    add("--cores", type=_positive_integer, metavar="N", help="the number of processor cores to use (default: all)")
    add("--profile", default="default", help="run on a cluster: slurm, or the folder of a Snakemake profile")
    add("--retry-failed", action="store_true", help="solve the runs that failed earlier once more")
    add(
        "--solve-changed",
        action="store_true",
        help="solve the stored runs again if a solver, a library or a data file has changed since they were made",
    )


def _add_check_command(commands: Any) -> None:
    """Add `stochfem check` and its options to the subcommands."""
    purpose = "validate a study, list its inputs, solve the model once and estimate the time of the whole study"
    add = _add_command(commands, "check", purpose).add_argument
    add("study", type=Path, metavar="STUDY.yaml", help="the study file")
    add("--plot", type=_picture_path, metavar="FILE", help="draw the mesh, supports and loads in this PNG or PDF file")


def _add_new_command(commands: Any) -> None:
    """Add `stochfem new` and its options to the subcommands."""
    add = _add_command(commands, "new", "write a commented study file to start from").add_argument
    add("name", metavar="NAME", help="the study is written to NAME.yaml")
    add(
        "--like",
        default="starter",
        metavar="EXAMPLE",
        help="the example to copy, such as python, calculix, embankment, table or truss (default: starter)",
    )


def _add_design_command(commands: Any) -> None:
    """Add `stochfem design` and its options to the subcommands."""
    purpose = "write a study's sample points as CSV, so that you can run the model yourself"
    add = _add_command(commands, "design", purpose).add_argument
    add("study", type=Path, metavar="STUDY.yaml", help="the study file")
    add("--variant", default="base", help="the variant whose points are written (default: the study itself)")
    add("--out", type=Path, metavar="FILE", help="the CSV file to write (default: standard output)")


def _add_predict_command(commands: Any) -> None:
    """Add `stochfem predict` and its options to the subcommands."""
    purpose = "evaluate a finished study's surrogates at new points, and print the values as CSV"
    add = _add_command(commands, "predict", purpose).add_argument
    add("folder", type=Path, metavar="DIR", help="the results of one study or variant, such as results/truss")
    add("points", type=Path, metavar="POINTS.csv", help="a table with a column for each random input")
    add("--sheet", help="the sheet to read, if the points are in a workbook")


def _add_clean_command(commands: Any) -> None:
    """Add `stochfem clean` and its options to the subcommands."""
    command = _add_command(commands, "clean", "list or delete the stored runs that no study uses")
    command.add_argument(
        "studies",
        nargs="*",
        type=Path,
        metavar="STUDY.yaml",
        help="the studies whose runs are kept (default: every study that ran in DIR)",
    )
    _add_results_option(command)
    command.add_argument("--delete", action="store_true", help="delete the unused runs, instead of only listing them")


def _add_row_options(add: Callable[..., object]) -> None:
    """Add the options that choose the rows of a table, by a subcommand's `add_argument`."""
    add("--sheet", action="append", help="the sheet of a workbook, or the group of an AGS file, to read")
    add(
        "--where",
        action="append",
        default=[],
        metavar="KEY=A:B",
        help="use only the rows in which a column lies in a range (KEY=A:B), or has one of some values (KEY=A,B)",
    )
    add(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="leave out the cells that hold this: a marker for no reading, such as -9999 or NP",
    )


def _add_fit_field_command(commands: Any) -> None:
    """Add `stochfem fit-field` and its options to the subcommands."""
    purpose = "estimate a random field from measured values, and print it as YAML for a study file"
    add = _add_command(commands, "fit-field", purpose).add_argument
    add(
        "data",
        type=Path,
        nargs="+",
        metavar="DATA.csv",
        help="tables, or AGS, GEF or BRO-XML files; with no option that selects readings, their columns are listed",
    )
    add(
        "--column",
        action="append",
        default=[],
        metavar="KEY=HEADING",
        help="the heading of the column that holds the value, a coordinate or the depth, as in value=Su",
    )
    _add_row_options(add)
    add(
        "--ground-level",
        type=float,
        metavar="LEVEL",
        help="the level from which depths are measured (default: each hole's level in the file, or else 0)",
    )
    add(
        "--solid",
        choices=["xyz", "xy", "xz", "yz", "z"],
        metavar="AXES",
        help="fit a field of a solid model along these axes, where z is the level: xyz, or xy for a layer's bottom",
    )
    add(
        "--hole",
        action="append",
        default=[],
        metavar="NAME=X",
        help="use this borehole, and place it at this x, or in a solid at X,Y",
    )
    add(
        "--section",
        type=_number_list,
        metavar="E,N,E,N",
        help="the east and north of two points on the section; x runs from the first to the second, and y to its left",
    )
    add("--transform", metavar="FORMULA", help="a formula that converts each reading, such as value*1000/15")
    add(
        "--trend",
        action="extend",
        nargs="+",
        default=[],
        metavar="AXIS",
        help="fit a mean that changes linearly along these axes",
    )
    add("--name", default="E", help="the field's name (default: E)")
    add(
        "--distribution",
        choices=["normal", "lognormal"],
        help="the field's distribution (default: the one that fits the data better)",
    )
    add("--kernel", help="the autocorrelation function, such as exponential (default: the one that fits the data best)")
    add("--isotropic", action="store_true", help="fit one correlation length for all axes")
    add("--error", action="store_true", help="estimate a measurement error too")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the variogram in this PNG or PDF file (default: DATA_variogram.png)",
    )


def _add_fit_inputs_command(commands: Any) -> None:
    """Add `stochfem fit-inputs` and its options to the subcommands."""
    purpose = (
        "rank distributions and copulas for a table of test results, and print the inputs as YAML for a study file"
    )
    add = _add_command(commands, "fit-inputs", purpose).add_argument
    add(
        "data",
        type=Path,
        nargs="+",
        metavar="TABLE",
        help="a table, or an AGS, GEF or BRO-XML file; several are pooled",
    )
    add(
        "--column",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=HEADING",
        help="an input's name and the heading of its column, as in fy=Yield (default: every column of results)",
    )
    _add_row_options(add)
    add(
        "--transform",
        action="append",
        default=[],
        metavar="NAME=FORMULA",
        help="a formula that converts each value of an input, such as fy=value*1e6; without NAME= it is for all",
    )
    add(
        "--distribution",
        action="append",
        default=[],
        metavar="FAMILY",
        help="the families to rank, such as gumbel,scipy.genextreme (default: normal,lognormal,gumbel,weibull,gamma)",
    )
    add(
        "--plot",
        type=_picture_path,
        metavar="FILE",
        help="draw the fits in this PNG or PDF file (default: TABLE_fits.png)",
    )


def parser() -> argparse.ArgumentParser:
    """Return the parser for the whole command line, with every subcommand."""
    top = argparse.ArgumentParser(
        prog="stochfem", description="Finite element studies under uncertainty.", allow_abbrev=False
    )
    top.add_argument("--version", action=_PrintVersion, nargs=0, help="print the version")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_run_command(commands)
    _add_check_command(commands)
    _add_new_command(commands)
    _add_design_command(commands)
    _add_predict_command(commands)
    _add_clean_command(commands)
    _add_fit_field_command(commands)
    _add_fit_inputs_command(commands)
    return top


def exit_status(command: Callable[[], int | None]) -> int:
    """Call the command, print any error that is meant for the user, and return the program's exit status.

    The status is 0 on success, 1 when a study stops or a file fails, 2 on bad input, and 130 after Ctrl-C.
    """
    try:
        return command() or 0
    except BrokenPipeError:
        # The reader of a pipe, such as `head`, has gone. Python would fail again when it flushes the output at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, StudyStopped, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        print("Interrupted. Run the same command again to continue from here.", file=sys.stderr)
        return getattr(interrupt, "status", _INTERRUPTED_STATUS)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the subcommand in these arguments, by default those of the command line, and return the exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    separator = words.index("--") if "--" in words and words[0] == "run" else len(words)
    options = parser().parse_args(words[:separator])
    options.snakemake = words[separator + 1 :]
    gc.set_threshold(_GARBAGE_COLLECTION_THRESHOLD)
    if options.command in ("fit-field", "fit-inputs") and "numpy" not in sys.modules:
        # Its many small matrices are several times slower on threads.
        os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))
    module_name = f"stochfem.cli.{options.command.replace('-', '_')}"
    return exit_status(lambda: importlib.import_module(module_name).main(options))
