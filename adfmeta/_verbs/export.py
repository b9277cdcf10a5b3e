"""`export`: graphs into a triple store."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import parse_qs

from adfmeta._errors import AdfmetaError, DamagedError
from adfmeta._files.remote import public
from adfmeta._graph.io.document import refuse_reading_twice
from adfmeta._graph.stores.embedded import FolderStore
from adfmeta._limits import HTTP_TIMEOUT
from adfmeta._protect import refuse_overwriting
from adfmeta._types import DataSource, GraphSource, StrPath
from adfmeta.engines._base import is_path

if TYPE_CHECKING:
    import pyoxigraph as ox

    from adfmeta._graph.stores.http import GraphStoreClient

_COINED = "urn:adfmeta:graph-"
_KEEP_SOURCE = "Keep the source, and check shapes with sh:datatype on that."
_Graph = tuple["ox.NamedNode", list["ox.Triple"], bool]


class ExportedGraph(NamedTuple):
    """The name of a graph that is now in the store, and its number of triples."""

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
    """Put each source into its own named graph of an embedded store or a Graph Store URL.

    A graph is named for its content, so repeating is harmless and earlier versions stay.
    Graphs that a source names itself keep their names.

    Args:
        sources: Descriptions, histories or other graphs. Data files and folders are described.
        to: A folder for an embedded store, or the full URL of a Graph Store Protocol service.
        graph: An IRI. All sources together then replace the graph of that name.
        check: Read each graph back and compare it.
        replace: Let a graph that a source names take the place of other content.
        metadata: Put attribute values into the descriptions that are made here.
        timeout: Seconds to wait for the server.

    Returns:
        The name and size of each graph that was written.

    Raises:
        DamagedError: With `check`, a graph came back with other values or datatypes.
        AdfmetaError: A source cannot be read, or the store refuses. Earlier graphs stay in it.
    """
    return list(
        export_each(
            sources,
            to=to,
            graph=graph,
            check=check,
            replace=replace,
            metadata=metadata,
            timeout=timeout,
        )
    )


def export_each(
    sources: Sequence[Any],
    *,
    to: StrPath,
    graph: str | None,
    check: bool,
    replace: bool,
    metadata: bool,
    timeout: float,
) -> Iterator[ExportedGraph]:
    """Gives each graph as soon as it is in the store."""
    if not sources:
        raise AdfmetaError("there is nothing to export", "Name at least one source.")
    if not 0 < timeout < 1e9:
        raise AdfmetaError(f"{timeout} is no time-out", "Give a number of seconds above 0.")
    refuse_reading_twice(sources)
    written = set()
    with ExitStack() as stack:
        store: GraphStoreClient | FolderStore | None = None
        if _is_url(to):
            store = stack.enter_context(closing(_client(os.fspath(to), timeout)))
            graph = graph or parse_qs(os.fspath(to).partition("?")[2]).get("graph", [None])[0]
        else:
            refuse_overwriting(to, filter(is_path, sources))
        if graph is None:
            graphs: Iterable[_Graph] = _graphs(sources, metadata)
        else:
            graphs = [(*_joined(sources, graph, metadata), False)]
        for name, triples, is_own_name in graphs:
            if store is None:  # only now, so that a bad source leaves no empty store behind
                store = stack.enter_context(closing(FolderStore(to)))
            if is_own_name and (name in written or not replace):
                _refuse_other_content(store, name, triples, is_from_this_run=name in written)
            store.put(name, triples)
            written.add(name)
            if check:
                _compare(store, name, triples)
            elif isinstance(store, FolderStore) and (changes := _retyping(triples)):
                warnings.warn(f"{store.name} keeps {changes}. {_KEEP_SOURCE}", stacklevel=3)
            yield ExportedGraph(name.value, len(triples))


def _client(url: str, timeout: float) -> "GraphStoreClient":
    from adfmeta._graph.stores.http import GraphStoreClient

    return GraphStoreClient(url, timeout)


def _is_url(to: StrPath) -> bool:
    """A mistyped URL must not become a folder."""
    return isinstance(to, str) and bool(
        re.match(r"\s*(https?:|\w[\w+.-]+://|[\w.-]+:\d+/)", to, re.I)
    )


def _read(source: Any, metadata: bool) -> dict[Any, list["ox.Triple"]]:
    from adfmeta._check.graph_sources import graph_quads
    from adfmeta._graph.history.verify import warn_if_left_out

    warn_if_left_out(source)
    graphs: dict[Any, dict[ox.Triple, None]] = {}
    for quad in graph_quads(source, whole=True, metadata=metadata):
        graphs.setdefault(quad.graph_name, {})[quad.triple] = None
    if not graphs:
        name = public(os.fspath(source)) if is_path(source) else "the source"
        raise AdfmetaError(f"{name} holds no triples", "Name a description or another graph.")
    return {name: list(triples) for name, triples in graphs.items()}


def _joined(
    sources: Sequence[Any], graph: str, metadata: bool
) -> tuple["ox.NamedNode", list["ox.Triple"]]:
    import pyoxigraph as ox

    try:
        name = ox.NamedNode(graph.removeprefix("<").removesuffix(">"))
    except ValueError as error:
        raise AdfmetaError(
            f"{graph!r} cannot name a graph: {error}",
            "Give an absolute IRI, such as https://example.org/lab/run.",
        ) from error
    parts = (part for source in sources for part in _read(source, metadata).values())
    return name, list(dict.fromkeys(triple for part in parts for triple in part))


def _graphs(sources: Sequence[Any], metadata: bool) -> Iterator[_Graph]:
    """Each graph's name and triples, and whether the source itself gave that name."""
    import pyoxigraph as ox

    from adfmeta._graph.stores.equality import content_digest

    for source in sources:
        started = datetime.now(UTC)
        for name, triples in _read(source, metadata).items():
            is_own_name = isinstance(name, ox.NamedNode)
            if not is_own_name:
                name = ox.NamedNode(_COINED + content_digest(_lasting(triples, started))[:32])
            yield name, triples, is_own_name


