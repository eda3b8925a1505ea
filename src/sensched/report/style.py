"""How figures look, and how they are saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from sensched.atomic import replacing
from sensched.checks import InputError

WIDTH = 7.0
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


def literal(text: str) -> str:
    """A user's text, safe from Matplotlib's mathematics and its hiding of labels that start with _."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:], dpi=200)


class Picture(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        with styled():
            self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()


def delivered(figure: Figure, path: str | Path | None) -> Figure:
    """The figure, saved first if there is a path. Call it inside `styled`."""
    if path is not None:
        if (suffix := Path(path).suffix[1:].lower()) not in figure.canvas.get_supported_filetypes():
            raise InputError(f"{path}: a figure cannot be saved as .{suffix}; try .png, .pdf or .svg")
        save(figure, Path(path).expanduser())
    return figure
