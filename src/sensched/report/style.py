"""How figures look, and how they are saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sensched.atomic import replacing
from sensched.checks import InputError

# In inches.
WIDTH = 7.0
# An axis reaches to this many times the best excess; costs above it would flatten the rest.
EXCESS_SHOWN = 8
# Matplotlib's own arithmetic overflows on larger numbers.
PLOTTABLE = 1e300
LONGEST_NAME = 40
MARKERS = "osD^v<>P"
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B4C9A", "#999933")
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    # Publishers refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


def colour(position: int) -> str:
    return PALETTE[position % len(PALETTE)]


def marker(position: int) -> str:
    return MARKERS[position % len(MARKERS)]


def literal(text: str) -> str:
    """A user's text, safe from Matplotlib's mathematics and its hiding of labels that start with _."""
    if text.startswith("_"):
        text = "\N{ZERO WIDTH SPACE}" + text
    return text.replace("$", r"\$")


def label_rows(axes: Axes, names: list[str]) -> None:
    """Name the rows 0, 1, ... of `axes`, from the top down."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)


def write_beside(axes: Axes, row: int, text: str) -> None:
    """Write to the right of `axes`, at the height of a row."""
    axes.text(1.01, row, text, transform=axes.get_yaxis_transform(), va="center", size=8)


@contextmanager
def styled() -> Iterator[None]:
    """Figures that are made and saved inside it have our style. The user's own keep theirs."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save(figure: Figure, path: Path) -> None:
    """Write the whole file or none, in the format that its suffix names."""
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:], dpi=200)


class Picture(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with styled():
            self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def delivered(figure: Figure, path: str | Path | None) -> Figure:
    """The figure, saved first if there is a path. Call it inside `styled`."""
    if path is None:
        return figure
    suffix = Path(path).suffix[1:].lower()
    if suffix not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path}: a figure cannot be saved as .{suffix}; try .png, .pdf or .svg")
    save(figure, Path(path).expanduser())
    return figure
