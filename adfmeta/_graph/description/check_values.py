"""A description's values and members against its digests. Only `validate` needs this."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import pyoxigraph as ox

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._graph.description.read import Described
from adfmeta._graph.description.statements import Index
from adfmeta._graph.description.write import describe_turtle
from adfmeta._graph.io.load import read_own_turtle
from adfmeta._graph.io.turtle import PERCENT_ENCODED, percent_decoded
from adfmeta._graph.run import Run
from adfmeta._graph.vocabulary import ADFMETA, ATTR, MEMBER, XSD, is_value_term

# Stores respell numbers and booleans, so literals are compared as a kind and a value.
_Term = tuple[str, object]


def value_faults(index: Index, file: Described) -> Iterator[Finding]:
    """Each value or member of `file` that differs from what its checked tree would be written as.

    `index` must hold only what was stated, and nothing that was inferred.
    """
    if file.tree.findings:  # the digests themselves are in doubt, and that is reported
        return
    found, expected = _values(index, {file.subject: "", **file.paths}), {}
    if file.tree.has_values:
        written = Index(read_own_turtle(describe_turtle([file.tree], Run("describe", file.time))))
        paths = {s: written.values(s, "adfmeta:path")[0] for s in written.having("adfmeta:inFile")}
        expected = _values(written, paths)
    for key in sorted(expected.keys() | found.keys()):
        if expected.get(key) != found.get(key):
            how = "added" if key not in expected else "edited" if key in found else "removed"
            yield _fault(key[0] or "/", key[1], how)


def _values(index: Index, paths: dict[str, str]) -> dict[tuple[str, str], set[_Term]]:
    """By path and predicate. `paths` has the path of each subject."""
    found: dict[tuple[str, str], set[_Term]] = {}
    for subject, path in paths.items():
        for predicate, term in index.value_terms.get(subject, ()):
            found.setdefault((path, predicate), set()).add(_term_of(term, paths))
        for predicate in filter(is_value_term, index.values(subject, "adfmeta:omits")):
            found.setdefault((path, predicate), set()).add(("left out", None))
    return found


def _term_of(term: Any, paths: dict[str, str]) -> _Term:
    if type(term) is not ox.Literal:
        return "object", paths.get(term.value)
    datatype, text = term.datatype.value, term.value
    try:
        if datatype == PERCENT_ENCODED:
            return XSD + "string", percent_decoded(text)
        if datatype == XSD + "double":
            return datatype, repr(float(text) + 0.0)  # so that NaN equals itself, and -0 equals 0
        if datatype in (XSD + "integer", XSD + "decimal"):  # Virtuoso's type for large integers
            return XSD + "integer", int(text)
    except ValueError:
        return datatype, text
    if datatype == XSD + "boolean":
        return datatype, {"true": True, "1": True, "false": False, "0": False}.get(text, text)
    return datatype, text


def _fault(path: str, predicate: str, how: str) -> Finding:
    name = unquote(predicate.removeprefix(ATTR).removeprefix(MEMBER), errors="surrogateescape")
    is_attribute = predicate.startswith(ATTR)
    what = f"value of the attribute {name!r}" if is_attribute else f"member {name!r}"
    what = "value of this dataset" if predicate == ADFMETA + "value" else what
    message = f"the description's {what} was {how}, as the digests show. Restore it from a copy"
    return Finding(FindingKind.DESCRIPTION, path, message, attribute=name if is_attribute else None)
