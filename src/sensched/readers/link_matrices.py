"""The matrices of a file of links."""

from sensched.checks import InputError
from sensched.problem.channels.links import Links
from sensched.readers.documents.loading import SCENARIO_FORMAT, check_format, read_document
from sensched.readers.documents.variables import Variables
from sensched.readers.text import reading


def links_in(values: Variables) -> Links:
    """From the matrix `success`, or from `p` and `q`."""
    if "success" in values and not ("p" in values and "q" in values):
        return Links.bernoulli(values.matrix("success"))
    if "success" in values or "p" not in values or "q" not in values:
        raise InputError("links need either `success`, or both `p` and `q`, with N rows of M chances")
    return Links(values.matrix("p"), values.matrix("q"))


def read_link_matrices(path: str) -> Links:
    with reading(path) as file:
        document = read_document(file)
        check_format(document, SCENARIO_FORMAT)
        top = Variables(document if isinstance(document, dict) else {"success": document})
        return links_in(Variables(inner) if isinstance(inner := top.get("channels"), dict) else top)
