"""How the results of the Python interface print, in a terminal and in a notebook."""

from sensched.report.formats import Table, as_html
from sensched.report.terminal import as_text


class Printable:
    """Prints as text, and displays in a notebook, through its `tables`."""

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self.tables()))

    def _repr_html_(self) -> str:
        return "\n".join(map(as_html, self.tables()))
