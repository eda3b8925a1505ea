"""One table, written for a spreadsheet, Markdown, LaTeX or a page. Text stays text."""

import csv
import html
import io
import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

from sensched import compat

LATEX = {
    "&": r"\&",
    "%": r"\%",
    "$": r"\$",
    "#": r"\#",
    "_": r"\_",
    "{": r"\{",
    "}": r"\}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "∞": r"$\infty$",
}
# A heat map runs from orange for 0, through white, to blue for 1.
ORANGE = (230, 120, 40)
BLUE = (86, 180, 233)


@dataclass(frozen=True)
class Table:
    """Cells of text, with a title above and notes below.

    Attributes:
        labels: how many columns at the left hold names. They align left, and the others right.
        shaded: whether the other cells are shares from 0 to 1, to be coloured as a heat map.
        subtitle: a line below the title, which names the scenario and the version.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    labels: int = 1
    shaded: bool = False
    subtitle: str = ""

    def without_empty_columns(self) -> "Table":
        kept = [column for column in range(len(self.header)) if any(row[column] for row in self.rows)]
        return self.with_columns(kept)

    def with_columns(self, kept: list[int]) -> "Table":
        header = [self.header[column] for column in kept]
        rows = [[row[column] for column in kept] for row in self.rows]
        labels = sum(column < self.labels for column in kept)
        return replace(self, header=header, rows=rows, labels=labels)


def figure(value: float | None, digits: int = 5) -> str:
    """A number with that many significant digits. None gives an empty cell."""
    if value is None:
        return ""
    if math.isinf(value):
        return "overflow"
    # Whole numbers up to a million are shorter than their exponent form, and say more.
    if 10 ** (digits - 1) <= abs(value) < 1e6:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".")


def interval(value: float, half_width: float | None, sign: str = "") -> str:
    """A value with as many decimals as its half-width warrants. `sign` is "+" to show that sign too."""
    if half_width is None or not 0 < half_width < math.inf or math.isinf(value):
        return figure(value)
    if half_width >= 1e5 or half_width < 1e-5:
        digits = 1 + int(min(math.log10(abs(value) / half_width + 1), 5))
        return f"{value:{sign}.{digits}e} ± {half_width:.0e}"
    decimals = max(1 - math.floor(math.log10(half_width)), 0)
    return f"{value:{sign}z.{decimals}f} ± {half_width:.{decimals}f}"


def percent(share: float | None) -> str:
    """A share in per cent. None gives an empty cell."""
    if share is None:
        return ""
    if abs(share) < 0.1:
        return f"{share:z.2%}"
    if abs(share) < 100:
        return f"{share:.1%}"
    return "over 100x"


def as_csv(records: list[dict[str, Any]]) -> str:
    """A row for each record, below their keys. All records have the same keys, in the same order."""
    if not records:
        return ""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_inert, records[0]))
    for record in records:
        writer.writerow(map(_inert, record.values()))
    text = buffer.getvalue()
    # The mark makes Excel read the file as UTF-8.
    return text if text.isascii() else "\ufeff" + text


def _inert(value: Any) -> Any:
    """Numbers stay numbers; text that a spreadsheet would run gets an apostrophe in front."""
    if not isinstance(value, str):
        return value
    is_formula = re.match(r"\s*[=+\-@]|[\t\r]", value)
    is_number = re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", value)
    text = one_line(value)
    return f"'{text}" if is_formula and not is_number else text


def as_markdown(table: Table) -> str:
    """A heading, the table and a paragraph for each note."""
    header = [_markdown_text(name) for name in table.header]
    rule = ["---" if column < table.labels else "---:" for column in range(len(header))]
    rows = [[_markdown_text(cell) for cell in row] for row in table.rows]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])
    notes = [_markdown_text(note) for note in table.notes]
    paragraphs = [f"## {_markdown_text(table.title)}", _markdown_text(table.subtitle), grid, *notes]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def _markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", one_line(text))
    return html.escape(escaped, quote=False)


def as_latex(table: Table) -> str:
    """A tabular for the package booktabs. The title and the notes become comments."""
    alignment = "".join("l" if column < table.labels else "r" for column in range(len(table.header)))
    lines = [f"% {one_line(text)}" for text in (table.title, table.subtitle, *table.notes) if text]
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", _latex_row(table.header), r"\midrule"]
    lines += [_latex_row(row) for row in table.rows]
    lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _latex_row(cells: list[str]) -> str:
    escapes = str.maketrans(LATEX)
    return " & ".join(one_line(cell).translate(escapes) for cell in cells) + r" \\"


def as_html(table: Table) -> str:
    """A heading, the table and a paragraph for each note, to go inside a page or a notebook."""
    return render_html("table.html", table=table)


def render_html(template: str, **values: Any) -> str:
    """Fill in a file of templates/. Every value is escaped, and loses its control characters."""
    # A gateway imports this module, and need not have Jinja.
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sensched.report"),
        autoescape=True,
        finalize=lambda value: one_line(str(value)),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(shade_of=shade_of, **values)


def shade_of(table: Table, column: int, cell: str) -> str | None:
    """The cell's colour, as in "#56b4e9", or None if it has none."""
    if not table.shaded or column < table.labels:
        return None
    share = float(cell)
    full_colour = BLUE if share > 0.5 else ORANGE
    strength = abs(2 * share - 1)
    red, green, blue = (round(255 + strength * (part - 255)) for part in full_colour)
    return f"#{red:02x}{green:02x}{blue:02x}"


def one_line(text: str) -> str:
    """Control characters in a name could break a row, steer the terminal, or turn the text round."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]+", " ", text)


compat.keep_old_names(__name__)
