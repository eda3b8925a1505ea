"""How figures look, and how they are saved."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sensched import atomic
from sensched.checks import InputError

# In inches: a page of a paper, and one of its two columns. Text is sized to be read at these widths.
WIDTH = 7.0
COLUMN = 3.5
DOTS_PER_INCH = 300
# An axis reaches to this many times the best excess; costs above it would flatten the rest.
EXCESS_SHOWN = 8
# Matplotlib's own arithmetic overflows on larger numbers.
PLOTTABLE = 1e300
LONGEST_NAME = 40
CHARACTERS_PER_INCH = 17
LINE_INCHES = 0.15
# In a legend, an entry's symbol takes the room of so many characters.
SYMBOL_CHARACTERS = 5
MARKERS = "osD^v<>P"
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B4C9A", "#999933")
STYLE: dict[Any, Any] = {
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "figure.titlesize": 7.5,
    "figure.labelsize": 7.5,
    "legend.fontsize": 7,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.5,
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


def line_style(position: int) -> dict[str, Any]:
    """With one marker fewer than colours, a pair of them repeats only after many lines."""
    return {"color": colour(position), "marker": marker(position % (len(MARKERS) - 1))}


def literal(text: str) -> str:
    """A user's text, safe from Matplotlib's mathematics and its hiding of labels that start with _."""
    if text.startswith("_"):
        text = "\N{ZERO WIDTH SPACE}" + text
    return text.replace("$", r"\$")


def shortened(name: str) -> str:
    """Cut between words, if there are several."""
    return textwrap.shorten(name, LONGEST_NAME) if " " in name else name[:LONGEST_NAME]


def wrapped(text: str, characters: int) -> str:
    """A user's text, in lines of about so many `characters`."""
    return literal(textwrap.fill(text, characters))


def characters_across(figure: Figure) -> int:
    """About how many fit on one line."""
    return int(CHARACTERS_PER_INCH * figure.get_figwidth())


def add_legend(figure: Figure, extra: Sequence[Artist] = ()) -> None:
    """One legend below all panels, with each label once. The figure grows by its height."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles))
    entries.update({str(handle.get_label()): handle for handle in extra})
    if not entries:
        return
    room = characters_across(figure)
    labels = [textwrap.fill(label, room - SYMBOL_CHARACTERS) for label in entries]
    columns = max(room // (max(map(len, labels)) + SYMBOL_CHARACTERS), 1)
    figure.legend(list(entries.values()), labels, loc="outside lower center", ncols=columns)
    lines = math.ceil(sum(label.count("\n") + 1 for label in labels) / columns)
    figure.set_figheight(figure.get_figheight() + LINE_INCHES * lines)


def label_rows(axes: Axes, names: list[str]) -> None:
    """Name the rows 0, 1, ... of `axes`, from the top down."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)


def write_beside(axes: Axes, row: int, text: str) -> None:
    """Write to the right of `axes`, at the height of a row."""
    axes.text(1.01, row, text, transform=axes.get_yaxis_transform(), va="center", size=7)


@contextmanager
def styled() -> Iterator[None]:
    """Figures that are made and saved inside it have our style. The user's own keep theirs."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save(figure: Figure, path: Path) -> None:
    """Write the whole file or none, in the format that its suffix names."""
    # On a full disk, Matplotlib's writer of PDFs would fail with an error of its own.
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:], dpi=DOTS_PER_INCH)
    atomic.write_bytes(path, buffer.getbuffer())


class Picture(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with styled():
            self.savefig(buffer, format="png", dpi=170)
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
