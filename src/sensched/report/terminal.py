"""A table for a terminal. Names and headings wrap, numbers never do, and further columns go on below."""

import io
import os
import sys
from dataclasses import replace
from typing import Any

from sensched.report.formats import Table, as_html, one_line, shade_of

# For a file or a pipe, which have no width of their own.
USUAL_WIDTH = 80
GAP = 2
# Where the columns do not fit, a column of names wraps at no less than this, or than its longest word.
NARROWEST_LABEL = 22
# For an output whose encoding lacks these signs.
IN_ASCII = {"∞": "inf", "±": "+/-", "─": "-"}


def say(text: str) -> None:
    """Print a line. If its reader has left, as `head` does, the program goes on without output."""
    try:
        print(_encodable(text), flush=True)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _encodable(text: str) -> str:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, spelled in IN_ASCII.items():
        if not sign.encode(encoding, errors="ignore"):
            text = text.replace(sign, spelled)
    return text


def print_table(table: Table) -> None:
    """Write to standard output, with colours if that is a terminal."""
    # A gateway imports this module, and need not have rich.
    from rich.console import Console

    console = Console()
    if console.is_terminal:
        _render(table, console)
    else:
        say(as_text(table) + "\n")


def as_text(table: Table) -> str:
    """What `print_table` writes, without colours."""
    from rich.console import Console

    buffer = io.StringIO()
    _render(table, Console(file=buffer, width=USUAL_WIDTH, force_jupyter=False, force_terminal=False))
    lines = _encodable(buffer.getvalue()).rstrip().splitlines()
    return "\n".join(line.rstrip() for line in lines)


def _render(table: Table, console: Any) -> None:
    from rich.text import Text

    # Before the columns are measured, since a sign that is spelled out is wider.
    rows = [[_encodable(cell) for cell in row] for row in table.rows]
    table = replace(table, rows=rows, notes=[_encodable(note) for note in table.notes])
    console.print(Text(one_line(table.title), style="bold"))
    if table.subtitle:
        console.print(Text(one_line(table.subtitle)))
    widths = _column_widths(table, console.width)
    for number, columns in enumerate(_blocks(widths, table.labels, console.width)):
        block = table.with_columns(columns)
        if number:
            console.print()
            block = replace(block, rows=[row for row in block.rows if any(row[block.labels :])])
        console.print(_grid(block, [widths[column] for column in columns]))
    for note in table.notes:
        console.print(Text(one_line(note)))
    console.print()


def _column_widths(table: Table, available: int) -> list[int]:
    """Everything on one line if that fits. Otherwise the longest headings wrap, and then the names."""
    from rich.cells import cell_len

    def widest(texts: list[str]) -> int:
        return max((cell_len(one_line(text)) for text in texts), default=1)

    cells = [widest([row[column] for row in table.rows]) for column in range(len(table.header))]
    headings = [widest([name]) for name in table.header]
    words = [min(widest(name.split()), NARROWEST_LABEL) for name in table.header]
    for limit in range(max(headings, default=0), -1, -1):
        widths = [max(cell, word, min(heading, limit)) for cell, word, heading in zip(cells, words, headings)]
        if _total(widths) <= available:
            return widths
    labels = widths[: table.labels]
    room = available - _total(widths[table.labels :]) - GAP * len(labels)
    words_of_names = [word for row in table.rows for name in row[: table.labels] for word in name.split()]
    least = min(max(NARROWEST_LABEL, widest(words_of_names)), available // 3)
    return _narrowed(labels, room, least) + widths[table.labels :]


def _narrowed(widths: list[int], room: int, least: int) -> list[int]:
    """The widest give way until all fit into `room`, but none to less than `least`."""
    limit = max(widths, default=0)
    while limit > least and sum(min(width, limit) for width in widths) > room:
        limit -= 1
    return [min(width, limit) for width in widths]


def _blocks(widths: list[int], labels: int, available: int) -> list[list[int]]:
    """The columns of each block. Every block begins with the names."""
    names = list(range(labels))
    blocks = [names.copy()]
    for column in range(labels, len(widths)):
        is_full = _total([widths[one] for one in [*blocks[-1], column]]) > available
        if is_full and blocks[-1] != names:
            blocks.append(names.copy())
        blocks[-1].append(column)
    return blocks


def _total(widths: list[int]) -> int:
    return sum(widths) + GAP * max(len(widths) - 1, 0)


def _grid(table: Table, widths: list[int]) -> Any:
    from rich import box
    from rich.table import Table as Grid
    from rich.text import Text

    # With the blank rule between two columns, this padding makes the gap.
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, GAP - 1, 0, 0))
    for column, (name, width) in enumerate(zip(table.header, widths)):
        side: Any = "left" if column < table.labels else "right"
        grid.add_column(Text(one_line(name)), justify=side, overflow="fold", width=width)
    for row in table.rows:
        cells = []
        for column, cell in enumerate(row):
            shade = shade_of(table, column, cell)
            cells.append(Text(one_line(cell), style=f"black on {shade}" if shade else ""))
        grid.add_row(*cells)
    return grid


class Printable:
    """A result of the Python interface. It prints, and displays in a notebook, through its `tables`."""

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self.tables()))

    def _repr_html_(self) -> str:
        return "\n".join(map(as_html, self.tables()))
