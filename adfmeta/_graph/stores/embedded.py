"""An embedded Oxigraph store in a folder.

Oxigraph's union of graphs repeats a triple for each graph that holds it, and descriptions share
many. So the default graph keeps one copy of all that the named graphs hold. It stays empty while
there are only growing graphs, which have no triple in common. Queries then run on their union.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adfmeta._errors import AdfmetaError
from adfmeta._graph.stores.lock import in_use, is_open_here, without_writers
from adfmeta._output import StrPath, whole_file

if TYPE_CHECKING:
    import pyoxigraph as ox

SHARED_GRAPH, SENT_PARTS = "urn:adfmeta:graph", "urn:adfmeta:graph-parts"
HISTORY_GRAPH = "urn:adfmeta:graph-history-"  # and the history's identifier

# A copy of RocksDB's file CURRENT, which changes whenever a program opens the store to write.
# While the two are equal, we were the last writer and the default graph is complete.
_MARK = "adfmeta-current"
_COPY_ALL = f"INSERT {{?s ?p ?o}} WHERE {{GRAPH ?g {{?s ?p ?o}} FILTER (?g != <{SENT_PARTS}>)}}"
_WORTH_COMPACTING = 50_000  # triples added


def is_store(folder: StrPath) -> bool:
    """Whether the folder holds a RocksDB database."""
    with suppress(OSError, ValueError):
        if all(os.path.isfile(Path(folder, name)) for name in ("CURRENT", "IDENTITY")):
            with open(Path(folder, "CURRENT"), "rb") as current:
                return current.read(9) == b"MANIFEST-"
    return False


def has_merged_default_graph(folder: StrPath) -> bool:
    """Whether we were the last to write to the store, so that a query can run on it in place."""
    with suppress(OSError):
        return Path(folder, _MARK).read_bytes() == Path(folder, "CURRENT").read_bytes()
    return False


def is_growing(graph: "ox.NamedNode | ox.BlankNode") -> bool:
    """Whether it is the graph that descriptions share, or that of one history."""
    return graph.value == SHARED_GRAPH or graph.value.startswith(HISTORY_GRAPH)


def graphs_of(store: "ox.Store") -> list["ox.NamedNode | ox.BlankNode"]:
    """The named graphs, without the list of what was sent."""
    return [graph for graph in store.named_graphs() if graph.value != SENT_PARTS]


def has_copies(store: "ox.Store") -> bool:
    """Whether the default graph is in use, and so must hold all."""
    return bool(store.query("ASK {?s ?p ?o}")) or not all(map(is_growing, graphs_of(store)))


def store_quads(folder: StrPath) -> Iterator["ox.Quad"]:
    """All quads, without the default graph's copies."""
    import pyoxigraph as ox

    with reading(folder) as store:
        for graph in graphs_of(store):
            yield from store.quads_for_pattern(None, None, None, graph)
        own = store.query("CONSTRUCT {?s ?p ?o} {?s ?p ?o FILTER NOT EXISTS {GRAPH ?g {?s ?p ?o}}}")
        assert isinstance(own, ox.QueryTriples)
        yield from (ox.Quad(*triple) for triple in own)


@contextmanager
def reading(folder: StrPath) -> Iterator["ox.Store"]:
    """Oxigraph leaves reading beside a writer undefined, so writers are kept out meanwhile."""
    import pyoxigraph as ox

    with without_writers(folder):
        with _explained(folder, "read"):
            store = ox.Store.read_only(os.fspath(folder))
        with _explained(folder, "read", (OSError,)):
            yield store


