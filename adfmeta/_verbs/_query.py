"""`query`: SPARQL over descriptions, histories, data files and embedded stores."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from adfmeta._errors import AdfmetaError
from adfmeta._output import StrPath
from adfmeta.graph._named import named_query
from adfmeta.graph._query_result import QueryResult
from adfmeta.graph._store import has_merged_default_graph, is_store, reading

if TYPE_CHECKING:
    import pyoxigraph as ox

    from adfmeta.graph._sparql import Query


def query(
    *sources: Any,
    text: str | None = None,
    named: str | None = None,
    bind: Mapping[str, object] | None = None,
    data: StrPath | None = None,
    allow_service: bool = False,
    source_format: str | None = None,
) -> QueryResult:
    """Run the SPARQL `text`, or the query that ships as `named`, on all `sources` together.

    Our prefixes are declared, and the default graph holds each triple of every graph once.
    `bind` gives values to variables: a str is text, and an rdflib URIRef is an IRI.
    With `data`, the described file or folder, adfmeta:recompute and adfmeta:matches read it.
    """
    from adfmeta.graph._sparql import Query, merged_store

    if (text is None) == (named is None):
        raise AdfmetaError("one query is needed", 'Give either text="SELECT ..." or named="...".')
    if not sources:
        raise AdfmetaError("there is nothing to query", "Name at least one source.")
    if sum(isinstance(source, str) and source == "-" for source in sources) > 1:
        raise AdfmetaError("standard input can be read only once", "Save it to a file first.")
    values = {name.lstrip("?$"): value for name, value in (bind or {}).items()}
    shipped = None if named is None else named_query(named)
    if shipped:
        text, values = shipped.text, shipped.arguments(values)
    prepared = Query(text or "", values, allow_service=allow_service, is_ours=bool(shipped))
    quads = _quads(sources, source_format)
    if data is not None:
        return _with_data(prepared, list(quads), data)
    in_place = len(sources) == 1 and _is_ready_store(sources[0])
    with reading(sources[0]) if in_place else nullcontext(merged_store(quads)) as store:
        result = prepared.run(store)
        if shipped and not result:
            result.notes += shipped.lacks(store)
        return result


def _is_ready_store(source: Any) -> bool:
    is_path = isinstance(source, str | os.PathLike)
    return is_path and is_store(source) and has_merged_default_graph(source)


def _quads(sources: Sequence[Any], format: str | None) -> Iterator["ox.Quad"]:
    from adfmeta._verbs._sources import graph_quads
    from adfmeta.graph._history import history_quads, is_history

    for source in sources:
        is_log = isinstance(source, str | os.PathLike) and is_history(source)
        yield from history_quads(source) if is_log else graph_quads(source, format)


def _with_data(prepared: "Query", quads: list["ox.Quad"], data: StrPath) -> QueryResult:
    from adfmeta._verbs._bind import bind_quads
    from adfmeta.graph._live import sparql_functions
    from adfmeta.graph._sparql import merged_store

    problems: list[BaseException] = []
    result = prepared.run(merged_store(quads), sparql_functions(bind_quads(quads, data), problems))
    for problem in problems:
        if not isinstance(problem, AdfmetaError):
            raise problem
    result.notes += [f"not checked: {problem}" for problem in problems]
    return result
