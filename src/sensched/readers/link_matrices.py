"""Reads a file that gives the chances of each link, in matrices with a row for each sensor."""

from sensched.checks import InputError
from sensched.problem.channels.links import Links
from sensched.readers.documents.loading import SCENARIO_FORMAT, check_format, read_document
from sensched.readers.documents.variables import Variables
from sensched.readers.text import reading


def links_in(values: Variables) -> Links:
    """The links that `values` describe, with the matrix `success` or with `p` and `q`, each (N, M)."""
    independent = "success" in values
    bursty = "p" in values and "q" in values
    if independent == bursty:
        raise InputError("links need either `success`, or both `p` and `q`, with N rows of M chances")
    if independent:
        return Links.bernoulli(values.matrix("success"))
    return Links(values.matrix("p"), values.matrix("q"))


def read_link_matrices(path: str) -> Links:
    """The links in a file: a bare matrix of chances, or named matrices at its top or under `channels`."""
    with reading(path) as file:
        document = read_document(file)
        check_format(document, SCENARIO_FORMAT)
        values = Variables(document if isinstance(document, dict) else {"success": document})
        channels = values.get("channels")
        return links_in(Variables(channels) if isinstance(channels, dict) else values)
