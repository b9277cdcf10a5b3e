"""`export`: graphs into a triple store."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple
from urllib.parse import parse_qs

import pyoxigraph as ox

from adfmeta._check.graph_sources import graph_quads, history_faults
from adfmeta._errors import AdfmetaError, DamagedError
from adfmeta._files.remote import is_url, public
from adfmeta._graph.history.read import broken_links
from adfmeta._graph.io.document import Document, refuse_reading_twice
from adfmeta._graph.stores import merging
from adfmeta._graph.stores.embedded import SENT_PARTS, SHARED_GRAPH, FolderStore, is_growing
from adfmeta._graph.stores.equality import content_digest, differences, retyped
from adfmeta._limits import HTTP_TIMEOUT
from adfmeta._protect import refuse_overwriting
from adfmeta._records.sources import SourceKind, kind_of
from adfmeta._types import DataSource, GraphSource, StrPath
from adfmeta.engines._base import is_path

_KEEP_SOURCE = "Keep the source, and check shapes with sh:datatype on that."
_SENT_AT_ONCE = 50_000  # triples of a catalogue


class ExportedGraph(NamedTuple):
    """The graph of the store that now holds a source, and the source's number of triples."""

    graph: str
    triples: int


def export(
    *sources: GraphSource | DataSource,
    to: StrPath,
    graph: str | None = None,
    check: bool = False,
    replace: bool = False,
    metadata: bool = False,
    timeout: float = HTTP_TIMEOUT,
) -> list[ExportedGraph]:
    """Put the sources into an embedded store, or send them to a Graph Store URL.

    Descriptions share the graph urn:adfmeta:graph, each history has one, and only what these lack
    is sent. Any other graph is named for its content, unless its source names it. So repeating is
    harmless, and earlier versions stay. A history that does not verify goes apart, with a warning.

    Args:
        sources: Descriptions, histories or other graphs. Data files and folders are described.
        to: A folder for an embedded store, or the full URL of a Graph Store Protocol service.
        graph: An IRI. All sources together then replace the graph of that name.
        check: Read each graph back and compare it.
        replace: Let a graph that a source names take the place of other content, and send again
            what the store should have already.
        metadata: Put attribute values into the descriptions that are made here.
        timeout: Seconds to wait for the server.

    Returns:
        The name and size of each graph that was written.

    Raises:
        DamagedError: With `check`, a graph came back with other values or datatypes.
        AdfmetaError: A source cannot be read, or the store refuses. Earlier graphs stay in it.
    """
    return list(Export(to, graph, check, replace, metadata, timeout).each(sources))


