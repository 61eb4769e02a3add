"""The `stochfem` command."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from stochfem.core.errors import InputError, StudyStopped
from stochfem.core.processes import THREAD_COUNTS


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a number; write one like -9999") from None


def _picture(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".pdf"):
        raise argparse.ArgumentTypeError(f"'{text}' is no name for a picture; end it in .png or .pdf")
    return Path(text)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"stochfem {version('stochfem')}")
        parser.exit()


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="stochfem", description="Finite element studies under uncertainty.", allow_abbrev=False
    )
    top.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, epilog=epilog, allow_abbrev=False)

    run = command("run", "run studies with their variants", "Options after -- go to Snakemake.")
    run.add_argument("studies", nargs="+", type=Path, metavar="STUDY.yaml")
    run.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="the results folder (default: results)"
    )
    run.add_argument("--cores", type=_positive, metavar="N", help="the cores to use (default: all)")
    run.add_argument("--profile", default="default", help="slurm, or the folder of a Snakemake profile")
    run.add_argument("--retry-failed", action="store_true", help="solve the runs that failed again")
    run.add_argument(
        "--solve-changed", action="store_true", help="solve again where a solver or a library has changed since"
    )

    check = command("check", "validate a study, echo its inputs, solve it once and estimate its cost")
    check.add_argument("study", type=Path, metavar="STUDY.yaml")
    check.add_argument(
        "--plot", type=_picture, metavar="FILE", help="draw the structure as it was built, as PNG or PDF"
    )

    new = command("new", "write a commented study to start from")
    new.add_argument("name", metavar="NAME", help="the study is written to NAME.yaml")
    new.add_argument(
        "--like", default="starter", metavar="EXAMPLE", help="such as python, calculix, embankment, table or truss"
    )

    design = command("design", "write a study's points as CSV, for runs that are made by hand")
    design.add_argument("study", type=Path, metavar="STUDY.yaml")
    design.add_argument("--variant", default="base")
    design.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")

    predict = command("predict", "print the stored surrogates' values at new points as CSV")
    predict.add_argument("folder", type=Path, metavar="DIR", help="a case's results, such as results/truss")
    predict.add_argument("points", type=Path, metavar="POINTS.csv")
    predict.add_argument("--sheet", help="the sheet of a workbook")

    clean = command("clean", "list the stored runs that no study uses")
    clean.add_argument(
        "studies", nargs="*", type=Path, metavar="STUDY.yaml", help="default: every study that ran in DIR"
    )
    clean.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="the results folder (default: results)"
    )
    clean.add_argument("--delete", action="store_true", help="remove them")

    field = command("fit-field", "estimate a random field from measured values, and print its block for a study file")
    field.add_argument(
        "data", type=Path, nargs="+", metavar="DATA.csv", help="tables, AGS4 or GEF files; alone, they are listed"
    )
    field.add_argument("--column", action="append", default=[], metavar="KEY=HEADING", help="such as value=Su")
    field.add_argument("--sheet", action="append", help="a sheet of a workbook, or the group of an AGS4 file")
    field.add_argument("--ground-level", type=float, metavar="LEVEL", help="default: each hole's in the file, else 0")
    field.add_argument("--hole", action="append", default=[], metavar="NAME=X", help="a hole to take, and its x")
    field.add_argument("--section", type=_numbers, metavar="E,N,E,N", help="two points of the line that x runs along")
    field.add_argument(
        "--where", action="append", default=[], metavar="KEY=A:B", help="a range, or values such as KEY=A,B"
    )
    field.add_argument("--transform", metavar="FORMULA", help="such as value*1000/15")
    field.add_argument(
        "--trend", action="extend", nargs="+", default=[], metavar="AXIS", help="the axes of a linear trend"
    )
    field.add_argument(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="a value that stands for no reading, or a bound to leave out",
    )
    field.add_argument("--name", default="E", help="the field's name (default: E)")
    field.add_argument("--distribution", choices=["normal", "lognormal"], help="default: the more likely")
    field.add_argument("--kernel", help="default: the most likely")
    field.add_argument("--isotropic", action="store_true", help="one length for all axes")
    field.add_argument("--error", action="store_true", help="estimate a measurement error too")
    field.add_argument("--plot", type=Path, metavar="FILE", help="PNG or PDF (default: DATA_variogram.png)")
    return top


def exit_status(command: Callable[[], int | None]) -> int:
    """0 on success, 1 when a study stops, and 2 on bad input."""
    try:
        return command() or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, StudyStopped, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        return getattr(interrupt, "status", 130)


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    split = words.index("--") if "--" in words and words[0] == "run" else len(words)
    options = parser().parse_args(words[:split])
    options.snakemake = words[split + 1 :]
    # Imports make many objects that live on, and looking through them is slow.
    gc.set_threshold(100_000)
    if options.command == "fit-field" and "numpy" not in sys.modules:
        # Its many small matrices are several times slower on threads.
        os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))
    return exit_status(
        lambda: importlib.import_module(f"stochfem.cli.{options.command.replace('-', '_')}").main(options)
    )
