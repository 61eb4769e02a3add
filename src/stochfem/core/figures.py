"""A figure with its caption and numbers, and the one style that all figures share."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochfem.core.tables import Columns

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
LINES = ["-", "--", "-.", ":"]
MARKERS = "os^Dv<>p"
GREY = "#6b6b6b"
# The width of every figure, in inches.
WIDTH = 6.4
# A longer name or unit is shortened, so that it fits beside an axis.
_MAX_LABEL_LENGTH = 60
# Coordinates from this size on take so much room that an axis has few ticks.
_LONG_COORDINATE = 1e4
_STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "figure.labelsize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
}


@dataclass(frozen=True)
class Plot:
    """A figure that is ready to be drawn, with its caption and the numbers that it shows."""

    name: str
    """The name of its files, without a suffix."""
    section: str
    """The section of the report in which it appears."""
    caption: str
    numbers: Columns
    """The columns of its CSV file."""
    draw: Callable[[Any], None]
    """The function that draws it into an empty matplotlib figure."""
    height: float = 3.4
    """The height in inches."""
    needs_fit: bool = False
    """Whether it needs a fitted surrogate, although it appears in the section on the model or the fields."""


def _short_line(text: str) -> str:
    """Return the text as one line of printable characters, shortened with "..." if it is too long for a label."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    line = " ".join(printable.split())
    return line if len(line) <= _MAX_LABEL_LENGTH else f"{line[: _MAX_LABEL_LENGTH - 3]}..."


def label(name: str, unit: str | None = None) -> str:
    """Return a user's name and unit as a short label, `name [unit]`, that matplotlib shows literally.

    A dollar sign is escaped, since it would start mathematics. A legend leaves out a label that is empty or starts with
    an underscore, so such a label gets an invisible first character.
    """
    name = _short_line(name)
    unit = _short_line(unit or "")
    text = f"{name} [{unit}]" if unit else name
    text = text.replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text[:1] in ("", "_") else text


def write_out_coordinates(axes: Any) -> None:
    """Label the ticks of a map with whole coordinates, which are few and slanted if they are as long as eastings."""
    axes.ticklabel_format(scilimits=(-3, 8))
    if max(map(abs, axes.get_xlim())) >= _LONG_COORDINATE:
        axes.locator_params(axis="x", nbins=3)
        axes.tick_params(axis="x", labelrotation=30, labelsize=8)


def save(plot: Plot, path: Path) -> None:
    """Write the figure to a file: as PDF if the path ends in .pdf, and otherwise as PNG."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(render(plot)["pdf" if path.suffix.lower() == ".pdf" else "png"])


def render(plot: Plot) -> dict[str, bytes]:
    """Draw the figure in the shared style, and return the bytes of its files under the keys "png" and "pdf"."""
    import matplotlib.rcsetup
    from matplotlib.figure import Figure

    files = {}
    cycle = matplotlib.rcsetup.cycler(color=COLOURS)
    # The defaults come first, so that nothing of the user's matplotlibrc is left.
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE | {"axes.prop_cycle": cycle}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(WIDTH, plot.height), dpi=150, layout="constrained")
        plot.draw(figure)
        # Saving would work the layout out again for each file, and draw the figure once more to do so.
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        figure.set_layout_engine(None)
        for suffix, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, metadata=metadata)
            files[suffix] = buffer.getvalue()
    return files


def warm_up_matplotlib() -> None:
    """Render and discard a small figure, so that later figures find matplotlib's modules and fonts loaded."""
    render(Plot("", "", "", {}, lambda figure: figure.subplots().semilogy([1, 1000])))
