"""The plain rows that the HDF5 engine reads from an ADF file, as RDF quads."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError

if TYPE_CHECKING:
    from adfmeta.engines._hdf5.adf_quads import Quad, Term

_BLANK, _LITERAL = 0, 2
# ADF's Java library takes any text for an IRI, such as a file name with spaces.
_NOT_IN_IRI = re.compile(r'[\x00-\x20<>"{}|\\^`\x7f]|%(?![0-9A-Fa-f]{2})')


def to_quads(rows: Iterable["Quad"]) -> Iterator[ox.Quad]:
    """Blank nodes are new with each call, so that two files never share one."""
    node = cache(_node)
    for subject, predicate, value, graph in rows:
        yield ox.Quad(node(subject), node(predicate), node(value), node(graph))


def _node(term: "Term") -> Any:
    kind, text, qualifier = term
    try:
        if kind != _LITERAL:
            return ox.BlankNode() if kind == _BLANK else _iri(text)
        if ":" in qualifier:
            return ox.Literal(text, datatype=_iri(qualifier))
        return ox.Literal(text, language=qualifier or None)
    except ValueError as error:
        raise AdfmetaError(
            f"the ADF file holds {(qualifier or text)[:200]!r}, which RDF does not allow: {error}",
            "Correct the term with the program that wrote the file.",
        ) from error


def _iri(text: str) -> ox.NamedNode:
    return ox.NamedNode(_NOT_IN_IRI.sub(lambda match: quote(match[0]), text))
