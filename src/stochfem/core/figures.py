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
WIDTH = 6.4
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
    """`draw` takes an empty matplotlib figure of the given height. `numbers` are the columns of its CSV file."""

    name: str
    section: str
    caption: str
    numbers: Columns
    draw: Callable[[Any], None]
    height: float = 3.4
    needs_fit: bool = False
    """Though it stands with the model or the fields."""


def label(name: str, unit: str | None = None) -> str:
    """Users' text for a figure, on one short line.

    A dollar sign would start mathematics, and a legend leaves out what is empty or starts with an underscore.
    """
    parts = (" ".join("".join(c if c.isprintable() else " " for c in part).split()) for part in (name, unit or ""))
    name, unit = (part if len(part) <= 60 else f"{part[:57]}..." for part in parts)
    text = (f"{name} [{unit}]" if unit else name).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text[:1] in ("", "_") else text


def save(plot: Plot, path: Path) -> None:
    """As PDF if the name says so, else as PNG."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(render(plot)["pdf" if path.suffix.lower() == ".pdf" else "png"])


def render(plot: Plot) -> dict[str, bytes]:
    """The figure as PNG and as PDF."""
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
            figure.savefig(buffer := io.BytesIO(), format=suffix, metadata=metadata)
            files[suffix] = buffer.getvalue()
    return files


def rehearse() -> None:
    """The first figure of a process loads much that the later ones find."""
    render(Plot("", "", "", {}, lambda figure: figure.subplots().semilogy([1, 1000])))
