"""What `query` returns, as a table, as CSV, TSV or JSON, and in a notebook."""

import csv
import io
import json
import os
import re
from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any

import pyoxigraph as ox

from adfmeta._digest.outcome import counted
from adfmeta._errors import AdfmetaError
from adfmeta._graph.io.save import open_output, write_quads
from adfmeta._graph.sparql.result import Rows
from adfmeta._graph.sparql.terms import python_value
from adfmeta._graph.vocabulary import XSD, shorten
from adfmeta._report.html import table_fragment
from adfmeta._report.text import printable
from adfmeta._types import StrPath

if TYPE_CHECKING:
    import rdflib

TABLE_FORMATS = ("csv", "tsv", "json")

_NUMBER_OR_BASE64 = re.compile(r"[+-][A-Za-z0-9+/.-]*=*")
_SHOWN_ROWS = 100
_ALIGNED_WIDTH = 72  # a longer cell pushes only its own row out of line


class QueryResult(Rows):
    """A sequence of rows. A row is a named tuple of Python values, with None where unbound.

    ASK gives one row, and `bool(result)` is the answer. CONSTRUCT and DESCRIBE give a row for each
    triple, and `graph`. `notes` say what could not be checked, so that the answer may lack rows.
    `hints` point to likely mistakes, such as a misspelt term.
    """

    def __repr__(self) -> str:
        if self._form == "ASK":
            return f"<QueryResult: {bool(self)}>"
        return f"<QueryResult: {self._count()} of {', '.join(self.columns)}>"

    @property
    def graph(self) -> "rdflib.Graph":
        """The triples of a CONSTRUCT or DESCRIBE query."""
        from adfmeta._graph.io.rdflib_bridge import to_rdflib

        return to_rdflib(self._triples())

    def to_pandas(self) -> Any:
        """The rows as a pandas.DataFrame, which has the columns even if there is no row."""
        return import_module("pandas").DataFrame(list(self), columns=list(self.columns))

    def write(self, output: StrPath, format: str | None = None) -> None:
        """Write rows as csv, tsv or json, and triples also in any RDF format. "-" is stdout."""
        name = os.fspath(output).lower().removesuffix(".gz")
        is_stream = name in ("-", "/dev/stdout")
        kind = (format or ("csv" if is_stream else name.rpartition(".")[2])).lower()
        if self._form == "CONSTRUCT" and (kind not in ("csv", "tsv") or (is_stream and not format)):
            write_quads(self._triples(), output, format=format)
            return
        if kind not in TABLE_FORMATS:
            raise AdfmetaError(
                f"the answer to {self._form} cannot be written as {kind}",
                f"Use one of {', '.join(TABLE_FORMATS)}, or CONSTRUCT to get RDF.",
            )
        if self._form == "ASK":
            answer = {"head": {}, "boolean": bool(self)} if kind == "json" else bool(self)
            text = json.dumps(answer) + "\n"
        else:
            text = {"csv": self._csv, "tsv": self._tsv, "json": self._json}[kind]()
        with open_output(output) as stream:
            stream.write(text.encode())

    def _triples(self) -> Iterator[Any]:
        if self._form != "CONSTRUCT":
            raise AdfmetaError(f"{self._form} gives no graph", "Use CONSTRUCT or DESCRIBE.")
        return (ox.Triple(*terms) for terms in self._terms)

    def _count(self) -> str:
        return counted(len(self), "row")

    def _cells(self, limit: int | None = None) -> list[list[str]]:
        """The rows for people: prefixed names, and digests in hexadecimal as elsewhere."""
        return [[_shown(term) for term in terms] for terms in self._terms[:limit]]

    def _table(self) -> Iterator[str]:
        """For a terminal. No cell is cut or folded, so that each can be copied."""
        from rich.cells import cell_len

        rows = [[printable(cell) for cell in row] for row in [self.columns, *self._cells()]]
        widths = [min(max(map(cell_len, each)), _ALIGNED_WIDTH) for each in zip(*rows, strict=True)]
        rows.insert(1, ["─" * width for width in widths])
        for row in rows:
            padded = (c + " " * (width - cell_len(c)) for c, width in zip(row, widths, strict=True))
            yield "  ".join(padded).rstrip()
        yield self._count()

    def _repr_html_(self) -> str:
        more = f", the first {_SHOWN_ROWS} shown" if len(self) > _SHOWN_ROWS else ""
        notes = [self._count() + more, *self.notes, *self.hints][:_SHOWN_ROWS]
        return table_fragment(self.columns, self._cells(_SHOWN_ROWS), notes)

    def _csv(self) -> str:
        text = io.StringIO()
        rows = (map(_csv_cell, terms) for terms in self._terms)
        csv.writer(text).writerows([self.columns, *rows])
        return text.getvalue()

    def _tsv(self) -> str:
        rows = (["" if term is None else _tsv_cell(term) for term in row] for row in self._terms)
        return "".join("\t".join(row) + "\n" for row in ([f"?{c}" for c in self.columns], *rows))

    def _json(self) -> str:
        rows = [
            {c: _json_term(t) for c, t in zip(self.columns, terms, strict=True) if t is not None}
            for terms in self._terms
        ]
        return json.dumps({"head": {"vars": self.columns}, "results": {"bindings": rows}}) + "\n"


def _shown(term: Any) -> str:
    if type(term) is ox.NamedNode:
        return shorten(term.value)
    value = python_value(term)
    if isinstance(value, bytes):
        return value.hex()
    return value if isinstance(value, str) else "" if term is None else str(term.value)


def _csv_cell(term: Any) -> str:
    if type(term) not in (ox.NamedNode, ox.Literal):
        return "" if term is None else _tsv_cell(term)
    text: str = term.value
    if not text.startswith(tuple("=+-@\t\r")):
        return text
    is_text = term.language or term.datatype.value == XSD + "string"
    # A spreadsheet would run such text as a formula.
    return f"'{text}" if is_text or not _NUMBER_OR_BASE64.fullmatch(text) else text


def _tsv_cell(term: Any) -> str:
    if type(term) is ox.Literal and term.datatype.value == XSD + "integer" and term.value.isdigit():
        return str(term.value)
    return f"<<( {term} )>>" if type(term) is ox.Triple else str(term)


def _json_term(term: Any) -> dict[str, Any]:
    if type(term) is ox.Triple:
        parts = zip(("subject", "predicate", "object"), map(_json_term, term), strict=True)
        return {"type": "triple", "value": dict(parts)}
    if type(term) is not ox.Literal:
        return {"type": "uri" if type(term) is ox.NamedNode else "bnode", "value": term.value}
    entry = {"type": "literal", "value": term.value}
    if term.language:
        entry["xml:lang"] = term.language
    elif term.datatype.value != XSD + "string":
        entry["datatype"] = term.datatype.value
    return entry
