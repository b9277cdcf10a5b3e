"""Anything that users may give where a graph goes in -> RDF quads."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from adfmeta._check.describing import turtle_of
from adfmeta._check.options import start_run
from adfmeta._check.recorder import collect, error_for, reported
from adfmeta._digest.tree import Tree
from adfmeta._errors import AdfmetaError
from adfmeta._files.listing import is_folder
from adfmeta._files.names import member_path
from adfmeta._files.remote import downloaded, is_url, public
from adfmeta._files.zarr_stores import is_zarr_store
from adfmeta._graph.stores.embedded import store_quads
from adfmeta._graph.vocabulary import ADFMETA
from adfmeta._records.sources import SourceKind, kind_of
from adfmeta._session import call
from adfmeta._types import HasQuads
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result
from adfmeta.engines._base import Plan, Source, is_path, source_name
from adfmeta.engines._registry import HDF5, engine_for
from adfmeta.engines._zarr.engine import can_read_zarr
from adfmeta.engines._zarr.layout import ZarrStore

if TYPE_CHECKING:
    import pyoxigraph


_ADF_TABLES = ("/data-description/quads", "/audit-trail/quads")


class NotAGraph(AdfmetaError):
    """A source is data, where only a graph will do."""


def graph_quads(
    source: Any,
    format: str | None = None,
    *,
    describing: bool = True,
    whole: bool = False,
    metadata: bool = False,
    also_described: bool = False,
) -> "Iterator[pyoxigraph.Quad]":
    """RDF as it is; an ADF file's own RDF; for other data files and folders, their description.

    With `whole`, the quads end in an error if some of the data could not be read.
    With `metadata`, such a description holds the small values.
    With `also_described`, an ADF file gives its description after its own RDF.
    """
    from adfmeta._graph.io.load import read_own_turtle, read_quads

    if isinstance(source, HasQuads):
        return source._quads()
    if is_zarr_store(source) and can_read_zarr():
        source = ZarrStore(os.fspath(source))
    elif is_url(source) and not is_folder(source):
        options = {"describing": describing, "whole": whole, "metadata": metadata}
        return _remote_quads(source, format, also_described=also_described, **options)
    kind = kind_of(source)
    if kind is SourceKind.HISTORY:
        from adfmeta._graph.history.verify import history_quads

        return history_quads(source, format)
    if kind is SourceKind.CATALOGUE:
        from adfmeta._records.catalogue.rdf import catalogue_quads

        return catalogue_quads(source)
    if kind is SourceKind.STORE:
        return store_quads(source)
    if not kind.is_data:
        return read_quads(source, format=format)
    embedded: Iterable[pyoxigraph.Quad] = ()
    if kind is SourceKind.DATA and engine_for(source) is HDF5:
        rows = call(_embedded_rdf, source) if is_path(source) else _embedded_rdf(source)
        if rows is not None:
            from adfmeta._graph.io.adf_quads import to_quads

            embedded = to_quads(rows)
            if not also_described:
                return iter(embedded)
    if not describing:
        raise NotAGraph(
            f"{source_name(source)} is data, not a graph",
            "Give what `describe` wrote for it. `verify` checks data, and `diff` compares it.",
        )
    results: list[Result] = []
    run = start_run("describe", None, None, None)
    turtle = turtle_of(
        [source], Plan(_keep_values=metadata), Dispatcher(), run, None, results.append
    )
    if turtle is None:
        raise error_for(reported(results, [source]).files[0])
    quads = chain(embedded, read_own_turtle(turtle))
    return _if_all_were_read(quads, results) if whole else quads


def history_faults(source: Any, statements: Iterable[Any]) -> list[str]:
    """Why the history in `source` does not verify, if it has one. `statements` are its triples."""
    from adfmeta._graph.history.read import broken_links
    from adfmeta._graph.history.verify import verify_history

    if kind_of(source) is SourceKind.HISTORY:  # only its own file shows an order, and a cut
        findings = verify_history(source).findings
    else:
        findings = [finding for _, finding in broken_links(statements)]
    name = public(os.fspath(source)) if is_path(source) else "the graph"
    causes = (f"{each.path}: {each.message}".removeprefix("/: ") for each in findings[:1])
    return [f"the history in {name} does not verify: {cause}" for cause in causes]


def noting_adf_files(
    description: "Iterable[pyoxigraph.Quad]", names: list[str]
) -> "Iterator[pyoxigraph.Quad]":
    """Pass a folder's description on, and at its end add the names of its ADF files to `names`."""
    paths = {}
    for quad in description:
        if quad.predicate.value == ADFMETA + "path":
            paths[str(quad.subject)[1:-1]] = quad.object
        yield quad
    from adfmeta._graph.description.statements import plain_value

    tables = (iri for iri, path in paths.items() if plain_value(path) in _ADF_TABLES)
    # An object's IRI is its file's, an underscore and a digest.
    names += sorted({plain_value(paths[iri.rpartition("_")[0]]) for iri in tables})


def adf_quads(folder: Any, name: str) -> "Iterator[pyoxigraph.Quad]":
    """The RDF inside the member `name` of `folder`. There is none if it is no ADF file."""
    with suppress(NotAGraph):
        yield from graph_quads(member_path(os.fspath(folder), name), describing=False)


def _remote_quads(url: str, format: str | None, **options: bool) -> "Iterator[pyoxigraph.Quad]":
    from adfmeta._graph.io.document import Document
    from adfmeta._graph.io.load import read_quads

    with downloaded(url) as path:
        if kind_of(path) not in (SourceKind.DOCUMENT, SourceKind.LIST):
            yield from graph_quads(path, format, **options)
        else:
            document = Document(path, format)
            document.base = quote(public(url), safe="%/:@[]")
            yield from read_quads(document)


def _if_all_were_read(
    quads: "Iterator[pyoxigraph.Quad]", results: list[Result]
) -> "Iterator[pyoxigraph.Quad]":
    yield from quads
    report = collect(results)
    if report.findings:
        error = error_for(next(file for file in report.files if file.status is report.status))
        error.cause = error.cause.rstrip(".")
        error.advice = "To keep the rest all the same, run `describe` and use its description."
        raise error


def described_trees(graph: Any) -> list[Tree]:
    """The files that `graph` describes, by name, and the oldest version first."""
    from adfmeta._graph.description.read import read_trees

    return read_trees(graph_quads(graph, describing=False))


def _embedded_rdf(source: Source) -> list[Any] | None:
    from adfmeta.engines._hdf5.adf_quads import is_adf, read_quads
    from adfmeta.engines._hdf5.file.open import open_file

    with open_file(source) as file:
        return read_quads(file) if is_adf(file) else None