class FolderStore:
    """A store to write graphs to. It has the methods of `GraphStoreClient`."""

    def __init__(self, folder: StrPath) -> None:
        self.name = os.fspath(folder)
        self._added = 0
        with _explained(folder, "write"):
            if os.path.lexists(folder) and not is_store(folder) and not _is_empty(folder):
                raise AdfmetaError(
                    f"{self.name} is neither a store nor an empty folder", "Name a new folder."
                )
            if is_open_here(folder):  # RocksDB would notice only the same spelling of the path
                raise in_use(folder)
            os.makedirs(folder, exist_ok=True)
            self._store = _open_to_write(folder)

    def has(self, graph: "ox.NamedNode") -> bool:
        """Whether the graph holds anything."""
        with _explained(self.name, "read"):
            return bool(self._store.query(f"ASK {{GRAPH {graph} {{?s ?p ?o}}}}"))

    def get(self, graph: "ox.NamedNode") -> list["ox.Triple"]:
        """The graph's triples, and none if the store lacks it."""
        with _explained(self.name, "read"):
            return [quad.triple for quad in self._store.quads_for_pattern(None, None, None, graph)]

    def add(self, graph: "ox.NamedNode", triples: Sequence["ox.Triple"]) -> None:
        """Add to the graph and its copy, in one transaction."""
        import pyoxigraph as ox

        self._added += len(triples)
        with _explained(self.name, "write"):
            is_copied = graph.value != SENT_PARTS
            if is_growing(graph):
                is_copied = has_copies(self._store)
            elif is_copied and not has_copies(self._store):
                self._store.update(_COPY_ALL)
            places: list[Any] = [graph, ox.DefaultGraph()] if is_copied else [graph]
            # A bulk load would be twice as quick, but a kill could leave a part of the graph.
            self._store.extend(ox.Quad(s, p, o, at) for s, p, o in triples for at in places)

    def put(self, graph: "ox.NamedNode", triples: Sequence["ox.Triple"]) -> None:
        """Replace the graph and its copy, in one transaction."""
        with _explained(self.name, "write"):
            if graph.value == SENT_PARTS:
                self._store.remove_graph(graph)
            if not self._store.contains_named_graph(graph):
                self.add(graph, triples)
                return
            self._added += len(triples)
            data = " .\n".join(map(str, triples))
            self._store.update(f"""
                DELETE {{?s ?p ?o}} WHERE {{
                    GRAPH {graph} {{?s ?p ?o}}
                    FILTER NOT EXISTS {{GRAPH ?other {{?s ?p ?o}} FILTER (?other != {graph})}}
                }};
                CLEAR GRAPH {graph};
                INSERT DATA {{GRAPH {graph} {{{data}}}}};
                ADD {graph} TO DEFAULT
            """)

    def close(self) -> None:
        """Write everything out, and let other programs in."""
        try:
            with _explained(self.name, "write"):
                self._store.flush()  # or each reader would have to replay the write-ahead log
                if self._added > _WORTH_COMPACTING:
                    self._store.optimize()
        finally:
            del self._store
        with suppress(OSError):  # only opening again deletes that log, which is twice the store
            _open_to_write(self.name)


def _open_to_write(folder: StrPath) -> "ox.Store":
    import pyoxigraph as ox

    is_merged = has_merged_default_graph(folder)
    store = ox.Store(os.fspath(folder))
    if not is_merged and has_copies(store):
        store.update(_COPY_ALL)
    with whole_file(Path(folder, _MARK)) as mark:
        mark.write(Path(folder, "CURRENT").read_bytes())
    return store


def _is_empty(folder: StrPath) -> bool:
    return os.path.isdir(folder) and not os.listdir(folder)


@contextmanager
def _explained(
    folder: StrPath,
    verb: str,
    errors: tuple[type[Exception], ...] = (OSError, RuntimeError, UnicodeError),
) -> Iterator[None]:
    try:
        yield
    except errors as error:
        if "While lock file" in str(error) or "lock hold by current process" in str(error):
            raise in_use(folder) from error
        raise AdfmetaError(
            f"cannot {verb} the store {folder}: {getattr(error, 'strerror', None) or error}",
            "Check the folder's permissions and room, or export to a new folder.",
        ) from error
