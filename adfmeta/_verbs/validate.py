"""`validate`: check graphs and data with SHACL."""

import os
from collections.abc import Sequence
from functools import partial

from adfmeta._check.graph_sources import NotAGraph, adf_quads, graph_quads, noting_adf_files
from adfmeta._check.options import start_run
from adfmeta._digest.outcome import as_sentence
from adfmeta._errors import AdfmetaError
from adfmeta._files.remote import public
from adfmeta._graph.history.validation import log_validation
from adfmeta._graph.history.verify import left_out
from adfmeta._graph.io.document import refuse_reading_twice
from adfmeta._graph.live.graph import LiveGraph
from adfmeta._graph.validation.coverage import unchecked
from adfmeta._graph.validation.criteria import read_criteria
from adfmeta._graph.validation.result import GraphValidation, Violation
from adfmeta._graph.validation.validator import check_graph
from adfmeta._records.sources import SourceKind, kind_of
from adfmeta._report.validation import Validation
from adfmeta._types import DataSource, GraphSource, StrPath, as_list
from adfmeta._verbs.bind import read_data
from adfmeta.engines._base import is_path


def validate(
    *graphs: GraphSource | DataSource,
    shapes: GraphSource | Sequence[GraphSource] = (),
    ontology: GraphSource | Sequence[GraphSource] = (),
    inference: str = "classify",
    data: StrPath | None = None,
    source_format: str | None = None,
    fast: bool = True,
    log: StrPath | None = None,
    agent: str | None = None,
    reason: str | None = None,
) -> Validation:
    """Check each graph against adfmeta's shapes and yours, and that no description was edited.

    Args:
        graphs: RDF in any format, ADF files, stores, descriptions or rdflib graphs. With `shapes`,
            also data files and folders, which are described on the spot with their values.
        shapes: Your SHACL shapes: a file, a graph, a profile such as "profile:nexus", or a list
            of these. Axioms among them count as an ontology.
        ontology: Your ontologies, given in the same ways. Our own always apply.
        inference: "classify" applies subclasses, subproperties, equivalence, inverses and defined
            classes. "rdfs" and "owlrl" apply those full rules, slowly, and "none" applies none.
        data: The described file or folder. Each node whose value it no longer gives is a violation.
        source_format: The RDF format of the graphs, if their content does not tell.
        fast: Use the native engine where it is installed. The verdict is the same without it.
        log: A history, which gets each graph's outcome and the digests of the shapes.
        agent: For the history, who runs it: a name or an IRI.
        reason: For the history, why it is run.

    Returns:
        The violations of each graph. A graph that cannot be read has the status error in it.

    Raises:
        AdfmetaError: The shapes or ontologies cannot be read, would reach the network, or have no
            target.
    """
    if not graphs:
        raise AdfmetaError("there is nothing to validate", "Name at least one graph.")
    if data is not None and not os.path.exists(data):
        raise AdfmetaError(f"{os.fspath(data)} does not exist", "Name the data's file or folder.")
    refuse_reading_twice([*graphs, *as_list(shapes), *as_list(ontology)])
    criteria = read_criteria(as_list(shapes), as_list(ontology), inference)
    run = start_run("validate", log, agent, reason)
    contents = {} if log is None else criteria.contents()
    bind = None if data is None else partial(LiveGraph, data=data, read=read_data)
    answers = []
    for graph in graphs:
        name = public(str(graph)) if is_path(graph) else f"<{type(graph).__name__}>"
        try:
            quads = graph_quads(
                graph,
                source_format,
                # Our own shapes always accept a fresh description, which would read as "intact".
                describing=criteria.shapes is not None,
                metadata=True,
                also_described=criteria.needs_values,
            )
            kind = kind_of(graph)
            adf_files: list[str] = []
            if kind is SourceKind.FOLDER:
                quads = noting_adf_files(quads, adf_files)
            members = ((file, adf_quads(graph, file)) for file in adf_files)
            answer = check_graph(
                name, quads, criteria, bind=bind, fast=fast, is_data=kind.is_data, members=members
            )
            if rest := left_out(graph):
                answer.findings.append(unchecked(as_sentence(rest)))
            answers.append(answer)
        except AdfmetaError as error:
            message = str(error)
            if isinstance(error, NotAGraph):
                message += " To check its metadata, give rules with --shapes."
            failure = Violation("input", message, status=error.status)
            answers.append(GraphValidation(name, [failure]))
        if log is not None:
            log_validation(log, run, [name] if is_path(graph) else [], contents, answers[-1].status)
    return Validation(answers)