@dataclass
class Export:
    """One run of `export`, with its arguments. `faults` says which histories did not verify."""

    to: StrPath
    graph: str | None
    check: bool
    replace: bool
    metadata: bool
    timeout: float
    faults: list[str] = field(default_factory=list)

    def each(self, sources: Sequence[Any]) -> Iterator[ExportedGraph]:
        """Gives each graph as soon as it is in the store."""
        if not sources:
            raise AdfmetaError("there is nothing to export", "Name at least one source.")
        if not 0 < self.timeout < 1e9:
            raise AdfmetaError(
                f"{self.timeout} is no time-out", "Give a number of seconds above 0."
            )
        refuse_reading_twice(sources)
        self._written: set[ox.NamedNode] = set()
        graph = self.graph
        with ExitStack() as self._opened:
            if _is_url(self.to):
                assert self._store  # a bad address shows before any source is read
                graph = graph or parse_qs(str(self.to).partition("?")[2]).get("graph", [None])[0]
            else:
                refuse_overwriting(self.to, filter(is_path, sources))
            if graph is None:
                for source in sources:
                    yield from self._send(source)
            else:
                name = _graph_name(graph)
                parts = (part for source in sources for part in self._read(source).values())
                yield self._put(name, list(dict.fromkeys(t for part in parts for t in part)))

    @cached_property
    def _store(self) -> merging.Store:
        """Opened when first needed, so that a bad source leaves no empty store behind."""
        if not _is_url(self.to):
            return self._opened.enter_context(closing(FolderStore(self.to)))
        from adfmeta._graph.stores.http import GraphStoreClient

        return self._opened.enter_context(closing(GraphStoreClient(str(self.to), self.timeout)))

    def _send(self, source: Any) -> Iterator[ExportedGraph]:
        kind = kind_of(source)
        if kind is SourceKind.CATALOGUE:
            yield from self._stream(source)
            return
        is_file = kind is SourceKind.DOCUMENT and not is_url(source) and os.path.isfile(source)
        if is_file and not self.check:
            with suppress(SyntaxError, MemoryError):  # the general reader copes, or explains
                if parts := merging.unparsed_parts(Document(source)):
                    count = merging.merge(self._store, merging.SHARED, parts, self.replace)
                    yield ExportedGraph(SHARED_GRAPH, count)
                    return
        faults = len(self.faults)
        for name, triples in self._read(source).items():
            # After a run that was killed, the finished entries are as sound as any.
            is_sound = len(self.faults) == faults or not any(
                broken_links(ox.Quad(*t) for t in triples)
            )
            if isinstance(name, ox.NamedNode) and name.value == SENT_PARTS:
                continue  # from a dump of another store
            if isinstance(name, ox.NamedNode) and not is_growing(name):
                self._refuse_other_content(name, triples)
                yield self._put(name, triples)
            elif is_sound and (graph := merging.growing_graph(triples)):
                merging.merge(self._store, graph, merging.parts_of(triples), self.replace)
                yield self._sent(graph, triples)
            else:
                yield self._put(
                    ox.NamedNode(f"{SHARED_GRAPH}-{content_digest(triples)[:32]}"), triples
                )

    def _stream(self, catalogue: Any) -> Iterator[ExportedGraph]:
        """Its description, and then its history. Only a check holds them in memory."""
        statements = (quad.triple for quad in graph_quads(catalogue))
        for graph, stream in groupby(statements, merging.graph_for):
            triples = (list if self.check else iter)(stream)
            parts = merging.parts_of(triples)
            count = merging.merge(self._store, graph, parts, self.replace, _SENT_AT_ONCE)
            if isinstance(triples, list):
                _compare(self._store, graph, triples)
            yield ExportedGraph(graph.value, count)

    def _read(self, source: Any) -> dict[Any, list[ox.Triple]]:
        """The triples of each graph in `source`."""
        graphs: dict[Any, dict[ox.Triple, None]] = {}
        for quad in graph_quads(source, whole=True, metadata=self.metadata):
            graphs.setdefault(quad.graph_name, {})[quad.triple] = None
        if not graphs:
            name = public(os.fspath(source)) if is_path(source) else "the source"
            raise AdfmetaError(f"{name} holds no triples", "Name a description or another graph.")
        for fault in history_faults(source, (t for part in graphs.values() for t in part)):
            self.faults.append(fault)
            warnings.warn(fault, stacklevel=5)
        return {name: list(triples) for name, triples in graphs.items()}

    def _refuse_other_content(self, name: ox.NamedNode, triples: list[ox.Triple]) -> None:
        """Each ADF file calls its graph by the same name."""
        present = [] if self.replace and name not in self._written else self._store.get(name)
        if present and any(differences(triples, present, datatypes=False)):
            raise AdfmetaError(
                f"{self._store.name} has a graph {name} already, with other content",
                "An earlier source has that name too. Give each its own with --graph."
                if name in self._written
                else "Give this source a name of its own with --graph, or give --replace.",
            )

    def _put(self, name: ox.NamedNode, triples: list[ox.Triple]) -> ExportedGraph:
        self._store.put(name, triples)
        self._written.add(name)
        return self._sent(name, triples)

    def _sent(self, name: ox.NamedNode, triples: list[ox.Triple]) -> ExportedGraph:
        if self.check:
            _compare(self._store, name, triples)
        elif isinstance(self._store, FolderStore) and (changed := retyped(triples)):
            warnings.warn(
                f"{self._store.name} keeps {', '.join(changed)}. {_KEEP_SOURCE}", stacklevel=5
            )
        return ExportedGraph(name.value, len(triples))


def _is_url(to: StrPath) -> bool:
    """A mistyped URL must not become a folder."""
    pattern = r"\s*(https?:|\w[\w+.-]+://|[\w.-]+:\d+/)"
    return isinstance(to, str) and bool(re.match(pattern, to, re.I))


def _graph_name(text: str) -> ox.NamedNode:
    advice = "Give an absolute IRI of your own, such as https://example.org/lab/run."
    try:
        name = ox.NamedNode(text.removeprefix("<").removesuffix(">"))
    except ValueError as error:
        raise AdfmetaError(f"{text!r} cannot name a graph: {error}", advice) from error
    if is_growing(name) or name.value == SENT_PARTS:
        raise AdfmetaError(f"{name} holds earlier exports, and is never replaced", advice)
    return name


def _compare(store: merging.Store, name: ox.NamedNode, triples: list[ox.Triple]) -> None:
    present = store.get(name)
    if is_growing(name):  # it also holds earlier exports
        said = {(triple.subject, triple.predicate) for triple in triples}
        present = [triple for triple in present if (triple.subject, triple.predicate) in said]
    missing, added = differences(triples, present)
    if missing or (added and not is_growing(name)):
        is_retyped = not differences(triples, present, datatypes=False)[0] and bool(missing)
        raise DamagedError(
            f"{store.name} gives {name} back with {len(missing)} of {len(triples)} triples missing "
            f"or changed and {len(added)} not sent, such as {(missing or added)[0][:300]}",
            f"The values are all there, but the store changes their datatypes. {_KEEP_SOURCE}"
            if is_retyped
            else "Keep the source. The store may round numbers, or limit the size of its answers. "
            "--replace sends everything again.",
        )