def _lasting(triples: list["ox.Triple"], started: datetime) -> list["ox.Triple"]:
    """Without the run that has just described a data file, and its records, which never repeat."""
    import pyoxigraph as ox

    from adfmeta._graph.vocabulary import PROV

    began, runs = ox.NamedNode(PROV + "startedAtTime"), set()
    for subject, predicate, value in triples:
        if predicate == began:
            with suppress(ValueError, TypeError, AttributeError):
                if started <= datetime.fromisoformat(value.value) <= datetime.now(UTC):
                    runs.add(subject)
    made_by = ox.NamedNode(PROV + "wasGeneratedBy")
    runs |= {t.subject for t in triples if t.predicate == made_by and t.object in runs}
    return [t for t in triples if runs.isdisjoint((t.subject, t.object))] if runs else triples


def _refuse_other_content(
    store: "GraphStoreClient | FolderStore",
    name: "ox.NamedNode",
    triples: list["ox.Triple"],
    *,
    is_from_this_run: bool,
) -> None:
    """Each ADF file calls its graph by the same name."""
    from adfmeta._graph.stores.equality import differences

    present = store.get(name)
    if present and any(differences(triples, present, datatypes=False)):
        raise AdfmetaError(
            f"{store.name} has a graph {name} already, with other content",
            "An earlier source of this export has that name too. Give each its own with --graph."
            if is_from_this_run
            else "Give this source a name of its own with --graph, or give --replace.",
        )


def _compare(
    store: "GraphStoreClient | FolderStore", name: "ox.NamedNode", triples: list["ox.Triple"]
) -> None:
    from adfmeta._graph.stores.equality import differences

    present = store.get(name)
    missing, added = differences(triples, present)
    if missing or added:
        is_retyped = not any(differences(triples, present, datatypes=False))
        raise DamagedError(
            f"{store.name} gives {name} back with {len(missing)} of {len(triples)} triples missing "
            f"or changed and {len(added)} not sent, such as {(missing or added)[0][:300]}",
            f"The values are all there, but the store changes their datatypes. {_KEEP_SOURCE}"
            if is_retyped
            else "Keep the source. The store may round numbers, or limit the size of its answers.",
        )


def _retyping(triples: list["ox.Triple"]) -> str:
    """Such as "xsd:int as xsd:integer", or nothing."""
    from adfmeta._graph.stores.equality import retyped
    from adfmeta._graph.vocabulary import XSD

    changes = (f"{old} as {new}" for old, new in sorted(retyped(triples).items()))
    return ", ".join(changes).replace(XSD, "xsd:")
