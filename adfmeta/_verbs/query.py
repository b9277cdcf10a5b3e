"""`query`: SPARQL over descriptions, histories, data files and embedded stores."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

from adfmeta._check.graph_sources import adf_quads, graph_quads, noting_adf_files
from adfmeta._errors import AdfmetaError
from adfmeta._graph.history.verify import verify_history
from adfmeta._graph.inference.ontologies import terms_of
from adfmeta._graph.inference.spelling import undeclared
from adfmeta._graph.io.document import refuse_reading_twice
from adfmeta._graph.sparql import coverage
from adfmeta._graph.sparql.dataset import Reasoning, add_usual_spelling, merged_store
from adfmeta._graph.sparql.named import named_query
from adfmeta._graph.sparql.run import Query
from adfmeta._graph.stores.embedded import has_merged_default_graph, reading
from adfmeta._graph.vocabulary import is_value_term
from adfmeta._records.sources import SourceKind, kind_of
from adfmeta._report.query_result import QueryResult
from adfmeta._types import DataSource, GraphSource, StrPath, as_list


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
            or folder is described on the spot, with the values of its attributes.
        text: The query: SELECT, ASK, CONSTRUCT or DESCRIBE.
        named: In place of `text`, the name of a query that ships with adfmeta.
        bind: Values for variables. A str is text, and an rdflib URIRef is an IRI.
        ontology: One ontology or a list, or a profile such as "profile:nexus". Its triples, and
            what follows from them and from our own ontologies, join the default graph.
        inference: "classify", "rdfs", "owlrl" or "none". The default is "classify" if there is
            an `ontology`, and else "none".
        data: The described file or folder, which adfmeta:recompute and adfmeta:matches read.
        allow_service: Let SERVICE reach other servers.
        source_format: The RDF format of the sources, if their content does not tell.

    Returns:
        The rows. If its `notes` are not empty, something could not be seen and rows may be missing.

    Raises:
        AdfmetaError: The query is not valid, or a source or an ontology cannot be read.
    """
    if (text is None) == (named is None):
        raise AdfmetaError("one query is needed", 'Give either text="SELECT ..." or named="...".')
    if not sources:
        raise AdfmetaError("there is nothing to query", "Name at least one source.")
    ontologies = as_list(ontology)
    refuse_reading_twice([*sources, *ontologies])
    values = {name.lstrip("?$"): value for name, value in (bind or {}).items()}
    shipped = None if named is None else named_query(named)
    if shipped:
        text, values = shipped.text, shipped.arguments(values)
    prepared = Query(text or "", values, allow_service=allow_service, is_ours=bool(shipped))
    reasoning = Reasoning(ontologies, inference) if ontologies or inference else None
    terms = prepared.iris | terms_of(reasoning.axioms if reasoning else ())
    also_described = bool(shipped) or any(map(is_value_term, terms))
    quads = _quads_of(sources, source_format, metadata=not shipped, also_described=also_described)
    hints: list[str] = []
    if prepared.shows_datatypes:
        quads = coverage.watching_datatypes(quads, hints)
    problems: list[BaseException] = []
    functions = None
    if data is not None:
        from adfmeta._graph.live.sparql_functions import sparql_functions
        from adfmeta._verbs.bind import bind_quads

        held = list(quads)
        functions = sparql_functions(bind_quads(held, data), problems)
        quads = (quad for quad in held)
    stored: Any = sources[0]
    kinds = list(map(kind_of, sources))
    in_place = kinds == [SourceKind.STORE] and not reasoning and has_merged_default_graph(stored)
    with reading(stored) if in_place else nullcontext(merged_store(quads)) as store:
        if not in_place:
            add_usual_spelling(store, terms)
        hints += coverage.misspelt_terms(
            store, undeclared(terms, reasoning.axioms if reasoning else ())
        )
        notes: list[str] = []
        if reasoning:
            notes, unused = reasoning.apply(store)
            hints += unused
            terms |= terms_of(reasoning.axioms)
        rows = prepared.run(store, functions)
        if shipped:
            rows = shipped.completed(rows, sources)
            notes += shipped.lacks(store, values, is_answered=bool(rows))
        notes += coverage.absent_values(store, terms)
        if any(kind.is_data for kind in kinds):
            notes += coverage.unread_objects(store)
    for problem in problems:
        if not isinstance(problem, AdfmetaError):
            raise problem
    notes += [f"not checked: {problem}" for problem in problems]
    if shipped and "history" in shipped.reads:
        notes += _faults_of_histories(sources)
    result = QueryResult(rows._form, rows.columns, rows._terms)
    result.notes, result.hints = notes, hints
    return result


def _quads_of(sources: Sequence[Any], format: str | None, **options: bool) -> Iterator[Any]:
    for source in sources:
        quads = graph_quads(source, format, **options)
        adf_files: list[str] = []
        is_folder = kind_of(source) is SourceKind.FOLDER
        yield from noting_adf_files(quads, adf_files) if is_folder else quads
        for name in adf_files:
            yield from adf_quads(source, name)


def _faults_of_histories(sources: Sequence[Any]) -> Iterator[str]:
    """A history that has lost an entry may have lost the bad news."""
    for source in sources:
        if kind_of(source) is SourceKind.HISTORY:
            report = verify_history(source)
            if any(finding.kind != "stray" for finding in report.findings):
                yield (
                    f"the history {report.path} is {report.status}, so the answer may be wrong. "
                    "`adfmeta verify` on it tells why"
                )
