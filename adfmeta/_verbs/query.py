"""`query`: SPARQL over descriptions, histories, data files and embedded stores."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from typing import Any

import pyoxigraph as ox

from adfmeta._check.audit import Schedule
from adfmeta._check.graph_sources import adf_quads, graph_quads, history_faults, noting_adf_files
from adfmeta._errors import AdfmetaError
from adfmeta._files.remote import is_url
from adfmeta._graph.history.format import HISTORY
from adfmeta._graph.inference.ontologies import terms_of
from adfmeta._graph.inference.spelling import undeclared
from adfmeta._graph.io.document import refuse_reading_twice
from adfmeta._graph.sparql import coverage
from adfmeta._graph.sparql.dataset import Reasoning, add_usual_spelling, merged_store
from adfmeta._graph.sparql.named import TIMES, NamedQuery, named_query
from adfmeta._graph.sparql.run import Queried, Query, ask
from adfmeta._graph.stores.embedded import has_merged_default_graph, is_growing, reading
from adfmeta._graph.vocabulary import is_value_term
from adfmeta._limits import HTTP_TIMEOUT
from adfmeta._records.sources import SourceKind, kind_of
from adfmeta._report.query_result import QueryResult
from adfmeta._types import DataSource, GraphSource, StrPath, as_list

_ENDPOINT = re.compile(r"https?://[^?#]*/(sparql|query)/?(\?|$)", re.IGNORECASE)
_HISTORIES = """SELECT ?g (COUNT(*) > COUNT(DISTINCT ?n) AS ?hasFork)
    { GRAPH ?g { [] adfmeta:entryNumber ?n ; adfmeta:entryDigest [] } } GROUP BY ?g"""


def query(
    *sources: GraphSource | DataSource,
    text: str | None = None,
    named: str | None = None,
    bind: Mapping[str, object] | None = None,
    ontology: GraphSource | Sequence[GraphSource] = (),
    inference: str | None = None,
    data: StrPath | None = None,
    allow_service: bool = False,
    source_format: str | None = None,
) -> QueryResult:
    """Run a SPARQL query on all `sources` together.

    Our prefixes are declared, and the default graph holds each triple of every graph once.

    Args:
        sources: RDF in any format, histories, stores, descriptions or rdflib graphs. A data file
            or folder is described on the spot, with the values of its attributes. A URL that ends
            in /sparql or /query is an endpoint, and must be the only source.
        text: The query: SELECT, ASK, CONSTRUCT or DESCRIBE.
        named: In place of `text`, the name of a query that ships with adfmeta.
        bind: Values for variables. A str is text, and an rdflib URIRef is an IRI. A named
            query's `since` and `until` may also be an age, such as "90d".
        ontology: One ontology or a list, or a profile such as "profile:nexus". Its triples, and
            what follows from them and from our own ontologies, join the default graph.
        inference: "classify", "rdfs", "owlrl" or "none". The default is "classify" if there is
            an `ontology`, and else "none".
        data: The described file or folder, which adfmeta:recompute and adfmeta:matches read.
        allow_service: Let SERVICE reach other servers.
        source_format: The RDF format of the sources, if their content does not tell, or
            "sparql" for an endpoint.

    Returns:
        The rows. If its `notes` are not empty, something could not be seen and rows may be missing.

    Raises:
        AdfmetaError: The query is not valid, or a source or an ontology cannot be read.
    """
    prepared, shipped, values = prepare(text, named, bind or {}, allow_service)
    if not sources:
        raise AdfmetaError("there is nothing to query", "Name at least one source.")
    ontologies = as_list(ontology)
    refuse_reading_twice([*sources, *ontologies])
    reasoning = Reasoning(ontologies, inference) if ontologies or inference else None
    axioms = reasoning.axioms if reasoning else []
    terms = prepared.iris | terms_of(axioms)
    notes: list[str] = []
    hints: list[str] = []
    also_described = bool(shipped) or any(map(is_value_term, terms))
    options = {"metadata": not shipped, "also_described": also_described}
    quads: Iterable[ox.Quad] = (
        quad for source in sources for quad in _quads_of(source, source_format, notes, **options)
    )
    if prepared.shows_datatypes:
        quads = coverage.watching_datatypes(quads, hints)
    problems: list[BaseException] = []
    functions = None
    with ExitStack() as opened:
        store = _endpoint(sources, source_format, opened, is_alone=not (reasoning or data))
        if data is not None:
            from adfmeta._graph.live.sparql_functions import sparql_functions
            from adfmeta._verbs.bind import bind_quads

            quads = list(quads)
            functions = sparql_functions(bind_quads(quads, data), problems)
        elif store is None and not reasoning:
            store = _store_in_place(sources, opened, notes)
        has_data = store is None and any(kind_of(source).is_data for source in sources)
        if store is None:
            store = merged_store(quads)
            add_usual_spelling(store, terms)
        hints += coverage.misspelt_terms(store, undeclared(terms, axioms))
        if reasoning and isinstance(store, ox.Store):
            reasoning.apply(store, notes, hints)
            terms |= terms_of(reasoning.axioms)
        rows = prepared.run(store, functions)
        if shipped:
            rows = shipped.completed(rows, sources)
            notes += shipped.lacks(store, values, is_answered=bool(rows))
        notes += coverage.absent_values(store, terms)
        notes += coverage.unread_objects(store) if has_data else ()
    for problem in problems:
        if not isinstance(problem, AdfmetaError):
            raise problem
        notes.append(f"not checked: {problem}")
    result = QueryResult(rows._form, rows.columns, rows._terms)
    result.notes, result.hints = notes, hints
    return result


def prepare(
    text: str | None,
    named: str | None,
    bind: Mapping[str, object],
    allow_service: bool,
    is_run: bool = True,
) -> tuple[Query, NamedQuery | None, dict[str, object]]:
    """The checked query, the named one that it is, and its values. Raises for a mistake.

    A named query that is only shown, and not run, may lack values.
    """
    if (text is None) == (named is None):
        raise AdfmetaError("one query is needed", 'Give either text="SELECT ..." or named="...".')
    values = {name.lstrip("?$"): value for name, value in bind.items()}
    if named is None:
        return Query(text or "", values, allow_service=allow_service), None, values
    for name in values.keys() & TIMES:
        age: Any = values[name]
        if isinstance(age, timedelta) or re.fullmatch(r"[\d.]+ ?[A-Za-z]+", str(age)):
            values[name] = datetime.now(UTC) - (Schedule.of(age, None).due or timedelta())
    shipped = named_query(named)
    values = shipped.arguments(values) if values or is_run else {}
    return Query(shipped.text, values, is_ours=True), shipped, values


def _endpoint(
    sources: Sequence[Any], format: str | None, opened: ExitStack, is_alone: bool
) -> "Queried | None":
    urls = (source for source in sources if is_url(source))
    if format != "sparql" and not any(_ENDPOINT.match(url) for url in urls):
        return None
    if len(sources) > 1 or not is_alone:
        raise AdfmetaError(
            "an endpoint runs the query itself, and sees no other source, ontology or data",
            "Export those to it, or reach it with SERVICE and --allow-service.",
        )
    from adfmeta._graph.stores.endpoint import Endpoint

    endpoint = opened.enter_context(closing(Endpoint(str(sources[0]), HTTP_TIMEOUT)))
    endpoint.choose_graphs()
    return endpoint


def _store_in_place(sources: Sequence[Any], opened: ExitStack, notes: list[str]) -> ox.Store | None:
    folder, *others = sources
    if others or kind_of(folder) is not SourceKind.STORE or not has_merged_default_graph(folder):
        return None
    store = opened.enter_context(reading(folder))
    # A history gets into a growing graph only if it verifies, but two copies of it may differ.
    for graph, has_fork in ask(store, _HISTORIES)._terms:
        if has_fork.value == "true" or not is_growing(graph):
            notes += history_faults(folder, store.quads_for_pattern(None, None, None, graph))
    return store


def _quads_of(source: Any, format: str | None, notes: list[str], **options: bool) -> Iterator[Any]:
    """With the RDF of a folder's ADF files. A history that does not verify adds to `notes`."""
    quads, kind = graph_quads(source, format, **options), kind_of(source)
    adf_files: list[str] = []
    history = []
    # A history's own file is verified as it is, and a catalogue raises for its faults.
    is_watched = kind not in (SourceKind.HISTORY, SourceKind.CATALOGUE)
    for quad in noting_adf_files(quads, adf_files) if kind is SourceKind.FOLDER else quads:
        if is_watched and quad.subject.value.startswith(HISTORY):  # type: ignore[union-attr]
            history.append(quad)
        yield quad
    notes += history_faults(source, history)
    for name in adf_files:
        yield from adf_quads(source, name)
