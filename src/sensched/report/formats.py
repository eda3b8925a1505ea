"""One table, written for a terminal, a spreadsheet, Markdown, LaTeX or a page. Text stays text."""

import csv
import html
import io
import math
import re
from dataclasses import dataclass, field
from typing import Any

LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
}


@dataclass(frozen=True)
class Table:
    """The first `labels` columns hold names and align left; the others align right."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    labels: int = 1
    shaded: bool = False
    """Whether the other cells are shares from 0 to 1, to be coloured as a heat map."""

    def without_empty_columns(self) -> "Table":
        kept = [column for column in range(len(self.header)) if any(row[column] for row in self.rows)]
        header, *rows = ([row[column] for column in kept] for row in [self.header, *self.rows])
        return Table(self.title, header, rows, self.notes, sum(column < self.labels for column in kept))


def figure(value: float | None, digits: int = 5) -> str:
    if value is None or math.isinf(value):
        return "" if value is None else "overflow"
    # Whole numbers up to a million are shorter than their exponent form, and say more.
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e6 else f"{value:#.{digits}g}".rstrip(".")


def interval(value: float, half_width: float | None, sign: str = "") -> str:
    """A value with as many decimals as its half-width warrants."""
    if half_width is None or not 0 < half_width < math.inf or math.isinf(value):
        return figure(value)
    if half_width >= 1e5 or half_width < 1e-5:
        digits = 1 + int(min(math.log10(abs(value) / half_width + 1), 5))
        return f"{value:{sign}.{digits}e} ± {half_width:.0e}"
    decimals = max(1 - math.floor(math.log10(half_width)), 0)
    return f"{value:{sign}z.{decimals}f} ± {half_width:.{decimals}f}"


def percent(share: float | None) -> str:
    if share is None or not abs(share) < 100:
        return "" if share is None else "over 100x"
    return f"{share:z.2%}" if abs(share) < 0.1 else f"{share:.1%}"


def print_table(table: Table) -> None:
    _render(table, None)


def as_text(table: Table) -> str:
    _render(table, buffer := io.StringIO())
    return "\n".join(line.rstrip() for line in buffer.getvalue().rstrip().splitlines())


def _shade(table: Table, column: int, cell: str) -> str | None:
    """From orange for 0, through white, to blue for 1."""
    if not table.shaded or column < table.labels:
        return None
    share, end = abs(2 * float(cell) - 1), (86, 180, 233) if float(cell) > 0.5 else (230, 120, 40)
    return "#" + "".join(f"{round(255 + share * (part - 255)):02x}" for part in end)


def _render(table: Table, file: io.StringIO | None) -> None:
    # A gateway imports this module, and need not have rich.
    from rich import box
    from rich import table as rich_table
    from rich.console import Console
    from rich.text import Text

    shown = rich_table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, name in enumerate(table.header):
        shown.add_column(
            Text(_line(name)), justify="left" if column < table.labels else "right", overflow="fold"
        )
    for row in table.rows:
        shades = (_shade(table, column, cell) for column, cell in enumerate(row))
        shown.add_row(
            *(Text(_line(cell), f"black on {shade}" if shade else "") for cell, shade in zip(row, shades))
        )
    console = Console() if file is None else Console(file=file, force_jupyter=False, force_terminal=False)
    if not console.is_terminal:
        console.width = 240
    console.print(Text(_line(table.title), style="bold"), shown, sep="\n")
    for note in table.notes:
        console.print(Text(_line(note)))
    console.print()


def as_csv(records: list[dict[str, Any]]) -> str:
    """Numbers stay numbers; text that a spreadsheet would run gets an apostrophe in front."""

    def inert(value: Any) -> Any:
        formula = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return f"'{value}" if formula and not re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", value) else value

    buffer = io.StringIO()
    rows = [list(records[0]), *(record.values() for record in records)] if records else []
    csv.writer(buffer).writerows([inert(value) for value in row] for row in rows)
    # The mark makes Excel read the file as UTF-8.
    return ("" if buffer.getvalue().isascii() else "\ufeff") + buffer.getvalue()


def as_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return html.escape(re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", _line(text)), quote=False)

    rule = ["---" if column < table.labels else "---:" for column in range(len(table.header))]
    rows = [list(map(escaped, table.header)), rule, *(list(map(escaped, row)) for row in table.rows)]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([f"## {escaped(table.title)}", grid, *map(escaped, table.notes)]) + "\n"


def as_latex(table: Table) -> str:
    def escaped(text: str) -> str:
        return "".join(LATEX.get(character, character) for character in _line(text))

    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in [table.header, *table.rows])
    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    comments = [f"% {_line(text)}" for text in (table.title, *table.notes)]
    body = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([*comments, *body, r"\end{tabular}", ""])


def as_html(table: Table) -> str:
    def element(column: int, cell: str, tag: str) -> str:
        shade = _shade(table, column, cell) if tag == "td" else None
        kind = "name" if column < table.labels else "number"
        style = f' style="color: black; background: {shade}"' if shade else ""
        return f'<{tag} class="{kind}"{style}>{html.escape(cell)}</{tag}>'

    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(element(column, cell, tag) for column, cell in enumerate(cells)) + "</tr>"

    rows = "\n".join([row(table.header, "th"), *(row(cells, "td") for cells in table.rows)])
    notes = "".join(f'<p class="note">{html.escape(note)}</p>' for note in table.notes)
    return f'<h2>{html.escape(table.title)}</h2>\n<div class="scroll"><table>{rows}</table></div>{notes}'


def _line(text: str) -> str:
    """Control characters in a name could break a row, or steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)
